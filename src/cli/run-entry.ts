/** Finds what `relmod run` should run when it is given no entry. */
import { dirname, join } from 'node:path';
import { describeValue } from '../common/errors';
import { isRecord } from '../common/json';
import { displayPath } from '../common/messages';
import { nearestPackageJson } from '../common/options';
import { resolution } from '../resolve/resolution';
import { parseNodemonArgs } from '../server/nodemon/command/args';
import { findCommand } from '../server/nodemon/command/command';
import { findLocalConfig, readManifest } from '../server/nodemon/command/config';
import { type NodeCommand, toNodeCommand } from '../server/nodemon/command/node-command';
import { type SimpleCommand, parseSimpleCommand } from '../server/nodemon/command/shell-words';
import type { RunCommand } from '../server/protocol';
import type { Settings } from '../server/settings';
import { usageError } from './usage';

export function findsFile(path: string): boolean {
  return resolution(dirname(path), path).readFresh() !== undefined;
}

export function fromPackageJson(settings: Settings): RunCommand {
  const file = nearestPackageJson(process.cwd());
  if (!file) throw usageError('No entry was given, and there is no package.json to name one', 'run');
  const cwd = dirname(file);
  const manifest = readManifest(cwd);
  const scripts = isRecord(manifest.scripts) ? manifest.scripts : {};
  const entry = [manifest.main, 'server.js', 'index.js'].find(
    (name) => typeof name === 'string' && name && findsFile(join(cwd, name)),
  );
  const found =
    fromScript(scripts, 'start', cwd) ??
    (typeof entry === 'string' ? { flags: [], entry, args: [], env: {} } : fromScript(scripts, 'dev', cwd));
  if (found) return { ...found, settings, cwd };

  const why =
    scripts.start === undefined
      ? 'has no "start" script'
      : `has a "start" script, ${describeValue(scripts.start)}, that is not a plain node command`;
  const remedy = findLocalConfig(cwd) ? 'Name the entry, or use relmod nodemon' : 'Name the entry';
  throw usageError(`No entry was given, and ${displayPath(file)} ${why} and no "main" that exists. ${remedy}`, 'run');
}

/** Follows `npm run` from script to script. `extra` has the arguments that the script before passed on. */
function fromScript(
  scripts: Record<string, unknown>,
  name: string,
  cwd: string,
  extra: string[] = [],
): NodeCommand | undefined {
  const { [name]: script, ...others } = scripts;
  const parsed = typeof script === 'string' ? parseSimpleCommand(script) : undefined;
  if (!parsed) return undefined;
  const command = { ...parsed, args: [...parsed.args, ...extra] };
  const next = scriptRunBy(command);
  const found = next ? fromScript(others, next.name, cwd, next.args) : withoutWatcher(command, cwd);
  return found && { ...found, env: { ...command.env, ...found.env } };
}

function scriptRunBy({ program, args }: SimpleCommand): { name: string; args: string[] } | undefined {
  if (!/^(npm|pnpm|yarn)$/.test(program)) return undefined;
  const dashes = args.includes('--') ? args.indexOf('--') : args.length;
  const words = args.slice(0, dashes).filter((word) => !/^(-s|--silent)$/.test(word));
  const [name, ...rest] = /^run(-script)?$/.test(words[0] ?? '') ? words.slice(1) : words;
  // A flag such as --workspace may choose another package.json.
  if (name === undefined || rest.some((word) => word.startsWith('-'))) return undefined;
  return { name, args: [...rest, ...args.slice(dashes + 1)] };
}

/** The Node command that is left without nodemon, `node --watch` or `tsx watch`. */
function withoutWatcher({ program, args }: SimpleCommand, cwd: string): NodeCommand | undefined {
  if (program === 'nodemon' || (program === 'relmod' && args[0] === 'nodemon')) {
    const given = parseNodemonArgs(args.slice(program === 'relmod' ? 1 : 0), cwd);
    const line = given.cwd === cwd ? findCommand(given, given.options)?.line : undefined;
    const command = line === undefined ? undefined : parseSimpleCommand(line);
    return command && toNodeCommand(command, cwd);
  }
  const rest = program === 'tsx' && args[0] === 'watch' ? args.slice(1) : args;
  return toNodeCommand({ program, args: rest, env: {} }, cwd, { dropsWatch: true });
}
