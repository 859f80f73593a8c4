/** Reports the paths that specs read, list and write. The engine's `trackReads` sees only reads during loading. */
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { resolve, sep } from 'node:path';
import { projectRoot } from '../../common/options';
import { patch } from '../../effects/patch';
import { opensToWrite, pathIn } from '../../files/fs-calls';
import { stackScripts } from '../../files/call-stack';
import { isRelmodFile, isTracked } from '../../files/tracked';
import { isKnownModule, loadingInstance } from '../../reload';

export interface DiskListener {
  /** Whether to report reads now. Each one costs a stack trace. */
  isListening(): boolean;
  /** `by` is the innermost of the project's modules on the stack. */
  read(kind: 'read' | 'listed', path: string, by: string | undefined): void;
  write(path: string): void;
}

const READS = ['readFile', 'createReadStream', 'exists', 'access', 'stat', 'lstat', 'openAsBlob'];
const LISTS = ['readdir', 'opendir'];
const WRITES = ['writeFile', 'appendFile', 'createWriteStream', 'truncate', 'rm', 'rmdir', 'unlink'];
/** These read their first path and write their second. */
const COPIES = ['copyFile', 'cp', 'link', 'symlink'];
const WRAPPER_SCRIPTS = [__filename, resolve(__dirname, '../../effects'), 'node:fs', 'node:internal/fs'];

export function trackDiskUse(listener: DiskListener): void {
  const onRead = (kind: 'read' | 'listed', given: unknown): void => {
    const path = listener.isListening() ? pathIn(given) : undefined;
    if (path === undefined || !isTracked(path) || path === loadingInstance()?.file) return;
    const scripts = stackScripts(30).filter((script) => !WRAPPER_SCRIPTS.some((start) => script.startsWith(start)));
    // A read by a module loader is already an edge in the graph.
    const [caller = ''] = scripts;
    if (caller.startsWith('node:internal/modules') || isRelmodFile(caller)) return;
    // A file outside the project that a package reads is assumed to be that package's cache.
    if (isTracked(caller) || (path + sep).startsWith(projectRoot + sep))
      listener.read(kind, path, scripts.find(isTracked));
  };
  const onWrite = (given: unknown): void => {
    const path = pathIn(given);
    if (path !== undefined && isTracked(path)) listener.write(path);
  };

  beforeCalls(READS, (path) => onRead('read', path));
  beforeCalls(LISTS, (path) => onRead('listed', path));
  beforeCalls(WRITES, onWrite);
  beforeCalls(COPIES, (from, to) => [onRead('listed', from), onWrite(to)]);
  beforeCalls(['rename'], (from, to) => [from, to].forEach(onWrite));
  beforeCalls(['mkdtemp'], (prefix) => onWrite(`${String(prefix)}XXXXXX`));
  beforeCalls(['open'], (path, flags) => {
    if (opensToWrite(flags)) onWrite(path);
    // The engine opens each module to check it for changes, which is not a read by a spec.
    else if (!isKnownModule(path as string)) onRead('read', path);
  });
  syncBuiltinESMExports();
}

/** Calls `note` before each call of these `fs` functions, in their callback, synchronous and promise forms. */
function beforeCalls(names: readonly string[], note: (first: unknown, second: unknown) => void): void {
  const allNames = names.flatMap((name) => [name, `${name}Sync`]);
  for (const holder of [fs, fs.promises]) {
    patch(holder, allNames, (proceed, args) => {
      note(args[0], args[1]);
      return proceed();
    });
  }
}
