import { assertValidOptions } from '../common/options';
import { Supervisor } from '../server/supervisor/supervisor';
import { parseRun } from './run-args';

export const help = `Usage: relmod run [flags] [<entry> [the app's arguments]]

Runs a server as \`node <entry>\` would. The first request after a save is answered by
the new code, in the same process and on the same socket. With no entry, it takes the
"start" script or "main" of package.json, or else server.js or index.js.

  --watch           Reload at the save, for programs that take no requests
  --include <glob>  Also track these files inside node_modules (may be repeated)
  --ignore <glob>   Never reload for these files (may be repeated)
  -q, --quiet       No line for each reload

Any other flag before the entry goes to Node: --inspect, -r <module>, --env-file <file>.
Type rs and Enter to restart by hand.
`;

export function main(args: string[]): void {
  const command = parseRun(args);
  if (command === 'help') return void process.stdout.write(help);
  assertValidOptions();
  new Supervisor(command).start();
}
