/** What a module is taken to depend on, besides the modules that it requires. */
import { dirname } from 'node:path';
import type { Fact, Value } from '../files/fact';
import { fileStamp, folderStamp, kindOnDisk } from '../files/stamp';
import type { Instance } from '../graph/instance';
import { freshenPath } from '../loader/locate';
import { packageTypeOf } from '../loader/package-type';
import { engine } from './registry';

export function believeOwnFile(instance: Instance, content: Value): void {
  if (instance.file.endsWith('.node')) instance.fixed = 'is a native addon';
  instance.believe(fileStamp(instance.file), content);
  const type = /\.[jt]s$/.test(instance.file) ? packageTypeOf(instance.file) : null;
  if (type) instance.believe(type, type.look());
  // `require.resolve` reaches no hook, and answers from Node's caches.
  for (const specifier of fileStamp(instance.file).syntax.resolves) {
    const found = freshenPath(dirname(instance.file), specifier, engine.active);
    instance.believe(found, found.value);
  }
}

/** Makes `instance` stale when the file at `path`, or the folder's listing, changes, appears or goes. */
export function dependOnPath(instance: Instance, path: string): void {
  const kind = kindOnDisk(path);
  const facts: Fact[] = [];
  if (kind !== 'folder') facts.push(fileStamp(path));
  if (kind !== 'file') facts.push(folderStamp(path));
  for (const fact of facts) instance.believe(fact, fact.lookNow());
}
