/** The project's source files. They all count when it is not known which ones the app uses. */
import { closeSync, openSync, readSync } from 'node:fs';
import { basename } from 'node:path';
import { CODE_FILE, isEnvFile } from '../../common/paths';
import type { FileFilter } from '../../files/file-list';
import { isTracked } from '../../files/tracked';
import { workspaceRoot } from '../workspace';

const SKIPPED_FOLDER = /^(\.|(coverage|node_modules)$)/;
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
    enters: (folder) => !SKIPPED_FOLDER.test(basename(folder)) && isTracked(folder) && hasRoomFor(folder),
    matches: (path) => (CODE_FILE.test(path) || path.endsWith('.json') || isEnvFile(path)) && isTracked(path),
  };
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
