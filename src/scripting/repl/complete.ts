/** Tab completion for property chains that pass through a handle, such as `lib.a.b` or `lib['my-`. */
import type { AsyncCompleter, CompleterResult } from 'node:readline';
import type { REPLServer } from 'node:repl';
import { types } from 'node:util';
import { runInThisContext } from 'node:vm';
import { handleInfo, isObject } from '../../handles/registry';
import { site } from '../site';

const WORD = String.raw`[\p{ID_Start}$_][\p{ID_Continue}$]*`;
/** A finished property: `.a`, `?.a`, `['a']` or `["a"]`. */
const STEP = String.raw`\??\.(${WORD})|\['([^'\\]*)'\]|\["([^"\\]*)"\]`;
/** The property that is being typed: `.`, `.wo` or `['te`. */
const OPEN = String.raw`\??\.(?<word>${WORD})?|\[(?<quote>['"])(?<text>[^'"\\]*)`;
/** A variable, its steps and an open property, at the end of the line. A dot may come before it only in `...`. */
const CHAIN = new RegExp(
  String.raw`(?<![\p{ID_Continue}$]|(?<!\.\.)\.)(?<root>${WORD})(?<steps>(?:${STEP})*)(?:${OPEN})$`,
  'u',
);
const IS_WORD = new RegExp(`^${WORD}$`, 'u');
const NOISE = /^(constructor|arguments|caller|__esModule|\d+)$/;
/** `CHAIN` takes quadratic time, so only the end of a long pasted line is matched. */
const MAX_LINE_LENGTH = 500;

const isLive = (value: unknown): boolean => handleInfo(value) !== undefined || value === site;

/** Since Node 24 the REPL does not complete on a `Proxy`. Complete handles here, and pass other lines to Node. */
export function wrapCompleter(server: REPLServer): void {
  const stock = server.completer as AsyncCompleter;
  const completer: AsyncCompleter = (line, done) => {
    // Completing a property can load a module, so it must wait for Tab. Node also calls this at each key, for its
    // preview, but only Tab pauses the input first.
    if (!(server as { paused?: boolean }).paused && /[.[]/.test(line)) return done(null, [[], line]);
    const result = completeHandle(line);
    return result ? done(null, result) : stock.call(server, line, done);
  };
  Object.assign(server, { completer });
}

/** Returns the completions for `line`, or `undefined` if it involves no handle. */
function completeHandle(line: string): CompleterResult | undefined {
  const match = CHAIN.exec(line.slice(-MAX_LINE_LENGTH));
  if (!match?.groups) return undefined;
  const [typed] = match;
  const { root = '', steps = '', word, quote, text } = match.groups;
  const values: unknown[] = [];
  let keys: string[] = [];
  try {
    // Evaluate the name, because a `const` typed before `install()` is not a property of the global object.
    values.push(runInThisContext(root));
    for (const [, dotted, singleQuoted, doubleQuoted] of steps.matchAll(new RegExp(STEP, 'gu'))) {
      values.push(member(values.at(-1), dotted ?? singleQuoted ?? doubleQuoted ?? ''));
    }
    keys = values.some(isLive) ? keysOf(values.at(-1)) : [];
  } catch {
    // Offer nothing for a broken module. The user sees its error on running the line.
  }
  if (!values.some(isLive)) return undefined;

  const start = word ?? text ?? '';
  const head = typed.slice(0, typed.length - start.length);
  const fits = (key: string): boolean => key.startsWith(start) && (quote ? !key.includes(quote) : IS_WORD.test(key));
  const closing = quote ? `${quote}]` : '';
  return [keys.filter(fits).map((key) => `${head}${key}${closing}`), typed];
}

/** Reads `holder[key]` without running the user's getters, which may have side effects. */
function member(holder: unknown, key: string): unknown {
  if (isLive(holder)) return Reflect.get(holder as object, key);
  if (!isObject(holder) || types.isProxy(holder)) return undefined;
  // Compiled ES modules, such as relmod, have a getter for each export.
  if (Object.hasOwn(holder, '__esModule')) return Reflect.get(holder, key);
  return Object.getOwnPropertyDescriptor(holder, key)?.value;
}

/** The property names of a value and its prototypes, up to `Object.prototype` or a proxy that is not ours. */
function keysOf(value: unknown): string[] {
  if (value == null || value === Object.prototype || (types.isProxy(value) && !isLive(value))) return [];
  const keys = new Set([...Object.getOwnPropertyNames(value), ...keysOf(Object.getPrototypeOf(value))]);
  // A name can hold control characters, which must not reach the terminal.
  return [...keys].filter((key) => !NOISE.test(key) && !/\p{Cc}/u.test(key)).sort();
}
