import { join } from 'node:path';
import { folderStamp } from '../files/stamp';

const SOURCE = /\.([cm]?[jt]sx?|json)$|^\.env($|\.)/;
const MAX_FOLDERS = 5000;

/** The project's source files, for when nothing says which of them a program uses. */
export function sourcesUnder(root: string, isWanted: (path: string) => boolean): string[] {
  const files: string[] = [];
  const folders = [root];
  for (const folder of folders) {
    const stamp = folderStamp(folder);
    stamp.lookNow();
    for (const [name, kind] of stamp.entries) {
      const path = join(folder, name);
      if (kind !== 'folder') {
        if (SOURCE.test(name) && isWanted(path)) files.push(path);
      } else if (!/^(\.|node_modules$|coverage$)/.test(name) && folders.length < MAX_FOLDERS && isWanted(path)) {
        folders.push(path);
      }
    }
  }
  return files;
}
