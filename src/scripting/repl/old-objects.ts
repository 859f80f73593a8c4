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

/** Call before each input, and after it too, while the module of a new variable's class is still the loaded one. */
export function reportOldObjects(): void {
  const checked = new Set<Instance>();
  for (const name of Object.keys(globalThis)) {
    const value = typedValue(name);
    const object: unknown = !types.isProxy(value) && Array.isArray(value) && value.length > 0 ? value[0] : value;
    if (!isObject(object) || reported.get(name)?.deref() === object) continue;
    for (const [className, definer] of classesOf(object)) {
      // Calling a method of an old object passes through no handle, so nothing else would notice the edit.
      if (options.check !== 'manual' && !checked.has(definer)) liveModule(definer.file).evictIfStale();
      checked.add(definer);
      if (definer.state === 'live') continue;
      reported.set(name, new WeakRef(object));
      log(`${name} holds an old ${className}, from before ${displayPath(definer.file)} was reloaded. Create it again.`);
      break;
    }
  }
}

/** The name and the module of the object's class, and of the classes that it extends. */
function classesOf(object: object): [className: string, definer: Instance][] {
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
  const isCompiledFrom = ({ file, module }: Instance): boolean => {
    if (!readSource(file).includes(`class ${type.name}`)) return false;
    return module?.exports === type || [type.name, 'default'].some((key) => module?.exports?.[key] === type);
  };
  return modules.findLast(({ file }) => readSource(file).includes(text)) ?? modules.findLast(isCompiledFrom);
}
