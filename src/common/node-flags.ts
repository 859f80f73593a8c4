import { resolve } from 'node:path';

/** The flags that Node was started with: those in `NODE_OPTIONS`, then the command line, which takes priority. */
export const nodeFlags: readonly string[] = [...splitOptions(process.env.NODE_OPTIONS ?? ''), ...process.execArgv];

/** Splits as Node does: at spaces outside double quotes. Inside quotes, a backslash escapes the next character. */
function splitOptions(text: string): string[] {
  const words = text.match(/(?:"(?:\\.|[^"\\])*"|[^ "])+/gs) ?? [];
  return words.map((word) =>
    word.replace(/"((?:\\.|[^"\\])*)"/gs, (_, quoted: string) => quoted.replace(/\\(.)/gs, '$1')),
  );
}

/** Whether the last of `--name` and `--no-name` is the first form. Node also accepts `_` for `-` in a name. */
export function isFlagOn(name: string, byDefault: boolean): boolean {
  const names = nodeFlags.map((flag) => flag.replace(/=.*/s, '').replaceAll('_', '-'));
  const last = names.findLast((flag) => flag === `--${name}` || flag === `--no-${name}`);
  return last === undefined ? byDefault : last === `--${name}`;
}

/** The flags for a second process, which could not listen for a debugger on the same port. */
export function withoutInspector(flags: readonly string[]): string[] {
  return flags.filter((flag) => !flag.startsWith('--inspect'));
}

/** The files that Node's `--env-file` flags name. */
export function envFilesIn(flags: readonly string[], cwd: string): string[] {
  return flags.flatMap((flag, index) => {
    const found = /^--env-file(?:-if-exists)?(?:=(.+))?$/.exec(flag);
    const file = found && (found[1] ?? flags[index + 1]);
    return file ? [resolve(cwd, file)] : [];
  });
}
