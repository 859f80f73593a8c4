/** In the worker: which paths the specs read, list and write. The engine's `trackReads` sees only what loading reads. */
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isOwn, isTracked } from '../../files/tracked';
import { stackScripts } from '../../loader/caller';
import { loading, slotFor } from '../../reload/registry';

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

type Note = (first: unknown, second: unknown) => void;

export function trackDiskUse(use: DiskUse): void {
  const reading = (kind: 'read' | 'list') => (given: unknown): void => {
    const path = use.isListening() ? projectPath(given) : undefined;
    if (path === undefined || path === loading.at(-1)?.file) return;
    const scripts = stackScripts(30).filter((script) => script !== __filename && !script.startsWith('node:fs') && !script.startsWith('node:internal/fs'));
    // Reading a module in order to load it makes no dependency that the graph lacks.
    const [caller = ''] = scripts.filter((script) => !script.includes(EFFECTS));
    if (!caller.startsWith('node:internal/modules') && !isOwn(caller)) use[kind](path, scripts.find(isTracked));
  };
  const read = reading('read');
  const write = (given: unknown): void => {
    const path = projectPath(given);
    if (path !== undefined) use.write(path);
  };

  for (const name of READS) patch(name, read);
  for (const name of LISTS) patch(name, reading('list'));
  for (const name of WRITES) patch(name, write);
  for (const name of COPIES) patch(name, (from, to) => [reading('list')(from), write(to)]);
  patch('mkdtemp', (prefix) => write(`${String(prefix)}XXXXXX`));
  patch('rename', (from, to) => [from, to].forEach(write));
  patch('open', (path, flags) => {
    if (isForWriting(flags)) write(path);
    // The engine opens each module to stamp it.
    else if (!slotFor.all.has(path as string)) read(path);
  });
  syncBuiltinESMExports();
}

const EFFECTS = resolve(__dirname, '../../effects');

function isForWriting(flags: unknown): boolean {
  return typeof flags === 'number' ? (flags & (fs.constants.O_WRONLY | fs.constants.O_RDWR)) !== 0 : typeof flags === 'string' && /[wa+]/.test(flags);
}

function projectPath(given: unknown): string | undefined {
  try {
    const text = given instanceof URL ? fileURLToPath(given) : Buffer.isBuffer(given) ? given.toString() : given;
    const path = typeof text === 'string' ? resolve(text) : undefined;
    return path !== undefined && isTracked(path) ? path : undefined;
  } catch {
    return undefined; // The real call gives the real error.
  }
}

/** Its callback, synchronous and promise forms. */
function patch(name: string, note: Note): void {
  for (const [owner, key] of [[fs, name], [fs, `${name}Sync`], [fs.promises, name]] as const) {
    const original: unknown = Reflect.get(owner, key);
    if (typeof original !== 'function') continue;
    const noting = function (this: unknown, ...args: unknown[]): unknown {
      note(args[0], args[1]);
      return original.apply(this, args);
    };
    // Its name, its length and its form for `util.promisify`.
    Reflect.set(owner, key, Object.defineProperties(noting, Object.getOwnPropertyDescriptors(original)));
  }
}
