/** Edges that no `require` makes, for state that one module keeps in another. */
import { fileStamp } from '../files/stamp';
import type { Instance } from '../graph/instance';
import { aroundRequires } from '../loader/hook';
import { boundInstance, slotFor } from '../reload/registry';

/** Makes `dependent` run again whenever one of `others` does. */
export function tie(dependent: Instance | undefined, others: readonly Instance[]): void {
  if (dependent?.state !== 'live') return;
  for (const child of others) {
    if (child !== dependent && child.state === 'live')
      dependent.link(`\0tie ${child.file}`, { child, eager: false, request: child.file });
  }
}

/** What the app requires as it starts is expected again at the next start, from inside a function too. */
export function expectStartRequires(isStarting: () => boolean): void {
  aroundRequires((specifier, parent, proceed) => {
    const exports = proceed();
    const requirer = parent && isStarting() ? boundInstance(parent) : undefined;
    const edge = requirer?.edges.get(specifier);
    if (edge && !edge.eager) requirer?.link(specifier, { ...edge, eager: true });
    return exports;
  });
}

/**
 * Unchanged code that no longer requires what it did may be finding it in a kept object, as `config.words ??=
 * require('./en.json')` does. The edge must stay, or an edit to that file would reach nothing. Call before `evicted`
 * run again, and call the result after.
 */
export function carryEdges(evicted: readonly Instance[]): () => void {
  const content = (instance: Instance): unknown => instance.beliefs.get(fileStamp(instance.file));
  const before = evicted.map((instance) => ({
    file: instance.file,
    ran: content(instance),
    edges: [...instance.edges].filter(([, { eager, child }]) => eager && child.state === 'live'),
  }));
  return () => {
    for (const { file, ran, edges } of before) {
      const heir = slotFor(file).last;
      if (heir?.state !== 'live' || content(heir) !== ran) continue;
      for (const [key, edge] of edges) if (!heir.edges.has(key) && edge.child.state === 'live') heir.link(key, edge);
    }
  };
}
