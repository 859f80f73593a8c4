/** While a standby loads a package, stops whatever would be noticed outside the process or would differ later. */
import childProcess from 'node:child_process';
import dgram from 'node:dgram';
import dns from 'node:dns';
import fs from 'node:fs';
import net from 'node:net';
import timers from 'node:timers';
import { fileURLToPath } from 'node:url';
import threads from 'node:worker_threads';
import { projectRoot } from '../../common/options';
import { resolve } from 'node:path';

const TIMERS = ['setTimeout', 'setInterval', 'setImmediate'];
const READS = /^(access|exists|lstat|open|opendir|readdir|readFile|readlink|stat)Sync$/;
/** These use a descriptor that `openSync` has let through, or only follow links. */
const HARMLESS_FS = /^((close|fstat|read|realpath)Sync|[A-Z_].*)$/;
const SYSTEM_FILE = /^\/(proc|sys|etc|lib|lib64|usr\/(bin|lib|share))\//;

export interface GuardListener {
  /** Called before a forbidden action, such as `fs.writeFileSync`. It may throw to prevent the action. */
  onAction(name: string): void;
  /** Called when a variable of `process.env` is read, and with no name when the variables are listed. */
  onEnvRead(name?: string): void;
}

export interface Guards {
  remove(): void;
  /**
   * A package may have kept a guard, as in `const { Worker } = require('worker_threads')`. This makes those call the
   * built-in as it is now, with the patches that relmod has added since.
   */
  retarget(): void;
  /** The function that a guard calls. Any other value is returned as it is. */
  unwrap(value: unknown): unknown;
}

export function installGuards(listener: GuardListener): Guards {
  const retargets: (() => void)[] = [];
  const undo: (() => void)[] = [];
  const targets = new Map<unknown, () => unknown>();
  const replace = (holder: object, name: string, descriptor: PropertyDescriptor): void => {
    const original = Object.getOwnPropertyDescriptor(holder, name);
    Object.defineProperty(holder, name, { configurable: true, enumerable: original?.enumerable, ...descriptor });
    undo.push(() => (original ? Object.defineProperty(holder, name, original) : Reflect.deleteProperty(holder, name)));
  };
  const guard = (holder: object, names: string[], isAllowed?: (args: unknown[]) => boolean): void => {
    for (const name of names) {
      let target = Reflect.get(holder, name) as (...args: unknown[]) => unknown;
      if (typeof target !== 'function') continue;
      retargets.push(() => (target = Reflect.get(holder, name) as typeof target));
      const check = (args: unknown[]): unknown[] => (isAllowed?.(args) || listener.onAction(name), args);
      const value = new Proxy(target, {
        apply: (_original, self, args) => Reflect.apply(target, self, check(args)),
        construct: (_original, args, subclass) => Reflect.construct(target, check(args), subclass),
      });
      targets.set(value, () => target);
      replace(holder, name, { value, writable: true });
    }
  };

  for (const stream of [process.stdout, process.stderr]) guard(stream, ['write']);
  for (const holder of [globalThis, timers]) guard(holder, TIMERS);
  guard(process, ['on', 'once', 'addListener', 'prependListener', 'prependOnceListener', 'setMaxListeners']);
  guard(process, ['exit', 'abort', 'kill', 'chdir', 'dlopen', 'emitWarning', 'loadEnvFile', 'setSourceMapsEnabled']);
  guard(process, ['umask'], (args) => args.length === 0);
  guard(childProcess, ['spawn', 'spawnSync', 'exec', 'execSync', 'execFile', 'execFileSync', 'fork']);
  guard(threads, ['Worker']);
  guard(net.Socket.prototype, ['connect']);
  guard(net.Server.prototype, ['listen']);
  guard(dgram, ['createSocket']);
  guard(dns, ['lookup', 'setServers', 'setDefaultResultOrder']);
  guard(fs.promises, Object.keys(fs.promises));
  for (const name of Object.keys(fs)) {
    if (!HARMLESS_FS.test(name)) guard(fs, [name], (args) => READS.test(name) && isReadOfFixedFile(name, args));
  }
  const stdin = Object.getOwnPropertyDescriptor(process, 'stdin');
  replace(process, 'stdin', { get: () => (listener.onAction('stdin'), stdin?.get?.call(process)) });
  replace(process, 'env', { value: watchEnv(listener), writable: true });
  return {
    remove: () => undo.reverse().forEach((restore) => restore()),
    retarget: () => retargets.forEach((retarget) => retarget()),
    unwrap: (value) => targets.get(value)?.() ?? value,
  };
}

/** Packages and the system's files do not change while a standby waits. The project's files do. */
function isReadOfFixedFile(name: string, [target, flags]: unknown[]): boolean {
  if (name === 'openSync' && flags !== undefined && flags !== 'r') return false;
  if (typeof target === 'number') return target > 2;
  const path = resolve(target instanceof URL ? fileURLToPath(target) : String(target));
  return /[\\/]node_modules[\\/](?!\.cache)/.test(path) || (SYSTEM_FILE.test(path) && !path.startsWith(projectRoot));
}

function watchEnv({ onAction, onEnvRead }: GuardListener): NodeJS.ProcessEnv {
  const { env } = process;
  const read = (name: string | symbol): void => void (typeof name === 'string' && onEnvRead(name));
  // A write that changes nothing is harmless, as long as it would change nothing later either.
  const write = (name: string | symbol, value: unknown): void =>
    Reflect.get(env, name) === value ? read(name) : onAction(`process.env.${String(name)} =`);
  return new Proxy(env, {
    get: (_env, name) => (read(name), Reflect.get(env, name)),
    has: (_env, name) => (read(name), Reflect.has(env, name)),
    getOwnPropertyDescriptor: (_env, name) => (name in env || read(name), Reflect.getOwnPropertyDescriptor(env, name)),
    ownKeys: () => (onEnvRead(), Reflect.ownKeys(env)),
    set: (_env, name, value) => (write(name, value), Reflect.set(env, name, value)),
    deleteProperty: (_env, name) => (write(name, undefined), Reflect.deleteProperty(env, name)),
  });
}
