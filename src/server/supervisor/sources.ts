/** The project's source files. They all count when it is not known which ones the app uses. */
import { closeSync, openSync, readSync } from 'node:fs';
import { basename, join } from 'node:path';
import { CODE_FILE, isEnvFile } from '../../common/paths';
import type { FileFilter } from '../../files/file-list';
import { kindOnDisk } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { workspaceRoot } from '../workspace';

/** With no package.json, the root may be a home folder. */
const MAX_FOLDERS = 5000;

export function sourceFilter(): FileFilter {
  const entered = new Set<string>();
  const hasRoomFor = (folder: string): boolean => {
    if (entered.size < MAX_FOLDERS) entered.add(folder);
    return entered.has(folder);
  };
  return {
    roots: [workspaceRoot()],
    enters: (folder) => !isSkipped(folder) && isTracked(folder) && hasRoomFor(folder),
    matches: (path) => (CODE_FILE.test(path) || path.endsWith('.json') || isEnvFile(path)) && isTracked(path),
  };
}

/** Test reports go to a `coverage` folder beside the package.json. Anywhere else, one with that name may hold source. */
function isSkipped(folder: string): boolean {
  const name = basename(folder);
  if (name === 'coverage') return kindOnDisk(join(folder, '../package.json')) !== undefined;
  return name.startsWith('.') || name === 'node_modules';
}

/** Whether a file has one JSON object on each line. That is a log which a thread or a child writes, and cannot be loaded. */
export function isJsonLog(file: string): boolean {
  if (!file.endsWith('.json')) return false;
  try {
    const start = Buffer.alloc(16_384);
    const descriptor = openSync(file, 'r');
    readSync(descriptor, start);
    closeSync(descriptor);
    return /^\{.*\}\r?\n\{/.test(String(start));
  } catch {
    return false;
  }
}
