/** The work of `relmod types`: writes the declaration file for a folder. */
import { readFileSync, realpathSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { RelmodError, messageOf, unreadable } from '../common/errors';
import { decodeText } from '../common/json';
import { displayPath, log, pluralize } from '../common/messages';
import { folderStamp, kindOnDisk } from '../files/stamp';
import { assertFound, lookups } from '../handles/entries';
import { HEADER, declarations } from './declarations';

/** Both paths are absolute. An existing `out` is replaced only if `relmod types` wrote it. `sites` maps each site name to its path. */
export function writeTypes(folder: string, out: string, sites: Record<string, string>): void {
  const lookup = lookups.folder(folder);
  lookup.read();
  const root = assertFound(lookup).path;
  if (folderStamp(root).read() === undefined) throw unreadable(root, folderStamp(root).error);

  const before = explainWriteError(out, () => (kindOnDisk(out) ? decodeText(readFileSync(out)) : ''));
  if (before.trim() && !before.includes(HEADER)) {
    const message = `${displayPath(out)} was not written by relmod types, so it is left alone. Name another file with --out.`;
    throw new RelmodError('RELMOD_NOT_OURS', message);
  }
  const { ensureDirSync, writeFileSync } = require('fs-extra') as typeof import('fs-extra');
  explainWriteError(out, () => ensureDirSync(dirname(out)));
  // Modules are identified by real path, so relative imports must start from the real path of `out`.
  const { text, modules, moduleCount, siteCount } = declarations(
    root,
    folder,
    join(realpathSync(dirname(out)), basename(out)),
    sites,
  );
  if (text !== before) explainWriteError(out, () => writeFileSync(out, text));
  const names = siteCount > 0 ? ` and ${pluralize(siteCount, 'site name')}` : '';
  log(
    `wrote ${displayPath(out)}, with the types of ${pluralize(moduleCount, 'module')} in ${displayPath(folder)}${names}`,
  );
  if (tsconfigIgnoresJs() && modules.some((file) => /\.[cm]?js$/.test(file))) {
    log('TypeScript will see no types in the JavaScript modules. Set "allowJs": true in tsconfig.json.');
  }
}

/** A config that uses `extends` may inherit `allowJs`, so it does not count. */
function tsconfigIgnoresJs(): boolean {
  const settings = kindOnDisk('tsconfig.json') === 'file' ? readFileSync('tsconfig.json', 'utf8') : '';
  return settings !== '' && !/^[^/\n]*"((allow|check)Js"\s*:\s*true|extends")/m.test(settings);
}

function explainWriteError<Result>(out: string, action: () => Result): Result {
  try {
    return action();
  } catch (cause) {
    const message = `Cannot write ${displayPath(out)}: ${messageOf(cause)}. Name another file with --out.`;
    throw new RelmodError('RELMOD_UNWRITABLE', message, { cause });
  }
}
