/** Adds edges to the graph. */
import { fileStamp } from '../files/stamp';
import { type Instance, childrenOf } from '../graph/instance';
import { reachable } from '../graph/walk';
import { isLoading, isMain } from './instances';
import { isCreatingKeptFor } from './kept';
import { fileRecord, loading } from './state';

/** An edge from a `require` is keyed by its specifier. These keys are for the other kinds; `\0` keeps them apart. */
export const EdgeKey = {
  /** A package required the file for this module, or it was required before relmod loaded. */
  file: (file: string): string => `\0require ${file}`,
  /** The file was read through a handle. */
  handle: (file: string): string => `\0handle ${file}`,
  import: (specifier: string): string => `\0import '${specifier}'`,
  /** The instance that `key` returned while the module loaded, if a later call returned a different one. */
  earlier: (key: string): string => `\0earlier require ${key}`,
  /** The two modules share state, such as an Express app that one creates and the other adds routes to. */
  implicit: (file: string): string => `\0shared state ${file}`,
  parent: '\0module.parent.exports',
  /** Links the two instances of a file that both `require` and the ES module loader have loaded. */
  otherLoader: '\0the other module loader',
};

/** Adds an edge that has no specifier. */
export function addEdge(parent: Instance, key: string, child: Instance): void {
  parent.link(key, { child, eager: true, request: child.file });
}

/** Records that `parent` received `child` from a `require`, an `import` or a handle. */
export function addRequireEdge(parent: Instance, key: string, child: Instance, request: string): void {
  if (parent === child) return;
  // What `create` requires belongs to the kept value, which outlives the parent and does not follow edits.
  if (isCreatingKeptFor(parent.file) && parent.behindHandle) {
    child.usedExternally = true;
    return;
  }
  const eager = isLoading(parent);
  const old = parent.edges.get(key);
  // A later call gets another instance if the parent has deleted the cache entry. Its exports may still hold the first.
  const isSecondInstance = old?.eager && !eager && old.child !== child && old.child.state === 'live';
  if (isSecondInstance) parent.link(EdgeKey.earlier(key), old);
  parent.link(key, { child, eager, request });
  child.usedExternally ||= !eager;
  if (parent.behindHandle) markBehindHandle(child);
  if (eager) recordCycle(child);
}

/** Makes `child` depend on its parent if its source uses `module.parent.exports`. The two then form a cycle. */
export function addParentEdge(child: Instance, parent: Instance): void {
  if (!fileStamp(child.file).hints.usesParent || isMain(parent)) return;
  addEdge(child, EdgeKey.parent, parent);
  child.cycleEntry ??= parent.cycleEntry ?? parent.file;
}

/** Makes `dependent` reload whenever one of `others` does. */
export function addImplicitEdge(dependent: Instance | undefined, others: readonly Instance[]): void {
  if (dependent?.state !== 'live') return;
  for (const child of others) {
    if (child === dependent || child.state !== 'live') continue;
    dependent.link(EdgeKey.implicit(child.file), { child, eager: false, request: child.file });
  }
}

export function markBehindHandle(root: Instance): void {
  if (root.behindHandle) return;
  for (const instance of reachable([root], childrenOf, (child) => !child.behindHandle)) instance.behindHandle = true;
}

/**
 * Notes on each member of a require cycle which member was loaded first, so that a reload can start there too. Requiring
 * a module that is still loading closes a cycle, whose members are all that have started loading since. Requiring a
 * member of such a cycle joins it.
 */
function recordCycle(child: Instance): void {
  const entryFile = child.cycleEntry ?? (isLoading(child) ? child.file : undefined);
  if (entryFile === undefined || !fileRecord(entryFile).instances.some(isLoading)) return;
  const start = loading.findLastIndex((instance) => instance.file === entryFile);
  if (start < 0) return;
  // That first member may itself be inside a larger cycle.
  const outermost = loading[start]?.cycleEntry ?? entryFile;
  for (const member of loading.slice(start + 1)) member.cycleEntry = outermost;
}
