/** The lists that `relmod.deps` and `relmod.revdeps` return. */
import { memoize } from '../common/memoize';
import type { Instance } from '../graph/instance';
import { reachable } from '../graph/walk';
import { currentInstance } from './adopt';
import { assertEverLoaded } from './load';
import { fileRecord } from './state';

export type Direction = 'deps' | 'revdeps';

type Links = (file: string) => string[];

export function listDependencies(file: string, direction: Direction, deep: boolean): string[] {
  if (direction === 'deps') assertEverLoaded(fileRecord(file));
  return follow(file, linksFor(direction), deep);
}

export function listAllDependencies(direction: Direction, deep: boolean): Record<string, string[]> {
  const links = linksFor(direction);
  return Object.fromEntries(loadedFiles().map((file) => [file, follow(file, links, deep)]));
}

function follow(file: string, links: Links, deep: boolean): string[] {
  const found = deep ? reachable(links(file), links) : new Set(links(file));
  return [...found].filter((other) => other !== file).sort();
}

function linksFor(direction: Direction): Links {
  if (direction === 'deps') return filesRequiredBy;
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
