import { readFileSync, realpathSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { RelmodError, describeValue, messageOf } from '../common/errors';
import { decodeText } from '../common/json';
import { displayPath, log } from '../common/messages';
import { absolutePath } from '../common/paths';
import { kindOnDisk } from '../files/stamp';
import { entryAt } from '../handles/namespace';
import { HEADER, declarations } from '../scan/declarations';
import { projectSitePaths } from '../scripting/site';
import { pathAndOptions, usageError } from './usage';

export const help = `Usage: relmod types [folder] [--out <file>]

Writes a declaration file that gives relmod.at, use, load and up the types of the
modules in the folder, from their own JSDoc or TypeScript, and that types the
names in relmod.site. The folder is . unless named.

  --out <file>  Where to write it (default: relmod-env.d.ts)
`;

export function main(args: string[]): void {
  const { path = '.', out: outName = 'relmod-env.d.ts' } = pathAndOptions('types', args, ['out']);
  const absolute = (path: string): string => absolutePath('relmod types', path, () => process.cwd());
  if (!/\.d\.[cm]?ts$/.test(outName))
    throw usageError(`--out got ${describeValue(outName)}, but a declaration file's name ends in .d.ts`, 'types');
  const folder = absolute(path);
  if (kindOnDisk(folder) === 'file')
    throw usageError(`${displayPath(folder)} is a file. Name the folder that holds it`, 'types');
  const root = entryAt(() => folder, './').path;
  const out = absolute(outName);

  const before = explainWriteError(out, () => (kindOnDisk(out) ? decodeText(readFileSync(out)) : ''));
  if (before.trim() && !before.includes(HEADER)) {
    const message = `${displayPath(out)} was not written by relmod types, so it is left alone. Name another file with --out.`;
    throw new RelmodError('RELMOD_NOT_OURS', message);
  }
  const { ensureDirSync, writeFileSync } = require('fs-extra') as typeof import('fs-extra');
  explainWriteError(out, () => ensureDirSync(dirname(out)));
  // Modules are identified by real path, so relative imports must start from the real path of `out`.
  const realOut = join(realpathSync(dirname(out)), basename(out));
  const { text, summary } = declarations(root, folder, realOut, readableSitePaths());
  if (text !== before) explainWriteError(out, () => writeFileSync(out, text));
  log(`wrote ${displayPath(out)}, with the types of ${summary}`);
}

function readableSitePaths(): Record<string, string> {
  try {
    return projectSitePaths();
  } catch (error) {
    log(`the names from relmod.site are left out. ${messageOf(error)}`);
    return {};
  }
}

function explainWriteError<Result>(out: string, action: () => Result): Result {
  try {
    return action();
  } catch (cause) {
    const message = `Cannot write ${displayPath(out)}: ${messageOf(cause)}. Name another file with --out.`;
    throw new RelmodError('RELMOD_UNWRITABLE', message, { cause });
  }
}
