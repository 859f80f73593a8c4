/**
 * Node loads this with `-r` in each process that a `Launcher` starts, before the user's preloads and entry. It also
 * loads it in each of the program's threads, so it imports next to nothing.
 */
import { BOOT, SETUP, type Setup } from './protocol';
import type { BootOptions } from './standby/plan';

const { [SETUP]: setup, [BOOT]: options = '{ "preload": [] }' } = process.env;
if (setup !== undefined) {
  // The program's own children and threads must not inherit any of these.
  delete process.env[SETUP];
  delete process.env[BOOT];
  process.execArgv.splice(0, 2);
  const { startProcess } = require('./start') as typeof import('./start');
  startProcess(JSON.parse(setup) as Setup, JSON.parse(options) as BootOptions);
}
