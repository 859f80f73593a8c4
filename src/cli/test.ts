import { existsSync } from 'node:fs';
import { runOnce } from '../affected/once';
import type { TestRequest } from '../affected/request';
import { isRef } from '../affected/select/git';
import { Watch } from '../affected/watch/watch';
import { assertValidOptions } from '../common/options';
import { usageError } from './usage';

export const help = `Usage: relmod test [specs…] [--watch] [--related <file>…] [--changed [<git ref>]] [--list] [mocha's flags…]

Runs the project's mocha, with its configuration, on only the specs that a change can affect.

  -w, --watch            Run the affected specs after each save. Keys: a all, f failed, q quit
  --related <file>…      Run the specs affected by these files or folders
  --changed [<git ref>]  Run the specs affected by uncommitted changes, or by all changes since that ref
  --list                 Print the selected specs, one per line, without running them

All other flags are passed to mocha. Without --related or --changed, every spec runs.
`;

export async function main(args: string[]): Promise<void> {
  if (args.includes('--help') || args.includes('-h')) return void process.stdout.write(help);
  const request = parse(args);
  assertValidOptions();
  const outcome = request.watch ? 'watch' : await runOnce(request);
  if (outcome === 'watch') await new Watch(request).forever();
  else process.exitCode = outcome;
}

function parse(args: readonly string[]): TestRequest {
  const request: TestRequest = { args: [], watch: false, list: false, related: undefined, changed: undefined };
  const rest = [...args];
  const nextIsValue = (): boolean => rest[0] !== undefined && !rest[0].startsWith('-');
  for (let arg = rest.shift(); arg !== undefined; arg = rest.shift()) {
    const [, flag, inline] = /^(--related|--changed)(?:=(.*))?$/s.exec(arg) ?? [];
    if (arg === '--watch' || arg === '-w') {
      request.watch = true;
    } else if (arg === '--list') {
      request.list = true;
    } else if (flag === '--related') {
      const files = inline ? [inline] : [];
      while (inline === undefined && nextIsValue()) files.push(rest.shift() as string);
      if (files.length === 0) throw usageError('--related needs at least one file', 'test');
      request.related = [...(request.related ?? []), ...files];
    } else if (flag === '--changed') {
      // In `--changed test/a.js`, the next word is a spec and not a git ref.
      const [next = ''] = rest;
      const isSpec = (existsSync(next) || next.includes('*')) && !isRef(next);
      request.changed = { ref: inline === undefined && nextIsValue() && !isSpec ? rest.shift() : inline || undefined };
    } else {
      request.args.push(arg);
    }
  }
  if (request.watch && request.list) throw usageError('--list runs nothing, so it cannot be used with --watch', 'test');
  return request;
}
