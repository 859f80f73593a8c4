/**
 * Undoes a run's changes to globals and the environment. Changes that cannot safely be undone are only detected, so
 * that the worker can be replaced.
 */
import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe } from 'node:diagnostics_channel';
import { isBuiltin } from 'node:module';
import { dirname, isAbsolute } from 'node:path';
import timers from 'node:timers/promises';
import { patch } from '../../effects/patch';
import { isTracked } from '../../files/tracked';
import { isObject } from '../../handles/registry';
import { cached } from '../../loader/cache';
import { aroundRequires } from '../../loader/wrappers';
import { isPath, resolution } from '../../resolve/resolution';

// Captured now, because a run may leave fake timers installed.
const { setImmediate: nextTurn, setTimeout: pause } = timers;
const { getActiveResourcesInfo } = process;

export const MOCHA_GLOBALS: RegExp =
  /^(x?(describe|context|it|specify)|(before|after)(Each)?|suite(Setup|Teardown)?|test|setup|teardown|run)$/;

/** Polyfills and assertion styles add to these, and to their prototypes. */
export const LANGUAGE_TYPES: readonly { name: string; prototype: unknown }[] = [
  Object,
  Array,
  String,
  Number,
  BigInt,
  Function,
  Promise,
  Date,
  RegExp,
  Map,
  Set,
];
/** Specs replace these whole, as in `process.env = { ...saved }`. */
const PROCESS_VALUES = ['env', 'argv', 'platform'];

type Properties = Map<string | symbol, PropertyDescriptor>;

function propertiesOf(object: object): Properties {
  return new Map(Reflect.ownKeys(object).map((key) => [key, Reflect.getOwnPropertyDescriptor(object, key) ?? {}]));
}

function isSameProperty(a: PropertyDescriptor | undefined, b: PropertyDescriptor | undefined): boolean {
  return a && b ? Object.is(a.value, b.value) && a.get === b.get : a === b;
}

function changedKeys(before: Properties, after: Properties): (string | symbol)[] {
  return [...new Set([...before.keys(), ...after.keys()])].filter(
    (key) => !isSameProperty(before.get(key), after.get(key)),
  );
}

export class GlobalState {
  private readonly cwd = process.cwd();
  private readonly resources: string[];
  /** Objects whose properties are reset to these after each run. */
  private readonly restored = new Map<object, Properties>();
  /** Objects whose functions are only compared with these after each run. */
  private readonly guarded = new Map<object, Properties>();
  /** Before Node 24, each of these slows down every asynchronous call until it is disabled. Using it enables it again. */
  private readonly storages = new Set<AsyncLocalStorage<unknown>>();
  private packagesLoading = 0;
  /**
   * A run defined a property that cannot be removed, or left a global such as `Date` replaced. The package that
   * replaced it may remember that, and not do it again.
   */
  private hasPermanentGlobal = false;

  constructor() {
    void [process.stdout, process.stderr]; // Both open on first use, and must not look like a leak.
    this.resources = getActiveResourcesInfo();
    const language = [Math, JSON, ...LANGUAGE_TYPES, ...LANGUAGE_TYPES.map((type) => type.prototype as object)];
    for (const object of [globalThis, process.env, process.argv, require.extensions, ...language])
      this.restored.set(object, propertiesOf(object));
    for (const object of [process, process.stdout, process.stderr, console]) this.guard(object);
    for (const name of ['fs', 'os', 'child_process']) this.guard(require(`node:${name}`));
    this.watchPackages();
    patch<AsyncLocalStorage<unknown>>(AsyncLocalStorage.prototype, '_enable', (proceed, _args, storage) => {
      if (this.packagesLoading === 0) this.storages.add(storage);
      return proceed();
    });

    const children = new Set<{ kill(): void }>();
    subscribe('child_process', (message) => {
      const child = (message as { process: import('node:child_process').ChildProcess }).process;
      children.add(child.on('exit', () => children.delete(child)));
    });
    // A child process that a spec left running could keep its port from every later run.
    process.on('exit', () => children.forEach((child) => child.kill()));
  }

  /** Makes `isClean` fail if a function of `exports` is replaced and not restored, as by a forgotten stub. */
  private guard(exports: unknown): void {
    if (isObject(exports) && !this.guarded.has(exports)) this.guarded.set(exports, propertiesOf(exports));
  }

  /**
   * A package loads only once, so its changes to globals must survive `restore`. Call this before it loads, and the
   * returned function afterwards.
   */
  beginPackageLoad(): () => void {
    this.packagesLoading++;
    const baselines = [...this.restored, ...this.guarded];
    const snapshots = baselines.map(([object, baseline]) => ({ object, baseline, before: propertiesOf(object) }));
    return () => {
      this.packagesLoading--;
      for (const { object, baseline, before } of snapshots) {
        const after = propertiesOf(object);
        for (const key of changedKeys(before, after)) {
          const property = after.get(key);
          if (property) baseline.set(key, property);
          else baseline.delete(key);
        }
      }
    };
  }

  /** Replaces a function permanently, without `isClean` taking it for a stub. */
  replace<Owner extends object>(owner: Owner, key: keyof Owner & string, value: Owner[typeof key]): void {
    owner[key] = value;
    this.guarded.get(owner)?.set(key, { value });
  }

  /** Returns whether the run leaked a global, not counting mocha's own and those that Node creates lazily. */
  restore(): boolean {
    let leaked = false;
    for (const [object, baseline] of this.restored) {
      for (const key of changedKeys(baseline, propertiesOf(object))) {
        const property = baseline.get(key);
        const isRestored = property
          ? Reflect.defineProperty(object, key, property)
          : Reflect.deleteProperty(object, key);
        // Node's `fetch` adds a symbol that cannot be removed.
        if (typeof key === 'symbol') continue;
        leaked ||= !MOCHA_GLOBALS.test(key) && !property?.get;
        this.hasPermanentGlobal ||=
          !isRestored || (typeof property?.value === 'function' && object !== require.extensions);
      }
    }
    for (const key of PROCESS_VALUES) Reflect.defineProperty(process, key, this.guarded.get(process)?.get(key) ?? {});
    for (const storage of this.storages) storage.disable();
    this.storages.clear();
    process.exitCode = undefined;
    process.chdir(this.cwd);
    return leaked;
  }

  /** Whether the run left no permanent global, stub or open resource behind. */
  async isClean(): Promise<boolean> {
    if (this.hasPermanentGlobal) return false;
    for (const [object, baseline] of this.guarded) {
      for (const [key, { value }] of baseline) {
        if (typeof value === 'function' && Object.getOwnPropertyDescriptor(object, key)?.value !== value) return false;
      }
    }
    // A handle takes a few turns of the event loop to close.
    for (let tries = 0; tries < 12; tries++) {
      if (!this.hasOpenResources()) return true;
      await (tries < 4 ? nextTurn() : pause(2));
    }
    return false;
  }

  /** Keeps the global changes that a package makes as it loads, and guards the exports that the project requires. */
  private watchPackages(): void {
    aroundRequires((specifier, parent, proceed) => {
      // The ESM loader requires a CommonJS file without a parent.
      const from = parent?.filename;
      const byProject = from === undefined || isTracked(from);
      const isOwnFile = byProject && isPath(specifier) && !specifier.includes('node_modules');
      if (this.packagesLoading > 0 || isOwnFile || (!byProject && isAbsolute(specifier))) return proceed();
      const file = isBuiltin(specifier) ? undefined : resolution(from ? dirname(from) : this.cwd, specifier).read();
      if (file !== undefined && isTracked(file)) return proceed();
      const loaded = file !== undefined && !cached(file)?.loaded ? this.beginPackageLoad() : undefined;
      try {
        const exports = proceed();
        if (byProject) this.guard(exports);
        return exports;
      } finally {
        loaded?.();
      }
    });
  }

  private hasOpenResources(): boolean {
    const count = (all: string[], kind: string): number => all.filter((other) => other === kind).length;
    const now = getActiveResourcesInfo();
    return now.some((kind) => kind !== 'Immediate' && count(now, kind) > count(this.resources, kind));
  }
}
