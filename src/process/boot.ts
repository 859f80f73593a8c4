/** Node loads this with `-r` in each process that a `Launcher` starts, before the user's preloads and entry. */
import { hookCompile } from '../loader/ahead/commonjs';
import { preload } from '../loader/ahead/hold-main';
import { hookResolve } from '../loader/ahead/resolutions';
import { type Channel, type SetUp, openChannel } from './channel';
import { SETUP, type Setup, type Typed } from './protocol';
import { BOOT, type BootOptions, type StandbyMessage, type StandbyReport, describeNewLoads } from './standby/plan';

function boot({ file, data }: Setup, options: BootOptions): void {
  const channel = openChannel();
  const standby = options.isStandby && (require('./standby/standby') as typeof import('./standby/standby'));
  const own = channel as Channel<StandbyReport, StandbyMessage>;
  hookResolve();
  if (standby) hookCompile();
  const begin = (require(file) as { setUp: SetUp<unknown, unknown, Typed, Typed> }).setUp(data, channel);
  const describe = (): void => {
    const plan = describeNewLoads();
    if (plan.length > 0) own.report({ type: 'standby:loaded', plan });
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

const { [SETUP]: setup, [BOOT]: options } = process.env;
if (setup !== undefined) {
  // The program's own children and threads must not inherit any of these.
  delete process.env[SETUP];
  delete process.env[BOOT];
  process.execArgv.splice(0, 2);
  boot(JSON.parse(setup) as Setup, JSON.parse(options ?? '{ "preload": [] }') as BootOptions);
}
