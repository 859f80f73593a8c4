/** Finds and parses site files. They are small, so they are read again at each access. */
import fs from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, dirname, join, resolve } from 'node:path';
import { RelmodError, describeValue } from '../../common/errors';
import { isRecord, readJson } from '../../common/json';
import { absolutePath } from '../../common/paths';
import { kindOnDisk } from '../../files/stamp';
import { dependOnPath } from '../../reload';
import { namesFolder } from '../../resolve/resolution';

/** Maps a name to a path. The name `*` maps every module in the folder `path`. */
export interface SiteRule {
  name: string;
  path: string;
  /** The file or variable that defined the rule, for error messages. */
  from: string;
}

const { realpathSync } = fs;
const SHAPE = 'Write { "name": "path" } or [["name", "path"], …].';

/** Yields each source's rules in search order. A file is read only if the search reaches it. */
export function* storedRules(): Generator<SiteRule[]> {
  for (const item of (process.env.RELMOD_SITE ?? '').split(new RegExp(`[;${delimiter}]`)).map((text) => text.trim())) {
    if (item === 'break') return;
    if (item === '') continue;
    const path = absolutePath('RELMOD_SITE', item, () => process.cwd());
    yield kindOnDisk(path) === 'folder' ? [{ name: '*', path, from: 'RELMOD_SITE' }] : rulesIn(path);
  }
  yield projectRules();
  yield rulesIn(join(homedir(), '.relmod.site'));
  yield rulesIn(join(homedir(), '.config', 'relmod.site'));
}

export const projectRules = (): SiteRule[] => rulesIn(resolve('relmod.site'));

/** Makes a rule's path absolute. A trailing slash is kept, since it distinguishes `util/` from `util.js`. */
export function rulePath(call: string, path: unknown, base: () => string): string {
  const absolute = absolutePath(call, path, base);
  return namesFolder(String(path)) ? join(absolute, '/') : absolute;
}

function rulesIn(file: string): SiteRule[] {
  dependOnPath(file);
  if (kindOnDisk(file) !== 'file') return [];
  const json = readJson(file, 'RELMOD_BAD_SITE');
  const badSite = (found: unknown, place: string, remedy = SHAPE): Error =>
    new RelmodError('RELMOD_BAD_SITE', `${file} has ${describeValue(found)} ${place}. ${remedy}`);
  if (!isRecord(json) && !Array.isArray(json)) throw badSite(json, 'at its top level');

  const dir = dirname(realpathSync.native(file));
  return (isRecord(json) ? Object.entries(json) : json).map((pair: unknown, index) => {
    if (!Array.isArray(pair) || pair.length !== 2 || typeof pair[0] !== 'string' || pair[0] === '') {
      throw badSite(pair, `as entry ${index + 1}`);
    }
    const [name, path] = pair as [string, unknown];
    try {
      return { name, path: rulePath('site', path, () => dir), from: file };
    } catch {
      const place = `as the path of ${describeValue(name)} (entry ${index + 1})`;
      throw badSite(path, place, 'Write a path there, as a string.');
    }
  });
}
