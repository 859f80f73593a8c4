/** Keeps the names that `imp` bound at the prompt up to date: before each input, they get the current exports. */
import { messageOf } from '../../common/errors';
import { displayPath, log } from '../../common/messages';
import { isTracked } from '../../files/tracked';
import { parseLocation, stackLines } from '../../parse/stack';
import { escapeRegExp } from '../../parse/text';
import { type Binding, define, onBindAtPrompt } from '../bind';

interface Followed extends Pick<Binding, 'value' | 'read'> {
  /** Why the last attempt to read it failed. */
  problem?: string;
}

const followed = new Map<string, Followed>();

export function followImports(): void {
  onBindAtPrompt(({ name, value, read }) => followed.set(name, { value, read }));
}

export function bindImportsAgain(input: string): void {
  for (const [name, binding] of followed) {
    const descriptor = Object.getOwnPropertyDescriptor(globalThis, name);
    const isUntouched = descriptor !== undefined && 'value' in descriptor && Object.is(descriptor.value, binding.value);
    if (isUntouched) bindAgain(name, binding, input);
    else followed.delete(name);
  }
}

/** A name whose module is broken becomes `undefined` until that is fixed, so that it never runs old code. */
function bindAgain(name: string, binding: Followed, input: string): void {
  try {
    binding.value = binding.read();
    binding.problem = undefined;
  } catch (error) {
    const problem = `${placeOf(error)}${messageOf(error)}`;
    const isUsed = new RegExp(`(?<![\\w$.])${escapeRegExp(name)}(?![\\w$])`).test(input);
    if (isUsed || problem !== binding.problem) log(`${name} is undefined until this is fixed: ${problem}`);
    binding.value = undefined;
    binding.problem = problem;
  }
  define(globalThis, name, binding.value);
}

/** The first file and line of the user's own in the error's stack, such as `stats.js:3: `. */
function placeOf(error: unknown): string {
  const place = stackLines(error)
    .map(parseLocation)
    .find((each) => each && isTracked(each.file));
  return place ? `${displayPath(place.file)}:${place.line}: ` : '';
}
