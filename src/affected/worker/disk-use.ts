/** In the worker: which paths the specs read, list and write. The engine's `trackReads` sees only what loading reads. */
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { resolve, sep } from 'node:path';
import { projectRoot } from '../../common/options';
import { patch } from '../../effects/patch';
import { pathIn } from '../../effects/reads';
import { opensToWrite } from '../../effects/writes';
import { stackScripts } from '../../files/call-stack';
import { isRelmodFile, isTracked } from '../../files/tracked';
import { isKnownModule, loadingInstance } from '../../reload';

export interface DiskUse {
  /** Whether reads matter now. Each costs a stack trace. */
  isListening(): boolean;
  /** `by` is the innermost of the project's modules on the stack. */
  read(path: string, by: string | undefined): void;
  list(path: string, by: string | undefined): void;
  write(path: string): void;
}

const READS = ['readFile', 'createReadStream', 'exists', 'access', 'stat', 'lstat', 'openAsBlob'];
const LISTS = ['readdir', 'opendir'];
const WRITES = ['writeFile', 'appendFile', 'createWriteStream', 'truncate', 'rm', 'rmdir', 'unlink'];
/** These read their first path and write their second. */
const COPIES = ['copyFile', 'cp', 'link', 'symlink'];
const ON_THE_WAY = [__filename, resolve(__dirname, '../../effects'), 'node:fs', 'node:internal/fs'];

export function trackDiskUse(use: DiskUse): void {
  const reading = (kind: 'read' | 'list', given: unknown): void => {
    const path = use.isListening() ? pathIn(given) : undefined;
    if (path === undefined || !isTracked(path) || path === loadingInstance()?.file) return;
    const scripts = stackScripts(30).filter((script) => !ON_THE_WAY.some((start) => script.startsWith(start)));
    // Reading a module in order to load it makes no dependency that the graph lacks.
    const [caller = ''] = scripts;
    if (caller.startsWith('node:internal/modules') || isRelmodFile(caller)) return;
    // What a package reads outside the project is its own cache.
    if (isTracked(caller) || (path + sep).startsWith(projectRoot + sep)) use[kind](path, scripts.find(isTracked));
  };
  const writing = (given: unknown): void => {
    const path = pathIn(given);
    if (path !== undefined && isTracked(path)) use.write(path);
  };

  before(READS, (path) => reading('read', path));
  before(LISTS, (path) => reading('list', path));
  before(WRITES, writing);
  before(COPIES, (from, to) => [reading('list', from), writing(to)]);
  before(['rename'], (from, to) => [from, to].forEach(writing));
  before(['mkdtemp'], (prefix) => writing(`${String(prefix)}XXXXXX`));
  before(['open'], (path, flags) => {
    if (opensToWrite(flags)) writing(path);
    // The engine opens each module to stamp it.
    else if (!isKnownModule(path as string)) reading('read', path);
  });
  syncBuiltinESMExports();
}

/** In their callback, synchronous and promise forms. */
function before(names: readonly string[], note: (first: unknown, second: unknown) => void): void {
  for (const holder of [fs, fs.promises]) {
    patch(
      holder,
      names.flatMap((name) => [name, `${name}Sync`]),
      (proceed, args) => {
        note(args[0], args[1]);
        return proceed();
      },
    );
  }
}
