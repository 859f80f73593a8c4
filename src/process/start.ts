/** Sets up a process that a `Launcher` has started, and lets the program run when the parent says so. */
import { hookCompile } from '../loader/ahead/commonjs';
import { preload } from '../loader/ahead/hold-main';
import { hookResolve } from '../loader/ahead/resolutions';
import { type Channel, type SetUp, openChannel } from './channel';
import type { Boot, Typed } from './protocol';
import { type StandbyMessage, type StandbyReport, describeNewLoads } from './standby/plan';

export function startProcess({ setup: { file, data }, ...options }: Boot): void {
  const channel = openChannel();
  const standby = options.isStandby && (require('./standby/standby') as typeof import('./standby/standby'));
  const own = channel as Channel<StandbyReport, StandbyMessage>;
  hookResolve();
  if (standby) hookCompile();
  const begin = (require(file) as { setUp: SetUp<unknown, unknown, Typed, Typed> }).setUp(data, channel);
  const describe = (): void => {
    try {
      const plan = describeNewLoads();
      if (plan.length > 0) own.report({ type: 'standby:loaded', plan });
    } catch {
      // The program has changed something that this needs. The next start is only slower.
    }
  };
  const start = (readAhead: string[]): void => {
    // A program that ends by itself, such as a test run, is gone before the parent asks.
    process.on('exit', describe);
    own.on('standby:describe', () => {
      process.off('exit', describe);
      describe();
    });
    begin(channel.ask({ type: 'ready' }), readAhead);
  };
  if (standby) {
    new standby.Standby(own, options.preload, start);
  } else {
    start([]);
    preload(options.preload);
  }
}
