import { basename, join } from 'node:path';
import { walkFolders } from '../files/folders';

const SOURCE = /\.([cm]?[jt]sx?|json)$|^\.env($|\.)/;
const SKIPPED_FOLDER = /^(\.|coverage$)/;
const MAX_FOLDERS = 5000;

/** All source files in the project. This is the fallback when it is not known which ones the app uses. */
export function sourcesUnder(root: string, isWanted: (path: string) => boolean): string[] {
  const files: string[] = [];
  let entered = 0;
  const enter = (path: string): boolean =>
    !SKIPPED_FOLDER.test(basename(path)) && isWanted(path) && ++entered < MAX_FOLDERS;
  for (const folder of walkFolders(root, enter)) {
    for (const [name, kind] of folder.entries) {
      const path = join(folder.path, name);
      if (kind !== 'folder' && SOURCE.test(name) && isWanted(path)) files.push(path);
    }
  }
  return files;
}
