/** Keeps the REPL's names from `imp` up to date. */
import { messageOf } from '../../common/errors';
import { displayPath, log } from '../../common/messages';
import { isTracked } from '../../files/tracked';
import { handleInfo } from '../../handles/registry';
import { parseLocation, stackLines } from '../../parse/stack';
import { type Binding, boundAtPrompt } from '../bindings';
import { define } from '../globals';

/** A name that is not a property: `a` and `c` in `a.b(c)`. */
const VARIABLE = /(?<![\p{ID_Continue}$.])[\p{ID_Continue}$]+/gu;

/** Why each name could not be read, the last time that it was tried. */
const problems = new WeakMap<Binding, string>();

/** Gives each name the current export before `input` runs. While its module is broken, a name is `undefined`. */
export function bindImportsAgain(input: string): void {
  for (const binding of boundAtPrompt()) {
    // A handle follows edits by itself, and reading it here would run its module before it is needed.
    if (handleInfo(binding.value)) continue;
    try {
      binding.value = binding.read();
      problems.delete(binding);
    } catch (error) {
      binding.value = undefined;
      report(binding, error, input);
    }
    define(globalThis, binding.name, binding.value);
  }
}

/** Prints a problem when it is new, and again whenever the input uses the name. */
function report(binding: Binding, error: unknown, input: string): void {
  const places = stackLines(error).map(parseLocation);
  const place = places.find((each) => each && isTracked(each.file));
  const problem = (place ? `${displayPath(place.file)}:${place.line}: ` : '') + messageOf(error);
  const isUsed = input.match(VARIABLE)?.includes(binding.name);
  if (isUsed || problem !== problems.get(binding)) log(`${binding.name} is undefined until this is fixed: ${problem}`);
  problems.set(binding, problem);
}
