/** A command line that a shell would only split into words. */
export interface SimpleCommand {
  env: Record<string, string>;
  program: string;
  args: string[];
}

/** Understands `[npx] [cross-env] [NAME=value…] program [arguments]`. Returns nothing if the line needs a shell. */
export function parseSimpleCommand(line: string): SimpleCommand | undefined {
  const QUOTED = /"([^"]*)"|'([^']*)'/g;
  const unquoted = line.replace(QUOTED, (_all, double?: string) => double?.replace(/[^$`\\]/g, '') ?? '');
  const special = process.platform === 'win32' ? /[&|;<>$`"'\n%^]/ : /[&|;<>$`"'\n\\()]|(^|[\s=])[~#]/;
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
