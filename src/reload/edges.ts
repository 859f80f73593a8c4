/** Making edges, and what follows from them. */
import { fileStamp } from '../files/stamp';
import type { Edge, Instance } from '../graph/instance';
import { childrenOf } from '../graph/plan';
import { reach } from '../graph/walk';
import { isLoading, isMain, loading, slotFor } from './registry';

/** An edge from `require` is keyed by its specifier. The others have keys that no specifier can be. */
export const Key = {
  /** Required on the module's behalf, or before relmod could see the specifier. */
  file: (file: string): string => `\0file ${file}`,
  /** Read through a handle. */
  handle: (file: string): string => `\0handle ${file}`,
  import: (specifier: string): string => `\0import ${specifier}`,
  /** What `key` gave while the module loaded, where it has given another instance since. */
  first: (key: string): string => `\0first ${key}`,
  /** The module whose `module.parent.exports` it takes. */
  parent: '\0parent',
  /** The other of the two instances that `require` and the ES loader have of one file. */
  twin: '\0twin',
};

/** An edge that no specifier leads along. */
export function depend(parent: Instance, key: string, child: Instance): void {
  parent.link(key, { child, eager: true, request: child.file });
}

/** Records that `parent` got `child`, and what follows from that. */
export function connect(parent: Instance, key: string, child: Instance, request: string): void {
  if (parent === child) return;
  const edge: Edge = { child, eager: isLoading(parent), request };
  const old = parent.edges.get(key);
  // What it took as it loaded may be in its exports, whatever it is given later.
  if (old?.eager && !edge.eager && old.child !== child && old.child.state === 'live') parent.link(Key.first(key), old);
  parent.link(key, edge);
  child.wanted ||= !edge.eager;
  if (parent.reached) markReached(child);
  if (edge.eager) noteCycle(child);
}

/** A module that takes `module.parent.exports` depends on its parent, with no `require` to show for it. */
export function noteParentUse(child: Instance, parent: Instance): void {
  if (!fileStamp(child.file).syntax.usesParent || isMain(parent)) return;
  depend(child, Key.parent, parent);
  child.cycleEntry ??= parent.cycleEntry ?? parent.file;
}

export function markReached(root: Instance): void {
  if (root.reached) return;
  for (const instance of reach([root], childrenOf, (child) => !child.reached)) instance.reached = true;
}

/** A require that leads back to a module still loading closes a cycle, of all that began since that module. */
function noteCycle(child: Instance): void {
  const entryFile = child.cycleEntry ?? (isLoading(child) ? child.file : undefined);
  if (entryFile === undefined || !slotFor(entryFile).instances.some(isLoading)) return;
  const start = loading.findLastIndex((instance) => instance.file === entryFile);
  if (start < 0) return;
  const outermost = loading[start]?.cycleEntry ?? entryFile;
  for (const member of loading.slice(start + 1)) member.cycleEntry = outermost;
}
