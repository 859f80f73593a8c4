/** The project's source files. They all count when it is not known which ones the app uses. */
import { basename } from 'node:path';
import type { FileFilter } from '../../files/file-list';
import { isTracked } from '../../files/tracked';
import { workspaceRoot } from '../workspace';

const SOURCE = /\.([cm]?[jt]sx?|json)$|^\.env($|\.)/;
const SKIPPED_FOLDER = /^(\.|(coverage|node_modules)$)/;
/** With no package.json, the root may be a home folder. */
const MAX_FOLDERS = 5000;

export function sourceFilter(): FileFilter {
  const entered = new Set<string>();
  const hasRoomFor = (folder: string): boolean =>
    (entered.size < MAX_FOLDERS ? entered.add(folder) : entered).has(folder);
  return {
    roots: [workspaceRoot()],
    enters: (folder) => !SKIPPED_FOLDER.test(basename(folder)) && isTracked(folder) && hasRoomFor(folder),
    matches: (path) => SOURCE.test(basename(path)) && isTracked(path),
  };
}
