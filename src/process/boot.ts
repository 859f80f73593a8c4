/**
 * Node loads this with `-r` in each process that a `Launcher` starts, before the user's preloads and entry. It also
 * loads it in each of the program's threads, so it imports next to nothing.
 */
import { type Boot, SETUP } from './protocol';

const boot = process.env[SETUP];
if (boot !== undefined) {
  // The program's own children and threads must not inherit either of these.
  delete process.env[SETUP];
  process.execArgv.splice(0, 2);
  (require('./start') as typeof import('./start')).startProcess(JSON.parse(boot) as Boot);
}
