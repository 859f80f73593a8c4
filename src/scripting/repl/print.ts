/** Shortens what the REPL prints for some values. The values themselves, as in `_` and `_error`, stay whole. */
import { types } from 'node:util';
import { codeOf } from '../../common/errors';
import { isRelmodFile } from '../../files/tracked';
import { isFrame, parseLocation, stackLines } from '../../parse/stack';

/** What to print in place of each result that the current input has produced. */
let printedForms = new WeakMap<object, unknown>();

/** Makes the REPL print `form` if the current input evaluates to `result`. */
export function printAs(result: object, form: unknown): void {
  printedForms.set(result, form);
}

/** Call before each input runs. */
export function forgetPrintedForms(): void {
  printedForms = new WeakMap();
}

/** Formats `value` with `write`, which is the REPL's own writer. */
export function print(value: unknown, write: (value: unknown) => string): string {
  if (printedForms.has(value as object)) return write(printedForms.get(value as object));
  if (!types.isNativeError(value) || typeof value.stack !== 'string') return write(value);
  const { stack } = value;
  const lines = stackLines(value).filter((line) => !isOwnFrame(line));
  // relmod's own errors say everything in their message.
  if (!lines.some(isFrame) && /^(RELMOD_|MODULE_NOT_FOUND)/.test(String(codeOf(value)))) return lines.join('\n');
  Reflect.set(value, 'stack', lines.join('\n'));
  try {
    return write(value);
  } finally {
    Reflect.set(value, 'stack', stack);
  }
}

/** The frames of relmod and of Node's loader only show how a handle reached the user's code. */
function isOwnFrame(line: string): boolean {
  const file = (isFrame(line) && parseLocation(line)?.file) || '';
  return isRelmodFile(file) || /^node:(internal\/modules\/|diagnostics_channel)/.test(file);
}
