/**
 * The one place that patches `fs`. It tells subscribers which paths the program and its packages use. The calls of
 * relmod itself and of Node's module loader are not reported, nor are those that one `fs` function makes to another.
 */
import type { EventEmitter } from 'node:events';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { isLoaderScript, stackScripts } from './call-stack';
import { type AccessKind, FS_FUNCTIONS, type PathUse, isRecursive, pathsUsedBy } from './fs-calls';
import { isRelmodFile } from './tracked';

export type { AccessKind };

export interface Access extends PathUse {
  /** The function's name without `Sync`, such as `readFile`, `createReadStream` or `open`. */
  name: string;
  args: readonly unknown[];
  /** The call covers everything under `path`, as `readdir`, `cp` and `rm` can, and as `glob` may. */
  recursive: boolean;
  /** The script that made the call, looking past wrappers such as fs-extra and `util.promisify`. */
  script: string | undefined;
}

/** What a subscriber wants to hear about the rest of a call. */
export interface Progress {
  /** Called when the function returns, with its value: the stream, for `createReadStream`. */
  onReturn?(value: unknown): void;
  /** For a write: called once, as soon as it has created all that it will. That is before `onFinish`. */
  onCreate?(): void;
  /**
   * For a write: called once, when it has succeeded or failed, and before the program hears of that. A file that was
   * opened for writing is finished when it is closed, which for a log may be never.
   */
  onFinish?(): void;
}

export interface FsSubscriber {
  /** Asked first. It should be quick, and say no where it can, because each report costs a stack trace. */
  wants(path: string, kind: AccessKind): boolean;
  /** Called before the call runs. The subscriber's own calls to `fs` are not reported. */
  onAccess(access: Access): Progress | void;
  /** Also report each file that Node's module loaders read. Unlike a loader hook, this changes nothing in Node. */
  seesImports?: boolean;
}

type FsFunction = (...args: unknown[]) => unknown;
/** How a function delivers its result. */
type Form = 'sync' | 'callback' | 'promise';

/** Scripts that only pass a call on to `fs`. */
const FORWARDERS = /[\\/]node_modules[\\/](graceful-fs|fs-extra|universalify|jsonfile)[\\/]|^node:(fs|internal\/util)$/;
/** Node's loader, its stack traces, and the later steps of a call that has been reported already. */
const NODE_ITSELF = /^node:(assert|internal\/(modules|fs|source_map|errors|assert))/;

const subscribers = new Set<FsSubscriber>();
/** For each descriptor that is open for writing, what to call when it is closed. */
const openForWriting = new Map<unknown, () => void>();
/** True inside a patched function or a subscriber. `writeFile` calls `open`, for example. */
let isInCall = false;
let isInstalled = false;
let offer: Offer | undefined;

/** The text of a module that relmod has just read, and that Node's loader is about to read again. */
export interface Offer {
  file: string;
  text: string | undefined;
  wasTaken: boolean;
}

/**
 * Has the loader's `readFileSync` return the offered text. That saves a read, and makes sure that Node runs the very
 * text that was stamped. Pass `undefined` to withdraw the offer.
 */
export function offerText(next: Offer | undefined): void {
  offer = next;
}

/** Call this before packages load, as some copy the functions of `fs`. Returns a function that unsubscribes. */
export function observeFs(subscriber: FsSubscriber): () => void {
  if (!isInstalled) install();
  subscribers.add(subscriber);
  return () => void subscribers.delete(subscriber);
}

function install(): void {
  isInstalled = true;
  for (const name of FS_FUNCTIONS) {
    observe(fs, `${name}Sync`, 'sync');
    observe(fs, name, name === 'createWriteStream' ? 'sync' : 'callback');
    observe(fs.promises, name, 'promise');
  }
  observe(process, 'loadEnvFile', 'sync');
  for (const key of ['close', 'closeSync']) {
    wrap(fs, key, (close, self, args) => {
      openForWriting.get(args[0])?.();
      openForWriting.delete(args[0]);
      return Reflect.apply(close, self, args);
    });
  }
  syncBuiltinESMExports();
}

/** A `Proxy` preserves the function's name, its length and properties such as `util.promisify.custom`. */
function wrap(api: object, key: string, apply: (call: FsFunction, self: unknown, args: unknown[]) => unknown): void {
  const original: unknown = Reflect.get(api, key);
  if (typeof original === 'function') Reflect.set(api, key, new Proxy(original as FsFunction, { apply }));
}

function observe(api: object, key: string, form: Form): void {
  const name = key.replace('Sync', '');
  wrap(api, key, function observed(original, self, args): unknown {
    if (offer?.text && !offer.wasTaken && key === 'readFileSync' && args[0] === offer.file && args[1] === 'utf8') {
      offer.wasTaken = true;
      return offer.text;
    }
    if (isInCall) return Reflect.apply(original, self, args);
    isInCall = true;
    try {
      const progress = report(name, args, observed);
      const call = (): unknown => Reflect.apply(original, self, args);
      const writes = progress.filter((each) => each.onFinish);
      const value = writes.length > 0 ? followWrite(name, form, args, call, writes) : call();
      for (const each of progress) each.onReturn?.(value);
      return value;
    } finally {
      isInCall = false;
    }
  });
}

/** Tells the subscribers of a call. The stack is read from the caller of `patched` up. */
function report(name: string, args: unknown[], patched: (...args: never[]) => unknown): Progress[] {
  const progress: Progress[] = [];
  let scripts: string[] | undefined;
  for (const { path, kind } of pathsUsedBy(name, args)) {
    for (const subscriber of subscribers) {
      if (!subscriber.wants(path, kind)) continue;
      scripts ??= stackScripts(8, patched);
      const script = scripts.find((each) => !FORWARDERS.test(each));
      const isWantedImport = subscriber.seesImports && isLoaderScript(script ?? '');
      const isInternal = script !== undefined && (NODE_ITSELF.test(script) || isRelmodFile(script));
      if (isInternal && !isWantedImport) continue;
      const result = subscriber.onAccess({ path, kind, name, args, recursive: isRecursive(name, args), script });
      if (result) progress.push(kind === 'write' ? result : { onReturn: result.onReturn });
    }
  }
  return progress;
}

/** Makes the call, and arranges for `onCreate` and `onFinish` to be called. */
function followWrite(name: string, form: Form, args: unknown[], call: () => unknown, progress: Progress[]): unknown {
  // Each list is emptied as it is used, so that nobody is told twice.
  const awaitingCreate = [...progress];
  const awaitingFinish = [...progress];
  const created = (): void => awaitingCreate.splice(0).forEach((each) => each.onCreate?.());
  const finish = (): void => {
    created();
    awaitingFinish.splice(0).forEach((each) => each.onFinish?.());
  };
  const succeed = (result: unknown): unknown => {
    if (name === 'createWriteStream') {
      (result as EventEmitter).once('open', created).once('finish', finish).once('close', finish);
    } else if (name === 'open') {
      created();
      if (typeof result === 'number') openForWriting.set(result, finish);
      else (result as EventEmitter).once('close', finish);
    } else {
      finish();
    }
    return result;
  };
  const fail = (error: unknown): never => {
    finish();
    throw error;
  };
  const callback = args.at(-1);
  if (form === 'callback' && typeof callback === 'function') {
    args[args.length - 1] = (...results: unknown[]): unknown => {
      if (results[0]) finish();
      else succeed(results[1]);
      return callback(...results);
    };
  }
  let value: unknown;
  try {
    value = call();
  } catch (error) {
    fail(error);
  }
  if (form === 'promise') return (value as Promise<unknown>).then(succeed, fail);
  return form === 'sync' ? succeed(value) : value;
}
