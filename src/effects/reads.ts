/** Makes a module depend on the files and folder listings that it reads while it loads. */
import { memoize } from '../common/memoize';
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
import { appendedFiles, writtenPaths } from './writes';

const existence = memoize((path) => new FileList(existenceOf(path), writtenPaths));

export function trackReads(): void {
  observeFs({ wants, onAccess });
}

function wants(path: string, kind: AccessKind): boolean {
  if (!options.trackReads || kind === 'write' || kind === 'watch' || !isTracked(path)) return false;
  noticePlainImport();
  return currentReaders().length > 0 && !isCreatingKept() && !appendedFiles.has(path);
}

function onAccess(access: Access): void {
  // A `stat` of a file that exists mostly comes before a read, or is part of a search through a listed folder.
  if (access.name.endsWith('stat') && kindOnDisk(access.path) !== undefined) return;
  if (!instanceOfScript(access.script) && !isReadForModule(access)) return;
  for (const reader of currentReaders()) addInputs(reader, access);
}

/**
 * Whether a package is reading a file of the project for the module that called it. A compiler, or a package that is
 * itself loading, has Node's loader above it on the stack instead. Running the module again would not repeat its read.
 */
function isReadForModule({ path }: Access): boolean {
  if (!isInside(projectRoot, path)) return false;
  const nearest = stackScripts(50).find((script) => isLoaderScript(script) || instanceOfScript(script));
  return nearest === undefined || !isLoaderScript(nearest);
}

function addInputs(snapshot: InputSnapshot, { path, kind, name, args, recursive }: Access): void {
  if (kind === 'exists' && kindOnDisk(path)) return snapshot.addInput(existence(path), existence(path).readFresh());
  if (name === 'glob') {
    const list = listMatching(path, globsIn(args), writtenPaths);
    return snapshot.addInput(list, list.readFresh());
  }
  const paths = recursive ? Array.from(walkFolders(path), (folder) => folder.path) : [path];
  if (recursive && kind === 'read') paths.push(...filesUnder(path));
  for (const each of paths) addPathInput(snapshot, each);
}
