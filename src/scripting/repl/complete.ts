/** Tab completion of `lib.a.b` and `lib['my-`, where the chain leads through a handle. */
import type { CompleterResult } from 'node:readline';
import { types } from 'node:util';
import { runInThisContext } from 'node:vm';
import { handleInfo, isObject } from '../../handles/registry';
import { site } from '../public';

const WORD = String.raw`[\p{ID_Start}$_][\p{ID_Continue}$]*`;
const STEP = String.raw`\??\.(${WORD})|\['([^'\\]*)'\]|\["([^"\\]*)"\]`;
const OPEN = String.raw`\??\.(?<word>${WORD})?|\[(?<quote>['"])(?<text>[^'"\\]*)`;
const CHAIN = new RegExp(
  String.raw`(?<![\p{ID_Continue}$]|(?<!\.\.)\.)(?<root>${WORD})(?<steps>(?:${STEP})*)(?:${OPEN})$`,
  'u',
);
const IS_WORD = new RegExp(`^${WORD}$`, 'u');
/** The pattern is tried at every start, so a long pasted line must not reach it whole. */
const LONGEST = 500;

const isLive = (value: unknown): boolean => handleInfo(value) !== undefined || value === site;

/** `undefined` where no handle is involved. */
export function completeHandle(line: string): CompleterResult | undefined {
  const match = CHAIN.exec(line.slice(-LONGEST));
  if (!match?.groups) return undefined;
  const [typed] = match;
  const { root = '', steps = '', word, quote, text } = match.groups;
  let live = false;
  try {
    // A `const` in the REPL is no property of the global object.
    let value: unknown = runInThisContext(root);
    for (const step of steps.matchAll(new RegExp(STEP, 'gu'))) {
      live ||= isLive(value);
      value = member(value, step[1] ?? step[2] ?? step[3] ?? '');
    }
    if (!(live ||= isLive(value))) return undefined;

    const start = word ?? text ?? '';
    const head = typed.slice(0, typed.length - start.length);
    const fits = (key: string): boolean => key.startsWith(start) && (quote ? !key.includes(quote) : IS_WORD.test(key));
    return [
      keysOf(value)
        .filter(fits)
        .map((key) => `${head}${key}${quote ? `${quote}]` : ''}`),
      typed,
    ];
  } catch {
    // A module that is broken just now has nothing to offer, and its error belongs to the access that runs it.
    return live ? [[], typed] : undefined;
  }
}

/** Completion runs at each key press, so it must not run the user's getters. */
function member(holder: unknown, key: string): unknown {
  if (isLive(holder)) return Reflect.get(holder as object, key);
  for (const layer of layersOf(holder)) {
    const found = Object.getOwnPropertyDescriptor(layer, key);
    // Compiled ES modules, such as relmod, have a getter for each export.
    if (found) return found.get && Object.hasOwn(layer, '__esModule') ? found.get.call(holder) : found.value;
  }
  return undefined;
}

function keysOf(value: unknown): string[] {
  const common = (key: string): boolean => /^(constructor|arguments|caller|__esModule)$|^\d+$/.test(key);
  const keys = layersOf(value).flatMap((layer) => Object.getOwnPropertyNames(layer));
  // A name can hold control characters, which must not reach the terminal.
  return [...new Set(keys)].filter((key) => !common(key) && !/\p{Cc}/u.test(key)).sort();
}

/** A value and its prototypes, short of the one that all objects share. */
function layersOf(value: unknown): object[] {
  const layers: object[] = [];
  let layer: unknown = value == null ? null : Object(value);
  while (isObject(layer) && layer !== Object.prototype && (isLive(layer) || !types.isProxy(layer))) {
    layers.push(layer);
    layer = Object.getPrototypeOf(layer);
  }
  return layers;
}
