/** The handle on a folder. */
import { join } from 'node:path';
import { type InspectOptionsStylized, inspect } from 'node:util';
import { RelmodError, unreadable } from '../common/errors';
import { memoize } from '../common/memoize';
import { displayPath } from '../common/messages';
import { pathText } from '../common/paths';
import { beginCheck } from '../files/change-source';
import type { Input } from '../files/input';
import type { Entry } from '../files/lookup';
import { folderStamp } from '../files/stamp';
import { mainFile } from '../loader/node';
import { CheckSchedule, dependOnInput, liveModule } from '../reload';
import { type EntryLookup, assertFound, entryNames, isEntryName, isListed, lookups, pathLookup } from './entries';
import { type Kind, createHandle, forwardingTraps, kindOf, readProperty } from './forward';
import { moduleHandle } from './module';
import { type HandleInfo, handleInfo, isObject } from './registry';

/** A live folder: `lib.name` is the module or the folder of that name. */
export interface Namespace {
  [name: string]: Live;
}

/** A value whose type relmod cannot know. Name the type, as in `at<T>()`, or generate it with `relmod types`. */
export interface Live {
  (...args: unknown[]): Live;
  // eslint-disable-next-line @typescript-eslint/no-misused-new -- it may be a class
  new (...args: unknown[]): Live;
  [name: string]: Live;
}

const PATH_KEY = /^(\.{1,2}|~)?[\\/]/;

class Folder implements HandleInfo {
  readonly path: string;
  readonly isNamespace = true;
  readonly handles: Partial<Record<Kind, object>> = {};
  last: unknown = undefined;
  private readonly schedule = new CheckSchedule();
  private readonly index: EntryLookup;
  private readonly named = new Map<string, EntryLookup>();

  constructor(dir: string) {
    this.path = dir;
    this.index = lookups.name(join(dir, 'index'));
  }

  /** Begins an access, and returns the index that the folder acts as. A package, or the app itself, is only browsed. */
  file(): string | undefined {
    if (this.schedule.isDue()) beginCheck();
    this.see(this.index);
    const { found } = this.index;
    if (found?.kind !== 'file' || folderStamp(this.path).kindOf('package.json')) return undefined;
    return found.path === mainFile() ? undefined : found.path;
  }

  read(): unknown {
    const file = this.file();
    return file === undefined ? this.handleFor('object') : this.exportsOf(file);
  }

  /** The index's exports, if there are any to put before the entries. */
  exports(): object | undefined {
    const file = this.file();
    const exports = file === undefined ? undefined : this.exportsOf(file);
    return isObject(exports) ? exports : undefined;
  }

  names(): string[] {
    this.see(folderStamp(this.path));
    return entryNames(this.path);
  }

  lists(name: string): boolean {
    this.see(folderStamp(this.path));
    return isListed(this.path, name);
  }

  entry(name: string): unknown {
    if (!isEntryName(name)) return undefined;
    let lookup = this.named.get(name);
    if (!lookup) this.named.set(name, (lookup = lookups.name(join(this.path, name))));
    // However seldom the options say to look, a name is not called missing on old knowledge.
    if (lookup.read() === undefined) lookup.readFresh();
    dependOnInput(lookup);
    if (!lookup.found && lookup.problem) throw lookup.problem;
    return lookup.found && handleOn(lookup.found);
  }

  handleFor(kind: Kind): object {
    return (this.handles[kind] ??= createHandle(
      kind,
      this,
      (self) => traps(this, self),
      (options) => show(this, options),
    ));
  }

  private exportsOf(file: string): unknown {
    return (this.last = liveModule(file).exports());
  }

  private see(fact: Input): void {
    fact.read();
    dependOnInput(fact);
  }
}

const folderAt = memoize((dir) => new Folder(dir));

export function handleOn({ kind, path }: Entry): unknown {
  return kind === 'file' ? moduleHandle(path) : namespaceHandle(path);
}

/** The handle on the folder `dir`, a real path. If the folder acts as its index, that is loaded now. */
function namespaceHandle(dir: string): unknown {
  const stamp = folderStamp(dir);
  if (stamp.read() === undefined && stamp.error) throw unreadable(dir, stamp.error);
  const folder = folderAt(dir);
  const file = folder.file();
  if (file === undefined) return folder.handleFor('object');
  const exports = liveModule(file).exports(isObject);
  return isObject(exports) ? folder.handleFor(kindOf(exports)) : exports;
}

/** The index that the folder `dir` acts as, if any. It runs nothing. */
export function indexOf(dir: string): string | undefined {
  return folderAt(dir).file();
}

/** The file or folder at `text`, as of now. It runs nothing. */
export function entryAt(base: () => string, text: string): Entry {
  const lookup = pathLookup(base, text);
  lookup.readFresh();
  dependOnInput(lookup);
  return assertFound(lookup);
}

/** A namespace's names, without running anything: not even its index. */
export function namesIn(namespace: unknown): string[] {
  const info = handleInfo(namespace);
  if (!(info instanceof Folder)) return [];
  info.file();
  return info.names();
}

/** What every object or function inherits does not hide an entry such as `call.js`. */
function offers(exports: object, key: PropertyKey): boolean {
  if (Object.hasOwn(exports, key)) return true;
  return key in exports && !(key in (typeof exports === 'function' ? Function.prototype : Object.prototype));
}

function traps(folder: Folder, self: () => object): ProxyHandler<object> {
  const forward = forwardingTraps(folder, self);
  const lists = (key: string | symbol): key is string => typeof key === 'string' && folder.lists(key);
  const requireIndex = (): void => {
    if (folder.exports()) return;
    const message = `${displayPath(folder.path)} is a folder with no index to act as. Change its files, or use a module's handle.`;
    throw new RelmodError('RELMOD_HANDLE', message);
  };
  const writing = <Args extends unknown[]>(trap: (...args: Args) => boolean) => {
    return (...args: Args): boolean => {
      requireIndex();
      return trap(...args);
    };
  };

  return {
    ...forward,
    get(_target, key) {
      if (typeof key === 'string' && PATH_KEY.test(key)) {
        return handleOn(entryAt(() => folder.path, pathText('A namespace', key)));
      }
      const exports = folder.exports();
      if (exports && (typeof key === 'symbol' || offers(exports, key))) return readProperty(exports, key);
      if (typeof key === 'symbol') return key === Symbol.toPrimitive ? () => `[namespace ${folder.path}]` : undefined;
      const entry = folder.entry(key);
      return entry === undefined && exports ? readProperty(exports, key) : entry;
    },
    has: (target, key) => (folder.exports() !== undefined && forward.has(target, key)) || lists(key),
    ownKeys(target) {
      const own = folder.exports() ? Array.from(forward.ownKeys(target)) : Array.isArray(target) ? ['length'] : [];
      return [...new Set([...own, ...folder.names()])];
    },
    getOwnPropertyDescriptor(target, key) {
      const own = folder.exports() && forward.getOwnPropertyDescriptor(target, key);
      if (own || (key === 'length' && Array.isArray(target))) return own ?? { value: 0, writable: true };
      // A getter, so that listing a folder runs none of its entries.
      return lists(key) ? { get: () => folder.entry(key), enumerable: true, configurable: true } : undefined;
    },
    getPrototypeOf(target) {
      return folder.exports() ? forward.getPrototypeOf(target) : Object.prototype;
    },
    set: writing(forward.set),
    defineProperty: writing(forward.defineProperty),
    deleteProperty: writing(forward.deleteProperty),
    setPrototypeOf: writing(forward.setPrototypeOf),
    apply(target, thisArg, args) {
      requireIndex();
      return forward.apply(target, thisArg, args) as unknown;
    },
  };
}

function show(folder: Folder, options: InspectOptionsStylized): string {
  const exports = folder.exports();
  const names = inspect(folder.names(), options);
  const head = options.stylize(`[namespace ${inspect(folder.path)}]`, 'special');
  return exports ? `${head} ${inspect(exports, options)} ${names}` : `${head} ${names}`;
}
