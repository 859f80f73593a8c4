import { resolve } from 'node:path';
import { memoize } from './memoize';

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

/** One flag of a command line. */
export interface Flag {
  name: string;
  /** From `--name=value` or `--name value`. It is empty if the flag needs one and has none. */
  value: string | undefined;
  /** The one or two words, as they were given. */
  words: string[];
}

/**
 * Splits a command line into its leading flags and the rest. The flags end at `--`, or at the first word that is no flag.
 * A flag takes the next word as its value if Node's flag of that name does, or if it matches one of `withValue`.
 */
export function splitFlags(
  args: readonly string[],
  ...withValue: (RegExp | undefined)[]
): { flags: Flag[]; rest: string[] } {
  const flags: Flag[] = [];
  const rest = [...args];
  while (rest[0]?.startsWith('-')) {
    const word = rest.shift() as string;
    if (word === '--') break;
    const [name = word, inline] = word.split(/=(.*)/s);
    if (inline === undefined && (withValue.some((pattern) => pattern?.test(name)) || takesNextWord(name))) {
      const value = rest.shift() ?? '';
      flags.push({ name, value, words: [name, value] });
    } else flags.push({ name, value: inline, words: [word] });
  }
  return { flags, rest };
}

/** Node's list has only the flags that `NODE_OPTIONS` accepts. The pattern adds most of the others, such as V8's. */
export function isNodeFlag(name: string): boolean {
  return (
    process.allowedNodeEnvironmentFlags.has(name) ||
    /^--(no-)?(expose|harmony|trace|max|stack|experimental|prof|cpu|heap|use|js|env-file)/.test(name)
  );
}

/** No API says which flags take a value, so this asks Node, which checks its flags before it prints its version. */
const takesNextWord: (name: string) => boolean = memoize((name) => {
  if (!isNodeFlag(name)) return false;
  const { spawnSync } = require('node:child_process') as typeof import('node:child_process');
  const env = { ...process.env, NODE_OPTIONS: '' };
  return /requires an argument/.test(String(spawnSync(process.execPath, ['--version', name], { env }).stderr));
});
