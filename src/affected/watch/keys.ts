/** Reads the keys of watch mode: single keys from a terminal, or lines from a pipe. */

export type Key =
  | { name: 'all' | 'failed' | 'rerun' | 'help' | 'quit' | 'interrupt' }
  /** An empty `pattern` removes the filter. */
  | { name: 'files' | 'tests'; pattern: string };

export const KEYS_HINT = 'a: all, f: failed, h: help, q: quit';

export const KEYS_HELP = `  a      Run all specs, and remove the filters
  f      Run only the tests that failed
  p      Filter by file name
  t      Filter by test name
  Enter  Repeat the last run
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

/** The end of the input does not quit. In a pipe, a filter's pattern follows its key on the same line. */
export function onKey(listener: (key: Key) => void): void {
  const { stdin } = process;
  /** The filter whose pattern is being typed. */
  let prompt: 'files' | 'tests' | undefined;
  let unfinished = '';

  const onLine = (line: string): void => {
    const [, word = '', pattern = ''] = /^(\S*)\s*(.*)$/s.exec(line.trim()) ?? [];
    const name = Object.hasOwn(WORDS, word.toLowerCase()) ? WORDS[word.toLowerCase()] : undefined;
    if (name !== 'files' && name !== 'tests') return name && listener({ name });
    if (!stdin.isTTY) return listener({ name, pattern });
    prompt = name;
    stdin.setRawMode(false); // The terminal then lets the user edit the line.
    process.stderr.write(`Pattern for ${name === 'files' ? 'file' : 'test'} names (empty for all): `);
  };

  if (stdin.isTTY) stdin.setRawMode(true);
  stdin.setEncoding('utf8').on('error', () => {});
  stdin.on('data', (text: string) => {
    if (prompt) {
      const name = prompt;
      prompt = undefined;
      stdin.setRawMode(true);
      listener({ name, pattern: text.trim() });
    } else if (stdin.isTTY) {
      if (text !== ' ' && text !== '\t') onLine(text);
    } else {
      const lines = (unfinished + text).split('\n');
      unfinished = lines.pop() ?? '';
      lines.forEach(onLine);
      // A single key needs no newline after it.
      if (!/^[afhq]$/.test(unfinished)) return;
      onLine(unfinished);
      unfinished = '';
    }
  });
}
