import { existsSync } from 'node:fs';
import { runOnce } from '../affected/once';
import { commitAt } from '../affected/select/git';
import { Session } from '../affected/session';
import { Watch } from '../affected/watch/watch';
import type { TestRequest } from '../affected/worker/protocol';
import { assertValidOptions } from '../common/options';
import { exitLike } from '../process/signals';
import { usageError } from './usage';

export const help = `Usage: relmod test [specs…] [--watch] [--affected | --nearest | --related <file>… | --changed [<git ref>]] [mocha's flags…]

Runs the project's mocha, with its configuration, on only the specs that a change can affect.

  -w, --watch            Run the affected specs now and after each save, the nearest first. Press h for the keys
  --affected             Run the specs that have not passed yet, or that a change has affected since
  --nearest              Of those, run only the ones that failed, ran an edited function or read an edited file
  --related <file>…      Run the specs that depend on these files or folders
  --changed [<git ref>]  Run the specs that depend on uncommitted changes, or on all changes since that ref
  --list                 Print the selected specs, one per line, without running them
  --why                  Print the reason for each selected spec
  --before <command>     Run this command, such as a build, before each run
  --clear                Clear the screen before each run in watch mode

All other flags are passed to mocha. Without a flag that selects specs, every spec runs.
`;

const SWITCHES = ['watch', 'list', 'affected', 'nearest', 'why', 'clear'] as const;

export async function main(args: string[]): Promise<void> {
  if (args.includes('--help') || args.includes('-h')) return void process.stdout.write(help);
  const request = parse(args);
  assertValidOptions();
  const session = new Session(request);
  const exit = request.watch ? undefined : await runOnce(session);
  if (!exit) await new Watch(session).forever();
  else if (exit.signal) exitLike(exit);
  else process.exitCode = exit.status ?? 1;
}

/** Takes out relmod's own flags. Every other word is for mocha. */
function parse(args: readonly string[]): TestRequest {
  const request: TestRequest = { args: [] };
  const rest = [...args];
  const nextIsValue = (): boolean => rest[0] !== undefined && !rest[0].startsWith('-');
  for (let arg = rest.shift(); arg !== undefined; arg = rest.shift()) {
    const [, flag, inline] = /^(--related|--changed|--before)(?:=(.*))?$/s.exec(arg) ?? [];
    const name = arg === '-w' ? 'watch' : SWITCHES.find((each) => arg === `--${each}`);
    if (name) {
      request[name] = true;
    } else if (flag === '--before') {
      request.before = inline ?? (nextIsValue() ? rest.shift() : '');
    } else if (flag === '--related') {
      const files = inline ? [inline] : [];
      while (inline === undefined && nextIsValue()) files.push(rest.shift() as string);
      if (files.length === 0) throw usageError('--related needs at least one file', 'test');
      request.related = [...(request.related ?? []), ...files];
    } else if (flag === '--changed') {
      // In `--changed test/a.js`, the next word is a spec and not a git ref.
      const [next = ''] = rest;
      const isSpec = (existsSync(next) || next.includes('*')) && commitAt(next) === undefined;
      const nextIsRef = inline === undefined && nextIsValue() && !isSpec;
      request.changed = { ref: nextIsRef ? rest.shift() : inline || undefined };
    } else {
      request.args.push(arg);
    }
  }
  assertValid(request);
  request.affected ||= request.nearest;
  return request;
}

function assertValid({ before, watch, list, why, affected, nearest, related, changed }: TestRequest): void {
  if (before?.trim() === '') throw usageError('--before needs a command, such as --before "npm run build"', 'test');
  if (watch && list) throw usageError('--list runs nothing, so it cannot be used with --watch', 'test');
  if ((affected || nearest) && (related || changed)) {
    const problem = `${nearest ? '--nearest' : '--affected'} finds the changes itself`;
    throw usageError(`${problem}, so it cannot be used with ${related ? '--related' : '--changed'}`, 'test');
  }
  if (why && !(watch || affected || nearest || related || changed)) {
    throw usageError('--why explains a selection, so it needs --affected, --related, --changed or --watch', 'test');
  }
}
