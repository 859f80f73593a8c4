/** Runs in a worker thread or a child process, and tells the app's process which files it loads, reads and writes. */
import fs from 'node:fs';
import Module, { syncBuiltinESMExports } from 'node:module';
import { dirname, sep } from 'node:path';
import { stackFrames } from '../../files/call-stack';
import { isVirtualFile, pathIn } from '../../files/fs-calls';
import { observeFs } from '../../files/observer';
import { fileStamp, folderStamp, kindOnDisk } from '../../files/stamp';
import { patch } from '../patch';
import { type Assignment, type ChildReport, preloadInChildren } from './launch';

const { writeSync } = fs;
/** The same code reading a file again after this long shows that it does not cache the file. */
const REPEAT_MS = 100;

type ResolveHook = (
  specifier: string,
  context: unknown,
  next: (specifier: string, context: unknown) => { url: string },
) => unknown;

export function reportFileUse(assignment: Assignment): void {
  const { fd, id, withPackages } = assignment;
  /** For each path, the code that read it first and when. `caller` is unset once nothing more is to be reported. */
  const firstReads = new Map<string, { caller: string | undefined; time: number }>();
  const written = new Set<string>();
  const watched = new Set<string>();
  const isWanted = (path: string): boolean =>
    !isVirtualFile(path) && (withPackages || !path.includes(`${sep}node_modules${sep}`));
  const isWatched = (path: string): boolean => watched.has(path) || watched.has(dirname(path));

  const send = (kind: ChildReport['kind'], path: string, value?: string): void => {
    try {
      writeSync(fd, `${JSON.stringify({ id, kind, path, value } satisfies ChildReport)}\n`);
    } catch {
      // The child has closed the descriptor, or the disk is full. It must go on as it would without relmod.
    }
  };
  const onRead = (path: string | undefined, isModule: boolean): void => {
    if (path === undefined || !isWanted(path) || (!isModule && isWatched(path))) return;
    const first = firstReads.get(path);
    if (first && !first.caller) return;
    const caller = isModule ? undefined : JSON.stringify(stackFrames(10));
    if (!first) {
      firstReads.set(path, { caller, time: performance.now() });
      const kind = kindOnDisk(path) === 'folder' ? 'folder' : 'file';
      send(kind, path, (kind === 'file' ? fileStamp : folderStamp)(path).readFresh());
    } else if (caller === first.caller && performance.now() - first.time > REPEAT_MS) {
      first.caller = undefined;
      send('not-cached', path);
    }
  };
  /** A child that watches the files that it reads, as a bundler does, deals with edits by itself. */
  const onWatch = (path: string | undefined): void => {
    if (path === undefined || !isWanted(path)) return;
    watched.add(path);
    for (const [file, first] of firstReads) {
      if (!first.caller || !isWatched(file)) continue;
      first.caller = undefined;
      send('not-cached', file);
    }
  };
  const onWrite = (path: string): void => {
    if (isWanted(path) && written.size < written.add(path).size) send('written', path);
  };

  observeFs({
    wants: (_path, kind) => kind !== 'exists',
    onAccess: ({ path, kind }) =>
      kind === 'write' ? onWrite(path) : kind === 'watch' ? onWatch(path) : onRead(path, false),
  });
  patch(Module.prototype, 'load', (proceed, [file]) => (onRead(file, true), proceed()));
  // Where there is no `registerHooks`, the ES module loader reads through `fs.promises`.
  const resolve: ResolveHook = (specifier, context, next) => {
    const result = next(specifier, context);
    if (result.url.startsWith('file:')) onRead(pathIn(new URL(result.url)), true);
    return result;
  };
  (Module as { registerHooks?(hooks: { resolve: ResolveHook }): unknown }).registerHooks?.({ resolve });
  preloadInChildren(() => ({ assignment, onExit: () => {} }));
  syncBuiltinESMExports();
}
