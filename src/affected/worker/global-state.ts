/**
 * In the worker: what a run can leave behind in the process. Globals and the environment are put back. What cannot
 * safely be put back is only noticed, and costs a new process.
 */
import { subscribe } from 'node:diagnostics_channel';
import { isBuiltin } from 'node:module';
import { dirname, isAbsolute } from 'node:path';
import timers from 'node:timers/promises';
import { isTracked } from '../../files/tracked';
import { isObject } from '../../handles/registry';
import { cached } from '../../loader/cache';
import { aroundRequires } from '../../loader/wrappers';
import { isPath, resolution } from '../../resolve/resolution';

// Taken now: a run may leave fake timers behind.
const { setImmediate: nextTurn, setTimeout: pause } = timers;
const { getActiveResourcesInfo } = process;

const MOCHA_GLOBALS =
  /^(x?(describe|context|it|specify)|(before|after)(Each)?|suite(Setup|Teardown)?|test|setup|teardown|run)$/;

/** Polyfills and assertion styles add to these, and to their prototypes. */
const TYPES = [Object, Array, String, Number, BigInt, Function, Promise, Date, RegExp, Map, Set];
/** Specs replace these whole, as in `process.env = { ...saved }`. */
const PROCESS_VALUES = ['env', 'argv', 'platform'];

type Properties = Map<string | symbol, PropertyDescriptor>;

function propertiesOf(object: object): Properties {
  const descriptorOf = (key: string | symbol): PropertyDescriptor =>
    Reflect.getOwnPropertyDescriptor(object, key) ?? {};
  return new Map(Reflect.ownKeys(object).map((key) => [key, descriptorOf(key)]));
}

function same(a: PropertyDescriptor | undefined, b: PropertyDescriptor | undefined): boolean {
  return a && b ? Object.is(a.value, b.value) && a.get === b.get : a === b;
}

function differences(before: Properties, after: Properties): (string | symbol)[] {
  return [...new Set([...before.keys(), ...after.keys()])].filter((key) => !same(before.get(key), after.get(key)));
}

export class GlobalState {
  private readonly cwd = process.cwd();
  private readonly resources: string[];
  private readonly restored = new Map<object, Properties>();
  private readonly guarded = new Map<object, Properties>();
  private packagesLoading = 0;
  /** A run defined a property that cannot be removed. */
  private isMarked = false;

  constructor() {
    void [process.stdout, process.stderr]; // Each becomes a resource when first named.
    this.resources = getActiveResourcesInfo();
    const language = [Math, JSON, ...TYPES, ...TYPES.map((type) => type.prototype as object)];
    for (const object of [globalThis, process.env, process.argv, require.extensions, ...language])
      this.restored.set(object, propertiesOf(object));
    for (const object of [process, process.stdout, process.stderr, console]) this.guard(object);
    for (const name of ['fs', 'os', 'child_process']) this.guard(require(`node:${name}`));
    this.watchPackages();

    const children = new Set<{ kill(): void }>();
    subscribe('child_process', (message) => {
      const child = (message as { process: import('node:child_process').ChildProcess }).process;
      children.add(child.on('exit', () => children.delete(child)));
    });
    // A server that a spec left running in another process would hold its port against every later run.
    process.on('exit', () => children.forEach((child) => child.kill()));
  }

  get isLoadingPackage(): boolean {
    return this.packagesLoading > 0;
  }

  /** Watches for functions of a package or built-in that are replaced and not put back, as by a forgotten stub. */
  private guard(exports: unknown): void {
    if (isObject(exports) && !this.guarded.has(exports)) this.guarded.set(exports, propertiesOf(exports));
  }

  /** A package loads once, so what it does meanwhile must outlast the run. Call the returned function when it has loaded. */
  beginPackage(): () => void {
    this.packagesLoading++;
    const baselines = [...this.restored, ...this.guarded].map(([object, baseline]) => ({
      object,
      baseline,
      before: propertiesOf(object),
    }));
    return () => {
      this.packagesLoading--;
      for (const { object, baseline, before } of baselines) {
        const after = propertiesOf(object);
        for (const key of differences(before, after)) {
          const property = after.get(key);
          if (property) baseline.set(key, property);
          else baseline.delete(key);
        }
      }
    };
  }

  /** Replaces a function for good. */
  replace<Owner extends object>(owner: Owner, key: keyof Owner & string, value: Owner[typeof key]): void {
    owner[key] = value;
    this.guarded.get(owner)?.set(key, { value });
  }

  /** Returns whether there was anything to put back, besides mocha's globals and those that Node makes on first use. */
  restore(): boolean {
    let leaked = false;
    for (const [object, baseline] of this.restored) {
      for (const key of differences(baseline, propertiesOf(object))) {
        const property = baseline.get(key);
        const isBack = property ? Reflect.defineProperty(object, key, property) : Reflect.deleteProperty(object, key);
        // Node's `fetch` leaves a symbol for good.
        if (typeof key === 'symbol') continue;
        leaked ||= !MOCHA_GLOBALS.test(key) && !property?.get;
        this.isMarked ||= !isBack;
      }
    }
    for (const key of PROCESS_VALUES) Reflect.defineProperty(process, key, this.guarded.get(process)?.get(key) ?? {});
    process.exitCode = undefined;
    process.chdir(this.cwd);
    return leaked;
  }

  async isClean(): Promise<boolean> {
    if (this.isMarked) return false;
    for (const [object, baseline] of this.guarded) {
      for (const [key, { value }] of baseline) {
        if (typeof value === 'function' && Object.getOwnPropertyDescriptor(object, key)?.value !== value) return false;
      }
    }
    // What has been told to close takes a few turns to do so.
    for (let tries = 0; tries < 12; tries++) {
      if (!this.hasLeftovers()) return true;
      await (tries < 4 ? nextTurn() : pause(2));
    }
    return false;
  }

  private watchPackages(): void {
    aroundRequires((specifier, parent, proceed) => {
      // The ES loader asks for a CommonJS file with no parent.
      const from = parent?.filename;
      const byProject = from === undefined || isTracked(from);
      const isOwnFile = byProject && isPath(specifier) && !specifier.includes('node_modules');
      if (this.isLoadingPackage || isOwnFile || (!byProject && isAbsolute(specifier))) return proceed();
      const file = isBuiltin(specifier) ? undefined : resolution(from ? dirname(from) : this.cwd, specifier).read();
      if (file !== undefined && isTracked(file)) return proceed();
      const loaded = file !== undefined && !cached(file)?.loaded ? this.beginPackage() : undefined;
      try {
        const exports = proceed();
        if (byProject) this.guard(exports);
        return exports;
      } finally {
        loaded?.();
      }
    });
  }

  private hasLeftovers(): boolean {
    const count = (all: string[], kind: string): number => all.filter((other) => other === kind).length;
    const now = getActiveResourcesInfo();
    return now.some((kind) => kind !== 'Immediate' && count(now, kind) > count(this.resources, kind));
  }
}
