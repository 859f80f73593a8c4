/** What a module is taken to depend on, besides the modules that it requires. */
import type { Fact, Value } from '../files/fact';
import { fileStamp, folderStamp, kindOnDisk } from '../files/stamp';
import type { Instance } from '../graph/instance';
import { stackScripts } from '../loader/caller';
import { packageTypeOf } from '../loader/package-type';
import { earlyLoading, importing, isLoading, isMain, loading } from './registry';

export function believeOwnFile(instance: Instance, content: Value): void {
  if (instance.file.endsWith('.node')) instance.fixed = 'is a native addon';
  instance.believe(fileStamp(instance.file), content);
  const type = /\.[jt]s$/.test(instance.file) ? packageTypeOf(instance.file) : null;
  if (type) instance.believe(type, type.look());
}

/** Makes `instance` stale when the file at `path`, or the folder's listing, changes, appears or goes. */
export function dependOnPath(instance: Instance, path: string): void {
  const kind = kindOnDisk(path);
  const facts: Fact[] = [];
  if (kind !== 'folder') facts.push(fileStamp(path));
  if (kind !== 'file') facts.push(folderStamp(path));
  for (const fact of facts) instance.believe(fact, fact.lookNow());
}

/** The modules that take what is read through a handle now into their exports, and so depend on it. */
export function readers(): readonly Instance[] {
  const top = loading.at(-1);
  while (earlyLoading.length > 0 && !isLoading(earlyLoading.at(-1) as Instance)) earlyLoading.pop();
  const running = top ? (isMain(top) ? [] : [top]) : earlyLoading;
  if (importing.length === 0) return running;
  const scripts = stackScripts(50);
  return [...running, ...importing.filter((copy) => scripts.includes(copy.file))];
}

/** Records that the module now loading, if any, has seen `fact`. */
export function noteFact(fact: Fact): void {
  for (const reader of readers()) reader.believe(fact, fact.value);
}
