/** Makes a module depend on the files and folder listings that it reads while it loads. */
import { options, projectRoot } from '../common/options';
import { isInside } from '../common/paths';
import { isLoaderScript, stackScripts } from '../files/call-stack';
import { FileList, existenceOf, listMatching } from '../files/file-list';
import { filesUnder, walkFolders } from '../files/folders';
import { globsIn } from '../files/fs-calls';
import type { InputSnapshot } from '../files/input';
import { type Access, type AccessKind, observeFs } from '../files/observer';
import { addPathInput, kindOnDisk } from '../files/stamp';
import { isTracked } from '../files/tracked';
import { currentReaders, isCreatingKept, noticePlainImport } from '../reload';
import { instanceOfScript } from './owner';
import { appendedFiles, ownWrites } from './writes';

/** The input for each glob and for each path's existence. Every run of a module shares it with the earlier runs. */
const lists = new Map<string, FileList>();

export function trackReads(): void {
  observeFs({ wants, onAccess });
}

function wants(path: string, kind: AccessKind): boolean {
  if (!options.trackReads || kind === 'write' || kind === 'watch' || !isTracked(path)) return false;
  noticePlainImport();
  return currentReaders().length > 0 && !isCreatingKept() && !appendedFiles.has(path);
}

function onAccess(access: Access): void {
  if (!instanceOfScript(access.script)) {
    // A package's `stat` of a file that exists mostly comes before a read, or is part of a search through a listed folder.
    if (access.name.endsWith('stat') && kindOnDisk(access.path) !== undefined) return;
    if (!isReadForModule(access)) return;
  }
  for (const reader of currentReaders()) addInputs(reader, access);
}

/**
 * Whether a package is reading a file of the project for a module that called it, as `dotenv.config()` does. If Node's
 * loader is nearer on the stack than any module, the read is a compiler's, or that of a package that is itself loading.
 * Running the module again would not repeat that.
 */
function isReadForModule({ path }: Access): boolean {
  if (!isInside(projectRoot, path)) return false;
  const nearest = stackScripts(50).find((script) => isLoaderScript(script) || instanceOfScript(script));
  return nearest === undefined || !isLoaderScript(nearest);
}

function addInputs(snapshot: InputSnapshot, { path, kind, name, args, recursive }: Access): void {
  if (name === 'glob') {
    const globs = globsIn(args);
    addList(snapshot, ['glob', path, ...globs].join('\0'), () => listMatching(path, globs, ownWrites));
  } else if (kind === 'exists' && kindOnDisk(path)) {
    addList(snapshot, path, () => new FileList(existenceOf(path), ownWrites));
  } else if (recursive) {
    for (const folder of walkFolders(path)) addPathInput(snapshot, folder.path);
    if (kind === 'read') for (const file of filesUnder(path)) addPathInput(snapshot, file);
  } else {
    addPathInput(snapshot, path);
  }
}

function addList(snapshot: InputSnapshot, key: string, create: () => FileList): void {
  const list = lists.get(key) ?? create();
  lists.set(key, list);
  snapshot.addInput(list, list.readFresh());
}
