/** Runs a file's text with an object as its top-level scope. */
import fs from 'node:fs';
import Module from 'node:module';
import { dirname } from 'node:path';
import { compileFunction, constants } from 'node:vm';
import { RelmodError, messageOf, unreadable } from '../common/errors';
import { decodeText } from '../common/json';
import { displayPath } from '../common/messages';
import { pathText } from '../common/paths';
import { isTracked } from '../files/tracked';
import { entryAt } from '../handles/namespace';
import { callingDirectory, fileOf } from '../handles/targets';
import { createDetachedModule, requireOf, requiredFile } from '../loader/detached-module';
import { type Rewritten, rewriteDeclarations } from '../parse/declarations';
import { activate, dependOnPath, liveModule } from '../reload';
import { scopeOf } from './arguments';
import { assertSafeToBind, define } from './bind';

const { readFileSync } = fs;

export function execfile(path: unknown, given: unknown): object {
  activate();
  const scope = scopeOf('execfile', given);
  const file = fileOf('execfile', entryAt(callingDirectory, pathText('execfile', path)));
  dependOnPath(file);
  const { code, declared, functions, isStrict } = rewrite(sourceOf(file), file);

  const entry = moduleFor(file);
  const place = { __filename: file, __dirname: dirname(file) };
  const own = { require: requireOf(entry), module: entry, exports: entry.exports, ...place };
  // `with` is refused in strict code, but may stand around it. The opening line is numbered 0, to keep the file's own.
  const opening = `${isStrict ? "'use strict';" : ''} arguments[0](() => [${functions.join()}]);`;
  const wrapper = compileFunction(`with (this) return function () { ${opening}\n${code}\n}`, Object.keys(own), {
    filename: file,
    lineOffset: -1,
    importModuleDynamically: constants.USE_MAIN_CONTEXT_DEFAULT_LOADER,
  });
  const body = wrapper.apply(variablesOf(scope, declared, own), Object.values(own)) as (...args: unknown[]) => void;
  let hoisted = (): unknown[] => [];
  const land = (): void => hoisted().forEach((value, index) => declare(scope, functions[index] as string, value));
  body.call(entry.exports, (read: () => unknown[]) => {
    hoisted = read;
    land();
  });
  land(); // The file may have assigned to one, as in `f = memoize(f)`.
  return scope;
}

function declare(scope: object, name: string, value: unknown): void {
  assertSafeToBind('execfile', scope, name, value);
  define(scope, name, value);
}

function sourceOf(file: string): string {
  let text: string;
  try {
    text = decodeText(readFileSync(file));
  } catch (error) {
    throw unreadable(file, error);
  }
  if (!/\.[cm]?ts$/.test(file)) return text;
  const { stripTypeScriptTypes } = Module as { stripTypeScriptTypes?: (code: string) => string };
  if (stripTypeScriptTypes) return stripTypeScriptTypes(text);
  const message = `execfile cannot run ${displayPath(file)} on this Node. Use 22.13 or later for TypeScript.`;
  throw new RelmodError('RELMOD_BAD_ARGUMENT', message);
}

function rewrite(source: string, file: string): Rewritten {
  try {
    return rewriteDeclarations(source);
  } catch (cause) {
    // V8's own error shows the line, as it does for any other file.
    compileFunction(source, [], { filename: file });
    throw new SyntaxError(`execfile cannot read ${file}: ${messageOf(cause)}. Use a handle on it.`, { cause });
  }
}

/** A file that is run again after an edit expects its dependencies to be as new as it is. */
function moduleFor(file: string): NodeJS.Module {
  const entry = createDetachedModule(file);
  const plain = entry.require.bind(entry);
  entry.require = (specifier: string): unknown => {
    const found = typeof specifier === 'string' ? requiredFile(specifier, entry) : undefined;
    if (found !== undefined && isTracked(found)) liveModule(found).exports();
    return plain(specifier);
  };
  return entry;
}

/** What the file's code finds by name. `own` are its `require`, `module` and the like, which no scope hides. */
function variablesOf(scope: object, declared: ReadonlySet<string>, own: object): object {
  const isDeclared = (name: string | symbol): name is string => declared.has(name as string);
  // Globals need no help, and one called through `with` would get the wrong `this`.
  const offers = (name: string | symbol): boolean => scope !== globalThis && !Object.hasOwn(own, name) && name in scope;
  return new Proxy(Object.create(null) as object, {
    has: (_target, name) => isDeclared(name) || offers(name),
    get: (_target, name) => (name === Symbol.unscopables ? undefined : Reflect.get(scope, name)),
    set(_target, name, value) {
      if (!isDeclared(name)) return Reflect.set(scope, name, value);
      declare(scope, name, value);
      return true;
    },
  });
}
