/** Names each variable of the REPL that holds an instance of a class which a reload has replaced. */
import { types } from 'node:util';
import { displayPath, log } from '../../common/messages';
import { options } from '../../common/options';
import { readSource } from '../../files/stamp';
import { isObject } from '../../handles/registry';
import { type Instance, instancesInUse, liveModule } from '../../reload';
import { typedValue } from './redeclare';

/** The module that defined each class, or `undefined` if it came from a package or the prompt. */
const definers = new WeakMap<object, Instance | undefined>();
/** The object that each variable held when it was last reported. */
const reported = new Map<string, WeakRef<object>>();

/**
 * Call before and after each input. Afterwards is the time to find the module of a new variable's class, because an edit
 * may have replaced that module by the next input.
 */
export function reportOldObjects(): void {
  const checked = new Set<Instance>();
  const isReplaced = (definer: Instance): boolean => {
    // Calling a method of an old object passes through no handle, so nothing else would notice the edit.
    if (options.check !== 'manual' && !checked.has(definer)) liveModule(definer.file).check();
    checked.add(definer);
    return definer.state !== 'live';
  };
  for (const name of Object.keys(globalThis)) {
    const object = objectIn(name);
    if (!isObject(object) || reported.get(name)?.deref() === object) continue;
    const old = classesOf(object).find(({ definer }) => isReplaced(definer));
    if (!old) continue;
    reported.set(name, new WeakRef(object));
    const file = displayPath(old.definer.file);
    log(`${name} holds an old ${old.className}, from before ${file} was reloaded. Create it again.`);
  }
}

/** The value of a variable or, for an array, its first item. */
function objectIn(name: string): unknown {
  const value = typedValue(name);
  return !types.isProxy(value) && Array.isArray(value) && value.length > 0 ? value[0] : value;
}

/** The name and the module of the object's class, and of the classes that it extends. */
function classesOf(object: object): { className: string; definer: Instance }[] {
  const prototype: unknown = types.isProxy(object) ? null : Object.getPrototypeOf(object);
  if (!isObject(prototype) || types.isProxy(prototype)) return [];
  const type: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  if (typeof type !== 'function') return classesOf(prototype);
  if (!definers.has(type)) definers.set(type, findDefiner(type));
  const definer = definers.get(type);
  const own = definer ? [{ className: type.name || 'object', definer }] : [];
  return [...own, ...classesOf(prototype)];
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
