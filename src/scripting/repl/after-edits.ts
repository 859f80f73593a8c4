/** Brings the REPL's variables up to date after an edit, and names those that cannot be. */
import { types } from 'node:util';
import { messageOf } from '../../common/errors';
import { displayPath, log } from '../../common/messages';
import { options } from '../../common/options';
import { readSource } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { handleInfo, isObject } from '../../handles/registry';
import { parseLocation, stackLines } from '../../parse/stack';
import { type Instance, instancesInUse, liveModule } from '../../reload';
import { type Binding, boundAtPrompt } from '../bind';
import { define } from '../globals';
import { typedValue } from './redeclare';

/** A name that is not a property: `a` and `c` in `a.b(c)`. */
const VARIABLE = /(?<![\p{ID_Continue}$.])[\p{ID_Continue}$]+/gu;

/** Why each name from `imp` could not be read, the last time that it was tried. */
const problems = new WeakMap<Binding, string>();
/** The module that defined each class, or `undefined` if it came from a package or the prompt. */
const definers = new WeakMap<object, Instance | undefined>();
/** The object that each variable held when it was last reported. */
const reported = new Map<string, WeakRef<object>>();

/** Gives the names from `imp` the current exports. While its module is broken, a name is `undefined`, never old code. */
export function bindImportsAgain(input: string): void {
  // A handle follows edits by itself, and reading it here would run its module before it is needed.
  for (const binding of boundAtPrompt().filter(({ value }) => !handleInfo(value))) {
    try {
      binding.value = binding.read();
      problems.delete(binding);
    } catch (error) {
      const places = stackLines(error).map(parseLocation);
      const place = places.find((each) => each && isTracked(each.file));
      const problem = (place ? `${displayPath(place.file)}:${place.line}: ` : '') + messageOf(error);
      const isUsed = input.match(VARIABLE)?.includes(binding.name);
      if (isUsed || problem !== problems.get(binding))
        log(`${binding.name} is undefined until this is fixed: ${problem}`);
      problems.set(binding, problem);
      binding.value = undefined;
    }
    define(globalThis, binding.name, binding.value);
  }
}

/**
 * Names each variable that holds an instance of a class which a reload has replaced.
 *
 * Call before an input with `checksDisk`, since calling a method of an old object passes through no handle. Call after
 * it too, while the classes of the new variables are still those of the loaded modules.
 */
export function reportOldObjects({ checksDisk }: { checksDisk: boolean }): void {
  const checked = new Set<Instance>();
  for (const name of Object.keys(globalThis)) {
    const value = typedValue(name);
    const object: unknown = !types.isProxy(value) && Array.isArray(value) && value.length > 0 ? value[0] : value;
    if (!isObject(object) || reported.get(name)?.deref() === object) continue;
    for (const [className, definer] of classesOf(object)) {
      if (checksDisk && options.check !== 'manual' && !checked.has(definer)) liveModule(definer.file).check();
      checked.add(definer);
      if (definer.state === 'live') continue;
      reported.set(name, new WeakRef(object));
      log(`${name} holds an old ${className}, from before ${displayPath(definer.file)} was reloaded. Create it again.`);
      break;
    }
  }
}

/** The name and the module of the object's class, and of the classes that it extends. */
function classesOf(object: object): [string, Instance][] {
  const prototype: unknown = types.isProxy(object) ? null : Object.getPrototypeOf(object);
  if (!isObject(prototype) || types.isProxy(prototype)) return [];
  const type: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  if (typeof type !== 'function') return classesOf(prototype);
  if (!definers.has(type)) definers.set(type, findDefiner(type));
  const definer = definers.get(type);
  return definer ? [[type.name || 'object', definer], ...classesOf(prototype)] : classesOf(prototype);
}

/** The module whose source has the class's text. A compiler changes that text, so a class with its name counts too. */
function findDefiner(type: { name: string }): Instance | undefined {
  const text = Function.prototype.toString.call(type);
  if (text.endsWith('{ [native code] }')) return undefined;
  const modules = instancesInUse().filter(({ state, file }) => state === 'live' && !file.endsWith('.json'));
  const isCompiledFrom = ({ file, module }: Instance): boolean =>
    readSource(file).includes(`class ${type.name}`) && isExported(type, module?.exports);
  return modules.findLast(({ file }) => readSource(file).includes(text)) ?? modules.findLast(isCompiledFrom);
}

function isExported(type: { name: string }, exports: unknown): boolean {
  if (exports === type) return true;
  return isObject(exports) && [type.name, 'default'].some((key) => Reflect.get(exports, key) === type);
}
