/** Finds the specs that leave something behind for later specs, such as a stub, a global or an assertion plugin. */
import { types } from 'node:util';
import { isObject } from '../../../handles/registry';
import { isPath } from '../../../resolve/resolution';
import { LANGUAGE_TYPES, MOCHA_GLOBALS } from '../global-state';

// Captured now, because specs stub them.
const { ownKeys, getOwnPropertyDescriptor, getPrototypeOf } = Reflect;
const { is } = Object;
const { toString } = Function.prototype;

const BUILT_IN_MODULES = ['fs', 'fs/promises', 'os', 'child_process'];
/** An index of more modules than this would take too long to compare after every spec. */
const MAX_NESTED = 100;

type Key = string | symbol;

/** Which changes count. Data in a module is its working state, and changes in most specs. */
type Rule = 'any change' | 'added or replaced functions' | 'replaced functions';

interface Watched {
  name: string;
  rule: Rule;
  properties: Property[];
}

/** For an accessor, `value` is the getter. */
interface Property {
  key: Key;
  value: unknown;
  isAccessor: boolean;
}

export class Leftovers {
  /** For each spec, the name of the first thing that it left changed, such as `Math.max`. */
  readonly bySpec: Record<string, string> = {};
  private readonly watched = new Map<object, Watched>();

  constructor() {
    require('node:worker_threads'); // It replaces `process.chdir` as it loads, which must not be blamed on a spec.
    this.watch(globalThis, 'globalThis', 'any change');
    this.watch(process.env, 'process.env', 'any change');
    const { stdout, stderr } = process;
    for (const [name, object] of Object.entries({ Math, JSON, console, process, stdout, stderr }))
      this.watch(object, name, 'replaced functions');
    for (const type of LANGUAGE_TYPES) this.watchWithPrototype(type, type.name);
    for (const name of BUILT_IN_MODULES) this.watch(require(`node:${name}`), name, 'replaced functions');
  }

  /** Also watches the objects and classes that the module exports. */
  watchExports(exports: unknown, specifier: string): void {
    const name = `require('${specifier}')`;
    if (!this.watchWithPrototype(exports, name)) return;
    const { properties } = this.watched.get(exports as object) as Watched;
    // A compiled ES module has a getter for each export. Other getters may load code.
    const isCompiled = isPath(specifier) && ownValue(exports as object, '__esModule') === true;
    const exported = properties.map((each) =>
      isCompiled ? { ...each, value: tryToRead(exports as object, each.key) } : each,
    );
    const nested = exported.filter(({ key, value }) => !/^(_|prototype$)/.test(String(key)) && hasMethods(value));
    if (nested.length > MAX_NESTED) return;
    for (const { key, value } of nested) this.watchWithPrototype(value, `${name}.${String(key)}`);
  }

  /**
   * Many packages set globals and patch Node as they load, for their own use, so only their changes to prototypes
   * count. Call this before one loads, and the returned function afterwards.
   */
  beginPackageLoad(): () => void {
    const loading = [...this.watched]
      .filter(([, { rule }]) => rule !== 'added or replaced functions')
      .map(([object, watched]) => {
        const before = isUnchanged(object, watched.properties) ? watched.properties : propertiesOf(object);
        return { object, watched, before };
      });
    return () => {
      for (const { object, watched, before } of loading.filter((each) => !isUnchanged(each.object, each.before))) {
        const [old, now] = [byKey(before), byKey(propertiesOf(object))];
        const isByPackage = ({ key }: Property): boolean => !is(old.get(key)?.value, now.get(key)?.value);
        const kept = watched.properties.filter((property) => !isByPackage(property));
        watched.properties = [...kept, ...[...now.values()].filter(isByPackage)];
      }
    };
  }

  /** Blames `spec`, if there is one, for the changes since the last call. */
  check(spec: string | undefined): void {
    for (const [object, watched] of this.watched) {
      const { name, rule, properties: before } = watched;
      if (isUnchanged(object, before)) continue;
      watched.properties = propertiesOf(object);
      if (spec === undefined) continue;
      const [old, now] = [byKey(before), byKey(watched.properties)];
      const key = [...old.keys(), ...now.keys()].find((each) =>
        matters(object, rule, each, old.get(each), now.get(each)),
      );
      if (key !== undefined) this.bySpec[spec] ??= `${name}.${String(key)}`;
    }
  }

  private watchWithPrototype(object: unknown, name: string): boolean {
    if (!this.watch(object, name, 'replaced functions')) return false;
    this.watch(ownValue(object as object, 'prototype'), `${name}.prototype`, 'added or replaced functions');
    return true;
  }

  private watch(object: unknown, name: string, rule: Rule): boolean {
    if (!isPlainToRead(object) || this.watched.has(object)) return false;
    this.watched.set(object, { name, rule, properties: propertiesOf(object) });
    return true;
  }
}

/** Whether the properties of `value` can be listed quickly, and without running any code. */
function isPlainToRead(value: unknown): value is object {
  return isObject(value) && !types.isProxy(value) && !Array.isArray(value) && !ArrayBuffer.isView(value);
}

/** False for an ordinary function, as opposed to a class or an object. */
function hasMethods(value: unknown): boolean {
  if (!isPlainToRead(value)) return false;
  if (typeof value !== 'function') return true;
  const prototype = ownValue(value, 'prototype');
  return isPlainToRead(prototype) && (ownKeys(prototype).length > 1 || toString.call(value).startsWith('class'));
}

function ownValue(object: object, key: Key): unknown {
  const property = getOwnPropertyDescriptor(object, key);
  return property?.get ?? property?.value;
}

/** In a cycle of imports, a getter may throw because its variable is not set yet. */
function tryToRead(object: object, key: Key): unknown {
  try {
    return Reflect.get(object, key);
  } catch {
    return undefined;
  }
}

function inheritedValue(object: object, key: Key): unknown {
  const parent = getPrototypeOf(object);
  return isPlainToRead(parent) ? (ownValue(parent, key) ?? inheritedValue(parent, key)) : undefined;
}

function propertiesOf(object: object): Property[] {
  return ownKeys(object).map((key) => {
    const { get, value } = getOwnPropertyDescriptor(object, key) ?? {};
    return { key, value: get ?? value, isAccessor: get !== undefined };
  });
}

function byKey(properties: readonly Property[]): Map<Key, Property> {
  return new Map(properties.map((property) => [property.key, property]));
}

/** This runs twice for each spec, so it reads values directly, which is several times faster than by descriptor. */
function isUnchanged(object: object, properties: readonly Property[]): boolean {
  try {
    for (const { key, value, isAccessor } of properties) {
      if (!is(isAccessor ? ownValue(object, key) : (object as Record<Key, unknown>)[key], value)) return false;
    }
    return ownKeys(object).length === properties.length;
  } catch {
    return false; // A value has become a getter that throws.
  }
}

function matters(object: object, rule: Rule, key: Key, before?: Property, after?: Property): boolean {
  if (typeof key === 'symbol' || (object === globalThis && MOCHA_GLOBALS.test(key))) return false;
  // A stub of an inherited method is an added property, and so is the method after `object.method = original`.
  const [old, now] = [before, after].map((property) => (property ? property.value : inheritedValue(object, key)));
  // A getter that has become a value was most likely loaded on first use.
  if (is(old, now) || (before?.isAccessor && after && !after.isAccessor)) return false;
  // Many specs may each call `chai.should()`, which defines the same function anew. Only the first one counts.
  if (summaryOf(old) === summaryOf(now)) return false;
  if (rule === 'any change' || typeof old === 'function') return true;
  return rule === 'added or replaced functions' && typeof now === 'function';
}

function summaryOf(value: unknown): string {
  return typeof value === 'function' ? toString.call(value) : isObject(value) ? 'an object' : String(value);
}
