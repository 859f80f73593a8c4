/** Applies `paths` and `baseUrl` from the nearest tsconfig.json or jsconfig.json, as loaders such as tsx do. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { ParseError } from 'jsonc-parser';
import { messageOf } from '../common/errors';
import { decodeText } from '../common/json';
import { memoize } from '../common/memoize';
import { displayPath, log } from '../common/messages';
import { ancestorsOf } from '../common/paths';
import { kindOnDisk } from '../files/stamp';

/** Returns the absolute paths that a bare specifier may stand for, in the order to try them. */
export type Aliases = (specifier: string) => string[];

const NO_ALIASES: Aliases = () => [];

/** Returns a function that finds a folder's aliases. Results are cached, so create a new finder after an edit. */
export function aliasFinder(): (dir: string) => Aliases {
  const aliasesFrom = memoize(readAliases);
  return memoize((dir) => {
    const places = ancestorsOf(dir).flatMap((folder) => [join(folder, 'tsconfig.json'), join(folder, 'jsconfig.json')]);
    const file = places.find((path) => kindOnDisk(path));
    return file === undefined ? NO_ALIASES : aliasesFrom(file);
  });
}

/** The last problem that was reported for each file, so that a watcher does not repeat it at every save. */
const reported = new Map<string, string>();

function readAliases(path: string): Aliases {
  const { createPathsMatcher, parseTsconfig } = require('get-tsconfig') as typeof import('get-tsconfig');
  try {
    assertValidSyntax(path);
    const config = parseTsconfig(path);
    reported.delete(path);
    return createPathsMatcher({ path, config }) ?? NO_ALIASES;
  } catch (error) {
    const problem = messageOf(error);
    if (reported.get(path) !== problem) log(`cannot read ${displayPath(path)}, so its aliases are unknown: ${problem}`);
    reported.set(path, problem);
    // Aliased specifiers stay unresolved, so `relmod test` runs more specs, never fewer.
    return NO_ALIASES;
  }
}

/** get-tsconfig skips over syntax errors, and would return whatever came before one. */
function assertValidSyntax(path: string): void {
  const { parse, printParseErrorCode } = require('jsonc-parser') as typeof import('jsonc-parser');
  const text = decodeText(readFileSync(path));
  const errors: ParseError[] = [];
  parse(text, errors, { allowTrailingComma: true, allowEmptyContent: true });
  const [first] = errors;
  if (first)
    throw new Error(`${printParseErrorCode(first.error)} on line ${text.slice(0, first.offset).split('\n').length}`);
}
