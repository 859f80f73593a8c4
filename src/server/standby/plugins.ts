/**
 * Recognises a plugin: a package that requires one of the app's other packages in order to extend it. It may change that
 * package's private state, which cannot be undone, and would still show if the app no longer required the plugin.
 */
import fs from 'node:fs';
import { join } from 'node:path';
import { cached } from '../../loader/cache';
import { packageNameOf } from '../package-name';
import { isEmptyContainer } from '../shared-state/snapshot';

// Saved before the guards replace it.
const { readFileSync } = fs;

/** A plugin is named after its host, as moment-timezone is, or leaves it out of `dependencies` to share the app's copy. */
export function isPluginByName(folder: string, hostFolder: string): boolean {
  const [name = '', host = ''] = [folder, hostFolder].map((each) => packageNameOf(join(each, 'package.json')));
  if (name.startsWith(`${host}-`) || name.endsWith(`-${host}`)) return true;
  try {
    const manifest = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) as Record<string, object>;
    return !(host in { ...manifest.dependencies, ...manifest.optionalDependencies });
  } catch {
    return true;
  }
}

/** A package that exports nothing, or just its host, is required for its side effects. */
export function isPluginByExports(exports: unknown, hostFile: string): boolean {
  return exports === cached(hostFile)?.exports || isEmptyContainer(exports);
}
