/** Splits a shell's command line into words, and joins words into one. The shell on Windows is cmd.exe. */
import { parse } from 'shell-quote';

const IS_CMD = process.platform === 'win32';
const CMD_OPERATOR = /^(&&?|\|\|?|<|\d?>>?(&\d)?)$/;
/** What `parse` takes for text, although the shell does not: a second line, `~`, a backquote, and on Windows `%` or `\"`. */
const NEEDS_SHELL = IS_CMD ? /[\n\0%]|["\\]"/ : /[\n\0`]|(^|[\s=])~/;

/** A command line that a shell would only split into words. */
export interface SimpleCommand {
  env: Record<string, string>;
  program: string;
  args: string[];
  /** Whether a word has an unquoted `*` or `?`, which the shell may replace with the names of files. */
  hasGlob: boolean;
}

/** Understands `[npx] [cross-env] [NAME=value…] program [arguments]`. Returns nothing if the line needs a shell. */
export function parseSimpleCommand(line: string): SimpleCommand | undefined {
  if (NEEDS_SHELL.test(line) || line.includes('${')) return undefined;
  const tokens = parse<{ variable: string }>(line, (variable) => ({ variable }), { escape: IS_CMD ? '^' : '\\' });
  const words: string[] = [];
  for (const token of tokens) {
    if (typeof token === 'string') words.push(token);
    else if ('pattern' in token) words.push(token.pattern);
    else return undefined; // An operator, a variable or a comment.
  }
  const env: Record<string, string> = {};
  while (/^(npx$|cross-env$|\w+=)/.test(words[0] ?? '')) {
    const [name = '', value] = (words.shift() ?? '').split(/=(.*)/s);
    if (value !== undefined) env[name] = value;
  }
  const [program, ...args] = words;
  if (!program) return undefined;
  const hasGlob = !IS_CMD && tokens.some((token) => typeof token !== 'string');
  return { env, program: program.replace(/^(\.[\\/])?node_modules[\\/]\.bin[\\/]/, ''), args, hasGlob };
}

/** `program` is shell text. As under nodemon, an operator among `words` works, as in `--exec tsc '&&' node app.js`. */
export function joinCommand(program: string, words: readonly string[]): string {
  if (!IS_CMD) return [program, ...words.map((word) => (/^$| /.test(word) ? JSON.stringify(word) : word))].join(' ');
  // cmd.exe would take the slashes in `node_modules/.bin/tsc` for the start of switches.
  const native = program.replace(/^[^\s"]+/, (name) => name.replaceAll('/', '\\'));
  return [native, ...words.map((word) => (CMD_OPERATOR.test(word) ? word : quoteForCmd(word)))].join(' ');
}

/**
 * A `.cmd` shim makes cmd.exe read the arguments a second time, so the text stays inside quotes, and a quote is doubled.
 * Only `%` is expanded even there, but just once.
 */
function quoteForCmd(word: string): string {
  if (/^[\w\-+=.,:/\\@*?]+$/.test(word)) return word;
  const quote = (text: string): string => `"${text.replace(/\\+(?="|$)/g, '$&$&').replaceAll('"', '""')}"`;
  return word.split('%').map(quote).join('^%');
}
