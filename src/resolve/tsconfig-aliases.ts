/** Applies `paths` and `baseUrl` from the nearest tsconfig.json or jsconfig.json, as loaders such as tsx do. */
import { dirname, join } from 'node:path';
import { memoize } from '../common/memoize';
import { kindOnDisk } from '../files/stamp';

/** Returns the absolute paths that a bare specifier may stand for, in the order to try them. */
export type Aliases = (specifier: string) => string[];

const NO_ALIASES: Aliases = () => [];

/** Returns a function that finds a folder's aliases. Results are cached, so create a new finder after an edit. */
export function aliasFinder(): (dir: string) => Aliases {
  const aliasesIn: (dir: string) => Aliases = memoize((dir) => {
    const file = ['tsconfig.json', 'jsconfig.json'].map((name) => join(dir, name)).find((path) => kindOnDisk(path));
    if (file !== undefined) return readAliases(file);
    return dirname(dir) === dir ? NO_ALIASES : aliasesIn(dirname(dir));
  });
  return aliasesIn;
}

function readAliases(path: string): Aliases {
  const { createPathsMatcher, parseTsconfig } = require('get-tsconfig') as typeof import('get-tsconfig');
  try {
    return createPathsMatcher({ path, config: parseTsconfig(path) }) ?? NO_ALIASES;
  } catch {
    // With a broken configuration, aliased specifiers stay unresolved, so `relmod test` runs more specs, never fewer.
    return NO_ALIASES;
  }
}
