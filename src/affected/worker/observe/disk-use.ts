/** Reports the paths that specs read, list and write. The engine's `trackReads` sees only reads during loading. */
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { resolve, sep } from 'node:path';
import { projectRoot } from '../../../common/options';
import { patch } from '../../../effects/patch';
import { isVirtualFile, opensToWrite, pathIn } from '../../../files/fs-calls';
import { stackScripts } from '../../../files/call-stack';
import { isRelmodFile, isTracked } from '../../../files/tracked';
import { isScript } from '../../../parse/hints';

export interface DiskRead {
  kind: 'file' | 'folder' | 'tree';
  path: string;
  /** The scripts on the stack, starting with the one that called `fs`. */
  scripts: string[];
}

export interface DiskListener {
  /** Each read that is reported costs a stack trace. */
  wantsRead(path: string): boolean;
  read(read: DiskRead): void;
  write(path: string): void;
}

const READS = ['readFile', 'createReadStream', 'openAsBlob'];
const PROBES = ['exists', 'access', 'stat', 'lstat'];
const LISTS = ['readdir', 'opendir'];
const WRITES = ['writeFile', 'appendFile', 'createWriteStream', 'truncate', 'rm', 'rmdir', 'unlink'];
/** These read their first path and write their second. */
const COPIES = ['copyFile', 'cp', 'link', 'symlink'];
const WRAPPER_SCRIPTS = [__filename, resolve(__dirname, '../../../effects'), 'node:fs', 'node:internal/fs'];

export function trackDiskUse(listener: DiskListener): void {
  const onRead = (kind: DiskRead['kind'], given: unknown, isProbe = false): void => {
    const path = pathIn(given);
    if (path === undefined || !isTracked(path) || isVirtualFile(path) || !listener.wantsRead(path)) return;
    const scripts = stackScripts(30).filter((script) => !WRAPPER_SCRIPTS.some((start) => script.startsWith(start)));
    // A read by a module loader is already an edge in the graph.
    const [caller = ''] = scripts;
    if (caller.startsWith('node:internal/modules') || isRelmodFile(caller)) return;
    // A file outside the project that a package reads by itself is assumed to be that package's cache.
    const isInProject = (path + sep).startsWith(projectRoot + sep);
    const asker = scripts.find((script) => isTracked(script) || script.startsWith('node:internal/modules'));
    // A resolver such as tsx's looks for source files. What it finds is recorded as the specifier's result.
    if (isProbe && isScript(path) && asker?.startsWith('node:')) return;
    if (isInProject || isTracked(asker ?? '')) listener.read({ kind, path, scripts });
  };
  const onWrite = (given: unknown): void => {
    const path = pathIn(given);
    if (path !== undefined && isTracked(path)) listener.write(path);
  };

  beforeCalls(READS, (path) => onRead('file', path));
  beforeCalls(PROBES, (path) => onRead('file', path, true));
  beforeCalls(LISTS, (path, options) =>
    onRead((options as { recursive?: boolean })?.recursive ? 'tree' : 'folder', path),
  );
  beforeCalls(['glob'], (_pattern, options) => onRead('tree', (options as { cwd?: string })?.cwd ?? '.'));
  beforeCalls(WRITES, onWrite);
  beforeCalls(COPIES, (from, to) => [onRead('tree', from), onWrite(to)]);
  beforeCalls(['rename'], (from, to) => [from, to].forEach(onWrite));
  beforeCalls(['mkdtemp'], (prefix) => onWrite(`${String(prefix)}XXXXXX`));
  beforeCalls(['open'], (path, flags) => {
    if (opensToWrite(flags)) onWrite(path);
    else onRead('file', path);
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
