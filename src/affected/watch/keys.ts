export type Key = 'all' | 'failed' | 'quit' | 'interrupt';

export const KEYS_HINT = 'a: all, f: failed, q: quit';

/** `rs` is mocha's own word for running again. */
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

/** A terminal gives each key as it is pressed, and a pipe gives words. The end of the input ends nothing. */
export function onKey(listener: (key: Key) => void): void {
  const { stdin } = process;
  if (stdin.isTTY) stdin.setRawMode(true);
  stdin.setEncoding('utf8').on('error', () => {});
  stdin.on('data', (text: string) => {
    for (const word of text.toLowerCase().split(/\s+/)) if (Object.hasOwn(WORDS, word)) listener(WORDS[word] as Key);
  });
}
