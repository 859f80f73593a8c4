/** Edges that no `require` creates, for state that one module stores in another. */
import type { Instance } from '../../graph/instance';
import { aroundRequires } from '../../loader/wrappers';
import { contentOf, knownInstance } from '../instances';
import { fileRecord } from '../state';
import { EdgeKey } from './edges';

/** Makes `dependent` reload whenever one of `others` does. */
export function addImplicitEdge(dependent: Instance | undefined, others: readonly Instance[]): void {
  if (dependent?.state !== 'live') return;
  for (const child of others) {
    if (child === dependent || child.state !== 'live') continue;
    dependent.link(EdgeKey.implicit(child.file), { child, eager: false, request: child.file });
  }
}

/** Treats every `require` during an app's start-up as eager, even from a callback, so that a reload expects it again. */
export function expectStartRequires(isStarting: () => boolean): void {
  aroundRequires((specifier, parent, proceed) => {
    const exports = proceed();
    const requirer = parent && isStarting() ? knownInstance(parent) : undefined;
    const edge = requirer?.edges.get(specifier);
    if (edge && !edge.eager) requirer?.link(specifier, { ...edge, eager: true });
    return exports;
  });
}

/**
 * Copies edges from `evicted` to their replacements, where the code is unchanged but did not repeat a `require`. That
 * happens with `config.words ??= require('./en.json')`, and without the edge an edit to `en.json` would go unnoticed.
 * Call before the reload, and call the result after it.
 */
export function carryEdges(evicted: readonly Instance[]): () => void {
  const before = evicted.map((instance) => ({
    file: instance.file,
    content: contentOf(instance),
    edges: [...instance.edges].filter(([, { eager, child }]) => eager && child.state === 'live'),
  }));
  return () => {
    for (const { file, content, edges } of before) {
      const next = fileRecord(file).last;
      if (next?.state !== 'live' || contentOf(next) !== content) continue;
      for (const [key, edge] of edges) if (!next.edges.has(key) && edge.child.state === 'live') next.link(key, edge);
    }
  };
}
