export type Key = 'all' | 'failed' | 'quit' | 'interrupt';

export const KEYS_HINT = 'a: all, f: failed, q: quit';

/** `rs` is the command that restarts a run in `mocha --watch`. `\x04` is Ctrl+D and `\x03` is Ctrl+C. */
const WORDS: Record<string, Key> = {
  a: 'all',
  all: 'all',
  rs: 'all',
  f: 'failed',
  failed: 'failed',
  q: 'quit',
  quit: 'quit',
  '\x04': 'quit',
  '\x03': 'interrupt',
};

/** Reads single keys from a terminal, or words from a pipe. The end of the input does not quit. */
export function onKey(listener: (key: Key) => void): void {
  const { stdin } = process;
  if (stdin.isTTY) stdin.setRawMode(true);
  stdin.setEncoding('utf8').on('error', () => {});
  stdin.on('data', (text: string) => {
    for (const word of text.toLowerCase().split(/\s+/)) if (Object.hasOwn(WORDS, word)) listener(WORDS[word] as Key);
  });
}
