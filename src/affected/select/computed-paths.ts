/** Finds the files that a computed specifier, such as `require('./rules/' + name)`, can load. */
import { basename, dirname, join, resolve, sep } from 'node:path';
import { walkFolders } from '../../files/folders';
import { linkAt } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { isPath, namesFolder } from '../../resolve/resolution';
import type { Scanned } from '../../scan/graph';

/** The absolute form of the fixed start of each computed specifier, such as `/app/rules/`. */
export function prefixesOf({ file, computed }: Scanned): string[] {
  return computed
    .filter(({ prefix }) => isPath(prefix))
    .map(({ prefix }) => resolve(dirname(file), prefix) + (namesFolder(prefix) ? sep : ''));
}

/** The real paths of the tracked files whose paths begin with `firstPrefix`. Symbolic links are followed. */
export function filesWithPrefix(firstPrefix: string): string[] {
  const files: string[] = [];
  const prefixes = new Set([firstPrefix]);
  for (const prefix of prefixes) {
    const matches = (path: string): boolean =>
      path.startsWith(prefix) && !/^(\.git|node_modules)$/.test(basename(path));
    for (const folder of walkFolders(prefix.endsWith(sep) ? resolve(prefix) : dirname(prefix), matches)) {
      for (const [name, kind] of folder.entries) {
        const path = join(folder.path, name);
        if (kind === 'folder' || !matches(path)) continue;
        const link = kind === 'link' || folder.linked ? linkAt(path) : undefined;
        link?.read();
        if (link?.kind === 'folder') prefixes.add(link.target + sep);
        else if (!link || link.target) files.push(link?.target ?? path);
      }
    }
  }
  return files.filter(isTracked);
}
