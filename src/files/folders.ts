import { join } from 'node:path';
import { type FolderStamp, folderStamp } from './stamp';

/**
 * Reads `root` and each folder under it that `enter` accepts, nearest first. Symbolic links and `node_modules` are not
 * entered. The caller may stop early, and the remaining folders are then not read.
 */
export function* walkFolders(root: string, enter: (path: string) => boolean = () => true): Generator<FolderStamp> {
  const paths = [root];
  for (const path of paths) {
    const folder = folderStamp(path);
    folder.readFresh();
    yield folder;
    for (const [name, kind] of folder.entries) {
      if (kind === 'folder' && name !== 'node_modules' && enter(join(path, name))) paths.push(join(path, name));
    }
  }
}

/** Everything in `root` and in the folders under it. */
export function pathsUnder(root: string): string[] {
  return [...walkFolders(root)].flatMap(({ path, entries }) => [...entries.keys()].map((name) => join(path, name)));
}

/** The files and links in `root` and in the folders under it, all of which a recursive copy reads. */
export function filesUnder(root: string): string[] {
  return [...walkFolders(root)].flatMap(({ path, entries }) =>
    [...entries].flatMap(([name, kind]) => (kind === 'folder' ? [] : join(path, name))),
  );
}
