/** Edges that no `require` creates, for state that one module stores in another. */
import type { Instance } from '../../graph/instance';
import { EdgeKey } from './edges';

/** Makes `dependent` reload whenever one of `others` does. */
export function addImplicitEdge(dependent: Instance | undefined, others: readonly Instance[]): void {
  if (dependent?.state !== 'live') return;
  for (const child of others) {
    if (child === dependent || child.state !== 'live') continue;
    dependent.link(EdgeKey.implicit(child.file), { child, eager: false, request: child.file });
  }
}
