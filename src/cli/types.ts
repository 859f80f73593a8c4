import { readFileSync, realpathSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { RelmodError, describeValue, messageOf, unreadable } from '../common/errors';
import { decodeText } from '../common/json';
import { displayPath, log, pluralize } from '../common/messages';
import { absolutePath } from '../common/paths';
import { folderStamp, kindOnDisk } from '../files/stamp';
import { assertFound, lookups } from '../handles/entries';
import { HEADER, declarations } from '../scan/declarations';
import { pathAndOptions } from './path-and-options';
import { usageError } from './usage';

export const help = `Usage: relmod types [folder] [--out <file>]

Writes a declaration file that gives relmod.at(folder) the types of the modules
in it, from their own JSDoc or TypeScript. The folder is . unless named.

  --out <file>  Where to write it (default: relmod-env.d.ts)
`;

export function main(args: string[]): void {
  const given = pathAndOptions('types', help, args, ['out']);
  if (!given) return;
  const absolute = (path: string): string => absolutePath('relmod types', path, () => process.cwd());
  const { path = '.', out: outName = 'relmod-env.d.ts' } = given;
  if (!/\.d\.[cm]?ts$/.test(outName))
    throw usageError(`--out got ${describeValue(outName)}, but a declaration file's name ends in .d.ts`, 'types');
  const spelled = absolute(path);
  if (kindOnDisk(spelled) === 'file')
    throw usageError(`${displayPath(spelled)} is a file. Name the folder that holds it`, 'types');
  const lookup = lookups.folder(spelled);
  lookup.read();
  const root = assertFound(lookup).path;
  if (folderStamp(root).read() === undefined) throw unreadable(root, folderStamp(root).error);

  const out = absolute(outName);
  const before = writing(out, () => (kindOnDisk(out) ? decodeText(readFileSync(out)) : ''));
  if (before.trim() && !before.includes(HEADER)) {
    throw new RelmodError(
      'RELMOD_NOT_OURS',
      `${displayPath(out)} was not written by relmod types, so it is left alone. Name another file with --out.`,
    );
  }
  const { ensureDirSync, writeFileSync } = require('fs-extra') as typeof import('fs-extra');
  writing(out, () => ensureDirSync(dirname(out)));
  // Modules are known by their real paths, so the way to them starts from ours.
  const { text, modules } = declarations(root, spelled, join(realpathSync(dirname(out)), basename(out)));
  if (text !== before) writing(out, () => writeFileSync(out, text));
  log(`wrote ${displayPath(out)}, with the types of ${pluralize(modules.length, 'module')} in ${displayPath(spelled)}`);
  const settings = kindOnDisk('tsconfig.json') === 'file' ? readFileSync('tsconfig.json', 'utf8') : undefined;
  if (
    settings &&
    !/^[^/\n]*"((allow|check)Js"\s*:\s*true|extends")/m.test(settings) &&
    modules.some((file) => /\.[cm]?js$/.test(file))
  ) {
    log('TypeScript will see no types in the JavaScript modules. Set "allowJs": true in tsconfig.json.');
  }
}

function writing<Result>(out: string, action: () => Result): Result {
  try {
    return action();
  } catch (cause) {
    throw new RelmodError(
      'RELMOD_UNWRITABLE',
      `Cannot write ${displayPath(out)}: ${messageOf(cause)}. Name another file with --out.`,
      { cause },
    );
  }
}
