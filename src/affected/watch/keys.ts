/** Reads the keys of watch mode: single keys from a terminal, or lines from a pipe. */

export type Key =
  | { name: 'all' | 'failed' | 'rerun' | 'help' | 'quit' | 'interrupt' }
  /** An empty `pattern` removes the filter. */
  | { name: 'files' | 'tests'; pattern: string };

export const KEYS_HELP = `  a      Run all specs, and remove the filters
  f      Run only the tests that failed
  p      Filter by file name
  t      Filter by test name
  Enter  Repeat the last run, with any affected specs that have not run
  h      Show this help
  q      Quit
`;

/** `rs` is the command that restarts a run in `mocha --watch`. `\x04` is Ctrl+D and `\x03` is Ctrl+C. */
const WORDS: Record<string, Key['name']> = {
  a: 'all',
  all: 'all',
  rs: 'all',
  f: 'failed',
  failed: 'failed',
  p: 'files',
  t: 'tests',
  '': 'rerun',
  h: 'help',
  '?': 'help',
  help: 'help',
  q: 'quit',
  quit: 'quit',
  '\x04': 'quit',
  '\x03': 'interrupt',
};

/** One key of a terminal: an escape sequence, as an arrow key sends, or one character. */
// eslint-disable-next-line no-control-regex -- terminals send control characters
const TERMINAL_KEY = /\x1b[[O][\d;]*[A-Za-z~]|[^]/gu;
/** Esc, Ctrl+C and Ctrl+D. */
const CANCEL_KEYS = ['\x1b', '\x03', '\x04'];
const CLEAR_LINE = '\r\x1b[K';

type Listener = (key: Key) => void;

/** The end of the input does not quit. */
export function onKey(listener: Listener): void {
  const { stdin } = process;
  if (stdin.isTTY) stdin.setRawMode(true);
  stdin.setEncoding('utf8').on('error', () => {});
  stdin.on('data', stdin.isTTY ? terminalReader(listener) : pipeReader(listener));
}

function nameOf(word: string): Key['name'] | undefined {
  return Object.hasOwn(WORDS, word.toLowerCase()) ? WORDS[word.toLowerCase()] : undefined;
}

/** A filter's key opens a prompt for its pattern. */
function terminalReader(listener: Listener): (text: string) => void {
  let prompt: { name: 'files' | 'tests'; pattern: string } | undefined;
  const onTerminalKey = (key: string): void => {
    const isEnter = key === '\r' || key === '\n';
    if (!prompt) {
      const name = nameOf(isEnter ? '' : key);
      if (name !== 'files' && name !== 'tests') return name && listener({ name });
      prompt = { name, pattern: '' };
    } else if (isEnter || CANCEL_KEYS.includes(key)) {
      const { name, pattern } = prompt;
      prompt = undefined;
      process.stderr.write(isEnter ? '\n' : CLEAR_LINE);
      return isEnter ? listener({ name, pattern: pattern.trim() }) : undefined;
    } else {
      prompt.pattern = edited(prompt.pattern, key);
    }
    const label = `Pattern for ${prompt.name === 'files' ? 'file' : 'test'} names (empty for all, Esc cancels)`;
    process.stderr.write(`${CLEAR_LINE}${label}: ${prompt.pattern}`);
  };
  return (text) => text.match(TERMINAL_KEY)?.forEach(onTerminalKey);
}

/** Backspace removes the last character, and Ctrl+U all of them. */
function edited(text: string, key: string): string {
  if (key === '\x7f' || key === '\b') return text.replace(/.$/u, '');
  if (key === '\x15') return '';
  return /\p{Cc}/u.test(key) ? text : text + key;
}

/** A filter's pattern follows its key on the same line. */
function pipeReader(listener: Listener): (text: string) => void {
  let unfinished = '';
  const onLine = (line: string): void => {
    const [, word = '', pattern = ''] = /^(\S*)\s*(.*)$/s.exec(line.trim()) ?? [];
    const name = nameOf(word);
    if (name) listener(name === 'files' || name === 'tests' ? { name, pattern } : { name });
  };
  return (text) => {
    const lines = (unfinished + text).split('\n');
    unfinished = lines.pop() ?? '';
    lines.forEach(onLine);
    // A single key needs no newline after it.
    if (!/^[afhq]$/.test(unfinished)) return;
    onLine(unfinished);
    unfinished = '';
  };
}
