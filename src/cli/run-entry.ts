/** Finds what `relmod run` should run when it is given no entry. */
import { dirname, join } from 'node:path';
import { describeValue } from '../common/errors';
import { isRecord, readManifest } from '../common/json';
import { displayPath, log } from '../common/messages';
import { nearestPackageJson } from '../common/options';
import { resolution } from '../resolve/resolution';
import { type NodeArguments, withoutWatcher } from '../server/command/node-command';
import { type SimpleCommand, joinCommand, parseSimpleCommand } from '../server/command/shell-words';
import { parseNodemonArgs } from '../server/nodemon/args';
import { findCommand } from '../server/nodemon/command';
import { findLocalConfig, loadOptions } from '../server/nodemon/config';
import { usageError } from './usage';

/** In order of preference. */
const SCRIPTS = ['dev', 'start'];

/** Whether `node path` would find a file to run. */
export function findsFile(path: string): boolean {
  return resolution(dirname(path), path).readFresh() !== undefined;
}

/** Prints the command that it has chosen, and why it has passed over a script. */
export function fromPackageJson(): NodeArguments & { cwd: string } {
  const file = nearestPackageJson(process.cwd());
  if (!file) throw usageError('No entry was given, and there is no package.json to name one', 'run');
  const cwd = dirname(file);
  const manifest = readManifest(cwd);
  const scripts = isRecord(manifest.scripts) ? manifest.scripts : {};
  const passedOver: string[] = [];
  const choose = (command: NodeArguments, source: string): NodeArguments & { cwd: string } => {
    const line = joinCommand('node', [...command.flags, command.entry, ...command.args]);
    log([`running \`${line}\`${source}`, ...passedOver].join('; '));
    return { ...command, cwd };
  };

  for (const name of SCRIPTS.filter((each) => scripts[each] !== undefined)) {
    const command = fromScript(scripts, name, cwd);
    const without = scripts[`pre${name}`] === undefined ? '' : `, without "pre${name}"`;
    if (command && command.env.NODE_ENV !== 'production')
      return choose(command, `, from the "${name}" script${without}`);
    const fault = command ? 'sets NODE_ENV=production' : 'is not a plain node command';
    // The script that has started this very command is not worth a mention.
    if (scripts[name] !== 'relmod run' && process.env.npm_lifecycle_script !== scripts[name])
      passedOver.push(`the "${name}" script, ${describeValue(scripts[name])}, ${fault}`);
  }
  const entry = [manifest.main, 'server.js', 'index.js'].find(
    (name): name is string => typeof name === 'string' && name !== '' && findsFile(join(cwd, name)),
  );
  if (entry) return choose({ flags: [], entry, args: [], env: {} }, entry === manifest.main ? ', from "main"' : '');

  const problem =
    passedOver.length === 0
      ? `${displayPath(file)} has no "dev" or "start" script, and no "main" that exists`
      : `${displayPath(file)} has no "main" that exists; ${passedOver.join('; ')}`;
  const remedy = findLocalConfig(cwd) ? 'Name the entry, or use relmod nodemon' : 'Name the entry';
  throw usageError(`No entry was given, and ${problem}. ${remedy}`, 'run');
}

/** Follows `npm run` from script to script. `extra` has the arguments that the script before passed on. */
function fromScript(
  scripts: Record<string, unknown>,
  name: string,
  cwd: string,
  extra: string[] = [],
): NodeArguments | undefined {
  // A script may run only the others, which ends a loop of scripts.
  const { [name]: script, ...others } = scripts;
  const command = typeof script === 'string' ? parseSimpleCommand(script) : undefined;
  if (!command) return undefined;
  command.args.push(...extra);
  const next = scriptRunBy(command);
  const found = next ? fromScript(others, next.name, cwd, next.args) : fromProgram(command, cwd);
  return found && { ...found, env: { ...command.env, ...found.env } };
}

/** The script that a command such as `npm run serve -- x` or `yarn serve x` runs, and the arguments that it passes on. */
function scriptRunBy({ program, args }: SimpleCommand): { name: string; args: string[] } | undefined {
  if (!/^(npm|pnpm|yarn)$/.test(program)) return undefined;
  const dashes = args.includes('--') ? args.indexOf('--') : args.length;
  const words = args.slice(0, dashes).filter((word) => !/^(-s|--silent)$/.test(word));
  const [name, ...rest] = /^run(-script)?$/.test(words[0] ?? '') ? words.slice(1) : words;
  // A flag such as --workspace may choose another package.json.
  if (name === undefined || rest.some((word) => word.startsWith('-'))) return undefined;
  return { name, args: [...rest, ...args.slice(dashes + 1)] };
}

function fromProgram(command: SimpleCommand, cwd: string): NodeArguments | undefined {
  const words = [command.program, ...command.args].slice(command.program === 'relmod' ? 1 : 0);
  if (words[0] !== 'nodemon') return withoutWatcher(command, cwd);
  // nodemon's configuration may hold the command and its variables. What it says about watching is not needed.
  const given = parseNodemonArgs(words.slice(1), cwd);
  const found = given.cwd === cwd ? findCommand(given, loadOptions(given).options) : undefined;
  const simple = found && parseSimpleCommand(found.line);
  if (!simple) return undefined;
  // When nodemon forks, no second shell sees the words.
  const node = withoutWatcher({ ...simple, hasGlob: found.fork ? command.hasGlob : simple.hasGlob }, cwd);
  return node && { ...node, env: { ...found.env, ...node.env } };
}
