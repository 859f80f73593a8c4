/** Sets up a process that a `Launcher` has started, and lets the program run when the parent says so. */
import { hookCompile } from '../loader/ahead/commonjs';
import { preload } from '../loader/ahead/hold-main';
import { hookResolve } from '../loader/ahead/resolutions';
import { type SetUp, openChannel } from './channel';
import type { Boot, Typed } from './protocol';
import { type StandbyMessage, type StandbyReport, reportLoads } from './standby/plan';

export function startProcess({ setup, preload: packages, isStandby }: Boot): void {
  const channel = openChannel<StandbyReport, StandbyMessage>();
  // This has to load before the setup file patches `fs` and the timers.
  const standby = isStandby ? (require('./standby/standby') as typeof import('./standby/standby')) : undefined;
  hookResolve();
  if (isStandby) hookCompile();
  const { setUp } = require(setup.file) as { setUp: SetUp<unknown, unknown, Typed, Typed> };
  const beforeProgram = setUp(setup.data, channel);
  const waitForStart = (readAhead: string[]): void => {
    reportLoads(channel);
    const startData = channel.ask({ type: 'ready' }); // Blocks until the parent calls `Child.start`.
    beforeProgram(startData, readAhead);
  };
  if (standby) return standby.waitUntilTaken(channel, packages, waitForStart);
  waitForStart([]);
  // These are the `--preload` packages. Once this returns, Node runs the user's `-r` preloads and the entry.
  preload(packages);
}
