import { expect } from 'chai';
import { Instance, childrenOf } from '../../src/graph/instance';
import { planEviction, planOrphans } from '../../src/graph/plan';
import { dependentsFirst } from '../../src/graph/walk';

/** `graph('a>b b>c')` returns instances by name, where a requires b and b requires c. */
function graph(text) {
  const nodes: Record<string, Instance> = {};
  for (const pair of text.split(' ')) {
    const [parent, child] = pair.split('>').map((name) => (nodes[name] ??= new Instance(name)));
    parent.link(child.file, { child, eager: true, request: child.file });
  }
  return nodes;
}
const names = (instances) => [...instances].map((instance) => instance.file).join(' ');

describe('planning an eviction', () => {
  it('evicts dependents, nearest first, and stops at a module that cannot be evicted', () => {
    const { base } = graph('top>l top>r l>base r>base above>pin pin>base top>other');
    const { evict, blocked } = planEviction([base], ({ file }) => file !== 'pin');
    expect([names(evict), names(blocked)]).to.eql(['base l r top', 'pin']);
  });

  it('finds orphans, in cycles too, but not modules that are still required', () => {
    const { a } = graph('a>b b>a b>shared other>shared a>held held>dependency');
    expect(names(planOrphans([a], ({ file }) => file === 'held'))).to.equal('a b');
  });

  it('orders every dependent before its dependencies', () => {
    const { base, l, r, top } = graph('top>base top>l top>r l>base r>base r>l');
    expect(names(dependentsFirst(new Set([base, l, top, r]), childrenOf))).to.equal('top r l base');
  });

  it('walks a chain of 20,000 without recursion', () => {
    const nodes = graph(Array.from({ length: 20_000 }, (_, i) => `n${i}>n${i + 1}`).join(' '));
    const { evict } = planEviction([nodes.n20000], () => true);
    expect(dependentsFirst(evict, childrenOf).at(0)).to.equal(nodes.n0);
    expect(evict.size).to.equal(20_001);
  });
});
