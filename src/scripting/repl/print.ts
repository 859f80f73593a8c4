/** How the REPL prints a result or an error. */
import repl, { type REPLServer } from 'node:repl';
import { types } from 'node:util';
import { codeOf } from '../../common/errors';
import { isRelmodFile } from '../../files/tracked';
import { isFrame, parseLocation, stackLines } from '../../parse/stack';
import { prompt } from '../prompt';

const write: (value: unknown) => string = repl.writer;

export function wrapWriter(server: REPLServer): void {
  const writer = (value: object): string => {
    const forms = prompt.input?.printedForms;
    try {
      return print(forms?.has(value) ? forms.get(value) : value);
    } catch (error) {
      // Printing a handle loads its module. If that threw here, Node would not show the next prompt.
      return `Uncaught ${print(error)}`;
    }
  };
  // The plain REPL previews a value with these options while it is being typed. They keep that from reloading a handle.
  const options = { ...repl.writer.options, customInspect: false, showProxy: true };
  Object.assign(server, { writer: Object.assign(writer, { options }) });
}

/** The frames of relmod and of Node's loader only show how a handle reached the user's code. */
function isInternalFrame(line: string): boolean {
  const file = isFrame(line) ? parseLocation(line)?.file : undefined;
  return file !== undefined && (isRelmodFile(file) || /^node:(internal\/modules\/|diagnostics_channel)/.test(file));
}

/** Prints an error without its internal frames. The error itself keeps its whole stack. */
function print(value: unknown): string {
  if (!types.isNativeError(value) || typeof value.stack !== 'string') return write(value);
  const { stack } = value;
  const lines = stackLines(value).filter((line) => !isInternalFrame(line));
  // relmod's own errors say everything in their message.
  if (!lines.some(isFrame) && /^(RELMOD_|MODULE_NOT_FOUND)/.test(String(codeOf(value)))) return lines.join('\n');
  Reflect.set(value, 'stack', lines.join('\n'));
  try {
    return write(value);
  } finally {
    Reflect.set(value, 'stack', stack);
  }
}
