/** Namespaces: handles on folders. A namespace exposes its index's exports first, then its files and subfolders. */
import { join, sep } from 'node:path';
import { type InspectOptionsStylized, inspect } from 'node:util';
import { RelmodError, notFound, unreadable } from '../common/errors';
import { memoize } from '../common/memoize';
import { displayPath } from '../common/messages';
import { pathText } from '../common/paths';
import { beginCheck } from '../files/change-source';
import type { Input, InputValue } from '../files/input';
import type { Entry } from '../files/lookup';
import { folderStamp } from '../files/stamp';
import { mainFile } from '../loader/node';
import { CheckSchedule, dependOnInput, liveModule } from '../reload';
import type { Resolution } from '../resolve/resolution';
import { type EntryLookup, entryNames, isEntryName, isListed, lookups, pathLookup } from './entries';
import { forwardingTraps, handleOfKind, hasExport, kindOf, readProperty } from './forward';
import { moduleHandle, spellingIn, usualFile } from './module';
import { type HandleInfo, type Kind, isObject } from './registry';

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

/** A key that is a path: `./a`, `../a`, `~/a`, `/a`, and on Windows `c:/a`. */
const PATH_KEY = sep === '/' ? /^(\.{1,2}|~)?[\\/]/ : /^(\.{1,2}|~|[a-z]:)?[\\/]/i;
/** `await`, `JSON.stringify` and compiled imports read these from any object, which must not load a package. */
export const PROBED_KEYS = ['then', 'toJSON', '__esModule'];

class Folder implements HandleInfo {
  readonly path: string;
  readonly isNamespace = true;
  readonly handles: Partial<Record<Kind, object>> = {};
  last: unknown = undefined;
  /** The package's `main`. Set once the folder has been asked for as `require` would be, as in `use('./pkg')`. */
  main: Resolution | undefined = undefined;
  private readonly schedule = new CheckSchedule();
  private readonly index: EntryLookup;

  constructor(dir: string) {
    this.path = dir;
    this.index = lookups.name(join(dir, 'index'));
  }

  /**
   * Checks for changes if a check is due, and returns the folder's index file. The index is ignored if the folder has a
   * package.json or the index is the main script, because loading it could start a whole app.
   */
  indexFile(): string | undefined {
    if (this.schedule.isDue()) beginCheck();
    this.track(this.index);
    const { found } = this.index;
    if (found?.kind !== 'file' || this.isPackage) return undefined;
    const file = usualFile(found.path);
    return file === mainFile() ? undefined : file;
  }

  read(): unknown {
    const file = this.indexFile();
    if (file === undefined) return handleOfKind('object', this);
    this.last = liveModule(file).exports();
    return this.last;
  }

  /** The index's exports, if the folder has an index that exports an object or a function. */
  exports(): object | undefined {
    const exports = this.read();
    // With no index, `read` gives the folder's own handle.
    return isObject(exports) && exports !== this.handles.object ? exports : undefined;
  }

  /** The package's `main` is loaded only for a name that the folder lacks. */
  exportOfMain(name: string): unknown {
    if (!this.main || PROBED_KEYS.includes(name) || name in Object.prototype) return undefined;
    const file = this.isPackage && this.track(this.main);
    if (!file || usualFile(file) === mainFile()) return undefined;
    this.last = liveModule(usualFile(file)).exports();
    return isObject(this.last) ? readProperty(this.last, name) : undefined;
  }

  names(): string[] {
    this.track(folderStamp(this.path));
    return entryNames(this.path);
  }

  /** The handle on the module or folder `name`, if there is one. */
  entry(name: string): unknown {
    if (!isEntryName(name)) return undefined;
    const lookup = lookups.name(join(this.path, name));
    // Check the disk before reporting a name as missing, even if the `check` option says that no check is due.
    if (lookup.read() === undefined) lookup.readFresh();
    dependOnInput(lookup);
    lookup.forgetIfMissing();
    if (!lookup.found && lookup.problem) throw lookup.problem;
    return lookup.found && handleOn(lookup.found);
  }

  traps(): ProxyHandler<object> {
    const noExports: object = Object.create(null);
    const forward = forwardingTraps(this, () => this.exports() ?? noExports);
    const lists = (key: string | symbol): key is string =>
      typeof key === 'string' && this.track(folderStamp(this.path)) !== undefined && isListed(this.path, key);
    /** Wraps a trap that only makes sense for a folder with an index, such as writing or calling. */
    const needsIndex = <Args extends unknown[], Result>(trap: (...args: Args) => Result) => {
      return (...args: Args): Result => {
        if (this.exports()) return trap(...args);
        const message = `${displayPath(this.path)} is a folder, and has no index module to call or change. Use a handle on one of its files.`;
        throw new RelmodError('RELMOD_HANDLE', message);
      };
    };

    return {
      ...forward,
      get: (_target, key) => {
        if (typeof key === 'string' && PATH_KEY.test(key)) {
          return handleOn(entryAt(() => this.path, pathText('A namespace', key)));
        }
        const exports = this.exports(); // This also begins the check that `entry` relies on.
        if (exports && (typeof key === 'symbol' || hasExport(exports, key))) return readProperty(exports, key);
        if (typeof key === 'symbol') return key === Symbol.toPrimitive ? () => `[namespace ${this.path}]` : undefined;
        const entry = this.entry(key);
        if (entry !== undefined) return entry;
        return exports ? readProperty(exports, key) : this.exportOfMain(key);
      },
      has: (target, key) => forward.has(target, key) || lists(key),
      ownKeys: (target) => [...new Set([...Array.from(forward.ownKeys(target)), ...this.names()])],
      getOwnPropertyDescriptor: (target, key) => {
        const own = forward.getOwnPropertyDescriptor(target, key);
        if (own) return own;
        // A getter, so that listing a folder does not load its modules.
        return lists(key) ? { get: () => this.entry(key), enumerable: true, configurable: true } : undefined;
      },
      getPrototypeOf: (target) => (this.exports() ? forward.getPrototypeOf(target) : Object.prototype),
      set: needsIndex(forward.set),
      defineProperty: needsIndex(forward.defineProperty),
      deleteProperty: needsIndex(forward.deleteProperty),
      setPrototypeOf: needsIndex(forward.setPrototypeOf),
      apply: needsIndex(forward.apply),
    };
  }

  show(options: InspectOptionsStylized): string {
    const exports = this.exports();
    const head = options.stylize(`[namespace ${inspect(this.path)}]`, 'special');
    return [head, exports && inspect(exports, options), inspect(this.names(), options)].filter(Boolean).join(' ');
  }

  private get isPackage(): boolean {
    return folderStamp(this.path).entries.has('package.json');
  }

  /** Reads `input`, and makes the modules that are loading depend on it. */
  private track(input: Input): InputValue {
    input.read();
    dependOnInput(input);
    return input.value;
  }
}

const folders = memoize((dir) => new Folder(dir));
const usualFolder = spellingIn(folders.all);
export const folderAt = (dir: string): Folder => folders(usualFolder(dir));

/** The handle on a file or a folder, whose path must be a real one. Loads the file, or the folder's index if it uses one. */
export function handleOn({ kind, path }: Entry): unknown {
  if (kind === 'file') return moduleHandle(path);
  const stamp = folderStamp(path);
  if (stamp.read() === undefined && stamp.error) throw unreadable(path, stamp.error);
  const folder = folderAt(path);
  const file = folder.indexFile();
  if (file === undefined) return handleOfKind('object', folder);
  const exports = liveModule(file).exports({ isForHandle: true });
  return isObject(exports) ? handleOfKind(kindOf(exports), folder) : exports;
}

/** Reads `input` from the disk, and records it as a dependency of the module that is loading. */
export function readAndDepend(input: Input): InputValue {
  const value = input.readFresh();
  dependOnInput(input);
  return value;
}

/** Finds the file or folder at the path `text` without loading it, or throws. A relative path starts at `base()`. */
export function entryAt(base: () => string, text: string): Entry {
  const lookup = pathLookup(base, text);
  readAndDepend(lookup);
  lookup.forgetIfMissing();
  const { found: entry, problem, path } = lookup;
  if (!entry) throw problem ?? notFound(`Cannot find a module or a folder at ${path}. Check the path, or create it.`);
  return { ...entry, path: entry.kind === 'file' ? usualFile(entry.path) : usualFolder(entry.path) };
}
