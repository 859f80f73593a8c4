/** Splits a shell's command line into words, and joins words into one. The shell on Windows is cmd.exe. */
const IS_CMD = process.platform === 'win32';
const CMD_OPERATOR = /^(&&?|\|\|?|<|\d?>>?(&\d)?)$/;

/** A command line that a shell would only split into words. */
export interface SimpleCommand {
  env: Record<string, string>;
  program: string;
  args: string[];
}

/** Understands `[npx] [cross-env] [NAME=value…] program [arguments]`. Returns nothing if the line needs a shell. */
export function parseSimpleCommand(line: string): SimpleCommand | undefined {
  const QUOTED = /"([^"]*)"|'([^']*)'/g;
  const unquoted = line.replace(
    QUOTED,
    (_all, double?: string) => double?.replace(IS_CMD ? /[^%]/g : /[^$`\\]/g, '') ?? '',
  );
  // On Windows, a backslash or a quote before a quote is an escape.
  if (IS_CMD && /["\\]"/.test(line)) return undefined;
  const special = IS_CMD ? /[&|;<>$`"'\n%^]/ : /[&|;<>$`"'\n\\()]|(^|[\s=])[~#]/;
  if (line.includes('\0') || special.test(unquoted)) return undefined;
  const words = (line.match(/(?:"[^"]*"|'[^']*'|[^\s"'])+/g) ?? []).map((word) => word.replace(QUOTED, '$1$2'));
  const env: Record<string, string> = {};
  while (/^(npx$|cross-env$|\w+=)/.test(words[0] ?? '')) {
    const [name = '', value] = (words.shift() ?? '').split(/=(.*)/s);
    if (value !== undefined) env[name] = value;
  }
  const [program, ...args] = words;
  return program ? { env, program: program.replace(/^(\.[\\/])?node_modules[\\/]\.bin[\\/]/, ''), args } : undefined;
}

/** Whether a shell would replace a word of `line` with the names of files. */
export function hasGlob(line: string): boolean {
  return /[*?[]/.test(line.replace(/"[^"]*"|'[^']*'/g, ''));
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
