/** The lists that `relmod.deps` and `relmod.revdeps` return. */
import { memoize } from '../common/memoize';
import type { Instance } from '../graph/instance';
import { reachable } from '../graph/walk';
import { currentInstance } from './adopt';
import { assertEverLoaded } from './instances';
import { fileRecord } from './state';

export type Direction = 'deps' | 'revdeps';

/** The list for `file`. With no file, an object with the list for each loaded file. */
export function listDependencies(
  direction: Direction,
  deep: boolean,
  file?: string,
): string[] | Record<string, string[]> {
  const links = direction === 'deps' ? filesRequiredBy : findDependents();
  const listFor = (start: string): string[] => {
    const found = deep ? reachable(links(start), links) : new Set(links(start));
    return [...found].filter((other) => other !== start).sort();
  };
  if (file === undefined) return Object.fromEntries(loadedFiles().map((each) => [each, listFor(each)]));
  if (direction === 'deps') assertEverLoaded(fileRecord(file));
  return listFor(file);
}

function findDependents(): (file: string) => string[] {
  const dependentsOfFile = memoize((): string[] => []);
  for (const parent of loadedFiles()) for (const file of filesRequiredBy(parent)) dependentsOfFile(file).push(parent);
  return dependentsOfFile;
}

/** An evicted module still counts, with the edges of its last run, until it is replaced. */
function latestInstance(file: string): Instance | undefined {
  return currentInstance(file) ?? fileRecord(file).instances.findLast((instance) => instance.module);
}

function loadedFiles(): string[] {
  return [...fileRecord.all.keys()].filter(latestInstance).sort();
}

function filesRequiredBy(file: string): string[] {
  const children = latestInstance(file)?.children() ?? [];
  // An ES module's imports are edges of its ESM instance, which is a child with the same file.
  return children.flatMap((child) => (child.file === file ? child.children() : child)).map((child) => child.file);
}
