/** Reads the keys of watch mode: single keys from a terminal, or lines from a pipe. */
import { type Interface, type Key as Keypress, createInterface, emitKeypressEvents } from 'node:readline';

export type Key =
  | { name: 'all' | 'failed' | 'rerun' | 'help' | 'quit' | 'interrupt' }
  /** Without a `pattern`, the filter is removed. */
  | { name: 'filter'; of: 'file' | 'test'; pattern: RegExp | undefined };

export const KEYS_HELP = `  a      Run all specs, and remove the filters
  f      Run only the tests that failed
  p      Filter by file name
  t      Filter by test name
  Enter  Repeat the last run, with any affected specs that have not run
  h      Show this help
  q      Quit
`;

/** `rs` is the command that restarts a run in `mocha --watch`. `\x04` is Ctrl+D and `\x03` is Ctrl+C. */
const NAMES = new Map<string, Exclude<Key['name'], 'filter'> | 'file' | 'test'>([
  ['a', 'all'],
  ['rs', 'all'],
  ['f', 'failed'],
  ['p', 'file'],
  ['t', 'test'],
  ['', 'rerun'],
  ['h', 'help'],
  ['q', 'quit'],
  ['\x04', 'quit'],
  ['\x03', 'interrupt'],
]);
const CLEAR_LINE = '\r\x1b[K';

/** The end of the input does not quit. */
export function onKey(listener: (key: Key) => void): void {
  const { stdin } = process;
  /** A filter's pattern follows its key, as in `p user`. */
  const onLine = (line: string): void => {
    const [, word = '', text = ''] = /^(\S*)\s*(.*)$/s.exec(line.trim()) ?? [];
    const name = NAMES.get(word.toLowerCase());
    if (name === 'file' || name === 'test') listener({ name: 'filter', of: name, pattern: patternOf(text) });
    else if (name) listener({ name });
  };
  stdin.on('error', () => {});
  if (stdin.isTTY) return readTerminal(onLine);
  const lines = createInterface(stdin);
  lines.on('line', onLine).on('error', () => {});
}

/** Each key is a line, except that a filter's key opens a prompt for the rest of it. */
function readTerminal(onLine: (line: string) => void): void {
  const { stdin, stderr } = process;
  let prompt: Interface | undefined;
  const readKeys = (): void => {
    if (prompt) stderr.write(CLEAR_LINE);
    prompt = undefined;
    stdin.setRawMode(true);
    stdin.resume();
  };
  const askForPattern = (key: string): void => {
    // Ctrl+C and Ctrl+D close it too.
    prompt = createInterface({ input: stdin, output: stderr, terminal: true }).on('close', readKeys);
    prompt.question(`Pattern for ${NAMES.get(key)} names (empty for all, Esc cancels): `, (text) => {
      prompt?.close();
      onLine(`${key} ${text}`);
    });
  };
  emitKeypressEvents(stdin);
  stdin.on('keypress', (_text, { name, sequence = '' }: Keypress) => {
    if (prompt && name === 'escape') return prompt.close();
    // As a line, a space would be empty, and so mean Enter.
    if (prompt || name === 'space' || name === 'tab') return;
    if (sequence === 'p' || sequence === 't') askForPattern(sequence);
    else onLine(sequence);
  });
  readKeys();
}

/** A pattern that is not a valid regular expression is taken as plain text. */
function patternOf(text: string): RegExp | undefined {
  try {
    return text === '' ? undefined : new RegExp(text, 'i');
  } catch {
    return new RegExp(escapeRegExp(text), 'i');
  }
}

/** Makes `text` match only itself in a regular expression. */
export const escapeRegExp = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
