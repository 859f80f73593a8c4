/** Runs a file's text with an object as its top-level scope. */
import fs from 'node:fs';
import Module from 'node:module';
import { dirname } from 'node:path';
import { compileFunction, constants } from 'node:vm';
import { RelmodError, unreadable } from '../common/errors';
import { decodeText } from '../common/json';
import { displayPath } from '../common/messages';
import { type PathLike, pathText } from '../common/paths';
import { type Namespace, entryAt } from '../handles/namespace';
import { callingDirectory, fileOf } from '../handles/targets';
import { createDetachedModule, requireOf } from '../loader/detached-module';
import { activate, checkImportsFrom, dependOnPath } from '../reload';
import { scopeOf } from './arguments';
import { requireLatest } from './cell-mode';
import { assertSafeToBind, define, warnIfBuiltIn } from './globals';
import { finishBeforePrompt, prompt } from './prompt';

const { readFileSync } = fs;

/**
 * Reads and runs a file with `scope`'s properties as variables. Its top-level declarations are set on `scope`. If the
 * file has top-level `await`, the result is a promise of the scope, so await the call.
 */
export function execfile<Scope extends object = typeof globalThis>(path: PathLike, scope?: Scope): Scope & Namespace;
export function execfile(path: PathLike, given?: object): object {
  activate();
  const scope = scopeOf('execfile', given);
  const file = fileOf('execfile', entryAt(callingDirectory, pathText('execfile', path)));
  dependOnPath(file);
  const { rewriteDeclarations } = require('../parse/declarations') as typeof import('../parse/declarations');
  const { code, declared, functions, isStrict, isAsync } = rewriteDeclarations(sourceOf(file), { filename: file });
  if (/\bimport\s*\(/.test(code)) checkImportsFrom(file);
  const dir = dirname(file);
  const entry = createDetachedModule(file);
  const plain = entry.require.bind(entry);
  entry.require = (specifier: string): unknown => requireLatest(dir, plain, specifier);
  const locals = { require: requireOf(entry), module: entry, exports: entry.exports, __filename: file, __dirname: dir };

  // The declarations are assignments by now, and `with` sends them to the scope. A function stays a local variable, so
  // the opening line hands out a callback that reads those. Strict code cannot contain `with`, but can be inside one.
  const opening = `${isStrict ? "'use strict';" : ''} arguments[0](() => [${functions.join()}]);`;
  const text = `with (this) return ${isAsync ? 'async ' : ''}function () { ${opening}\n${code}\n}`;
  const wrapper = compileFunction(text, Object.keys(locals), {
    filename: file,
    lineOffset: -1, // Hides the opening line from stack traces.
    importModuleDynamically: constants.USE_MAIN_CONTEXT_DEFAULT_LOADER,
  });
  const body: (onStart: unknown) => unknown = wrapper.apply(
    variablesOf(scope, declared, locals),
    Object.values(locals),
  );
  let readFunctions = (): unknown[] => [];
  const copyFunctions = (): void => readFunctions().forEach((f, i) => declare(scope, functions[i] as string, f));
  const result = body.call(entry.exports, (read: () => unknown[]) => {
    readFunctions = read;
    copyFunctions();
  });
  const finish = (): object => {
    copyFunctions(); // Again, because the file may have reassigned a function, as in `f = memoize(f)`.
    // The global object takes hundreds of lines to print.
    if (scope === globalThis) prompt.input?.printedForms.set(scope, undefined);
    return scope;
  };
  return isAsync ? finishBeforePrompt((result as Promise<unknown>).then(finish)) : finish();
}

function declare(scope: object, name: string, value: unknown): void {
  assertSafeToBind('execfile', scope, name, value);
  if (scope === globalThis && value !== Reflect.get(scope, name)) warnIfBuiltIn(name);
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

/** The object for the `with` statement. `locals` (`require`, `module`, …) take priority over the scope. */
function variablesOf(scope: object, declared: ReadonlySet<string>, locals: object): object {
  const isDeclared = (name: string | symbol): name is string => declared.has(name as string);
  // Globals resolve without `with`, and a global function called through it would get the wrong `this`.
  const isInScope = (name: string | symbol): boolean =>
    scope !== globalThis && !Object.hasOwn(locals, name) && name in scope;
  return new Proxy(Object.create(null) as object, {
    has: (_target, name) => isDeclared(name) || isInScope(name),
    get: (_target, name) => (name === Symbol.unscopables ? undefined : Reflect.get(scope, name)),
    set(_target, name, value) {
      if (!isDeclared(name)) return Reflect.set(scope, name, value);
      declare(scope, name, value);
      return true;
    },
  });
}
