/** Makes worker threads and Node child processes run `preload.ts` first, which reports the files that they use. */
import { ChildProcess } from 'node:child_process';
import { join } from 'node:path';
import threads from 'node:worker_threads';
import { codeOf, messageOf } from '../../common/errors';
import { patch } from '../patch';

/** The name of the environment variable, or of a worker's environment data, that holds the `Assignment`. */
export const ASSIGNMENT = 'RELMOD_CHILD';
const PRELOAD = ['--require', join(__dirname, 'preload.js')];
const RELMOD_FOLDER = join(__dirname, '../../');

export interface Assignment {
  /** The file to append reports to. */
  fd: number;
  /** Identifies the app's child. The children of that child use the same one. */
  id: number;
  /** Whether files in `node_modules` are reported too. */
  withPackages: boolean;
  /** A worker's `process.execArgv`, as it would be without the preload. */
  execArgv?: string[];
}

/** One line of the reports. `value` is the stamp of a file or folder that the child is about to load or read. */
export interface ChildReport {
  id: number;
  kind: 'file' | 'folder' | 'written' | 'not-cached';
  path: string;
  value?: string;
}

/** Called before each child starts. Returns undefined to leave the child alone. */
type Assign = () => { assignment: Assignment; onExit(): void } | undefined;

/** The normalized options that Node passes to `ChildProcess.prototype.spawn`. */
interface SpawnOptions {
  file: string;
  args: string[];
  envPairs?: string[];
  stdio?: string | unknown[];
  detached?: boolean;
}

export function preloadInChildren(assign: Assign): void {
  preloadInWorkers(assign);
  preloadInProcesses(assign);
}

function preloadInWorkers(assign: Assign): void {
  const construct = (Worker: typeof threads.Worker, args: unknown[], subclass: typeof Worker): threads.Worker => {
    const [script, given = {}] = args as [unknown, threads.WorkerOptions | null | undefined];
    const execArgv = given?.execArgv ?? process.execArgv;
    const child = given && Array.isArray(execArgv) && !String(script).startsWith(RELMOD_FOLDER) ? assign() : undefined;
    if (!child) return Reflect.construct(Worker, args, subclass);
    threads.setEnvironmentData(ASSIGNMENT, { ...child.assignment, execArgv });
    try {
      for (let flags: string[] | undefined = execArgv; flags;) {
        try {
          const options = Object.assign(Object.create(given as object), { execArgv: [...PRELOAD, ...flags] });
          const worker: threads.Worker = Reflect.construct(Worker, [script, options], subclass);
          return onExit(worker, child.onExit);
        } catch (error) {
          flags = given?.execArgv ? undefined : withoutRefusedFlags(flags, error);
        }
      }
      // Let Node start the worker, or report the mistake, as if relmod were not there.
      child.onExit();
      return Reflect.construct(Worker, args, subclass);
    } finally {
      threads.setEnvironmentData(ASSIGNMENT, undefined as never);
    }
  };
  Object.assign(threads, { Worker: new Proxy(threads.Worker, { construct }) });
}

/** A worker refuses the flags that apply to the whole process, such as `--max-old-space-size`. It has them anyway. */
function withoutRefusedFlags(flags: readonly string[], error: unknown): string[] | undefined {
  if (codeOf(error) !== 'ERR_WORKER_INVALID_EXEC_ARGV') return undefined;
  const refused = messageOf(error).split(/[:,] /);
  // A value that follows its flag goes with it.
  const accepted = flags.filter(
    (flag, index) => !refused.includes(flag.startsWith('-') ? flag : (flags[index - 1] ?? '')),
  );
  return accepted.length < flags.length ? accepted : undefined;
}

function preloadInProcesses(assign: Assign): void {
  patch<ChildProcess>(ChildProcess.prototype, 'spawn', (proceed, args, spawned) => {
    const options: SpawnOptions = args[0];
    const child = canPreload(options) ? assign() : undefined;
    if (!child) return proceed();
    const { stdio = 'pipe', envPairs = [] } = options;
    const streams = Array.isArray(stdio) ? [...stdio] : [stdio, stdio, stdio];
    const fd = Math.max(streams.length, 3);
    streams[fd] = child.assignment.fd;
    args[0] = {
      ...options,
      args: options.args.toSpliced(1, 0, ...PRELOAD),
      envPairs: [...envPairs, `${ASSIGNMENT}=${JSON.stringify({ ...child.assignment, fd })}`],
      stdio: Array.from(streams),
    };
    const result = proceed();
    Object.assign(spawned, { spawnargs: options.args });
    (spawned.stdio as unknown[] | undefined)?.splice(fd);
    onExit(spawned, child.onExit);
    return result;
  });
}

/** A detached child outlives a restart, and one under `--permission` could not read the preload. */
function canPreload({ file, args, stdio, detached }: SpawnOptions): boolean {
  const isNode = file === process.execPath || file === 'node';
  if (!isNode || detached || stdio === null) return false;
  return !args.some((arg) => String(arg).startsWith(RELMOD_FOLDER) || /^--(experimental-)?permission$/.test(arg));
}

/** A listener would not do: the app can see it, and `cleanup` removes a child's `exit` listeners. */
function onExit<Child extends NodeJS.EventEmitter>(child: Child, callback: () => void): Child {
  const { emit } = child;
  const value = function (this: Child, ...args: Parameters<typeof emit>): boolean {
    if (args[0] === 'exit') callback();
    return emit.apply(this, args);
  };
  return Object.defineProperty(child, 'emit', { value, writable: true, configurable: true });
}
