/** How a worker ends in watch mode. */
import { setTimeout } from 'node:timers';
import { patch } from '../../effects/patch';
import type { Channel } from '../../process/channel';
import { projectMocha } from './project-mocha';
import type { Message, Report } from './protocol';
import type { ResultTracker } from './results';

/** After mocha has finished, a server or a timer that the specs left keeps the process for this long at most. */
const LINGER_MS = 200;

// Captured now, because specs install fake timers.
const later = setTimeout;
const exit = process.exit.bind(process);

/**
 * Aborts the run when the command asks. A test that loops would never get that message, so the worker also reports the
 * time limit of each test and hook. With that, the command can tell a slow test from one that hangs.
 */
export function stopOnRequest(channel: Channel<Report, Message>, tracker: ResultTracker): void {
  let runner: Mocha.Runner | undefined;
  let running: Mocha.Runnable | undefined;
  let isStopping = false;

  const reportProgress = (runnable: Mocha.Runnable): void => {
    running = runnable;
    // With `--parallel`, tests are plain data, and arrive after they have run.
    const timeoutMs = typeof runnable.timeout === 'function' ? runnable.timeout() : 0;
    channel.report({ type: 'progress', timeoutMs });
  };
  // A test may set its own limit as it runs, with `this.timeout(ms)`.
  patch<Mocha.Runnable>(projectMocha().Mocha.Runnable.prototype, 'timeout', (proceed, args, runnable) => {
    const result = proceed();
    if (args.length > 0 && runnable === running) reportProgress(runnable);
    return result;
  });
  channel.on('stop', () => {
    isStopping = true;
    runner?.abort();
  });
  // No message can arrive while specs load, which may take many seconds. So ask, and leave out the rest of them.
  tracker.on('load', (mocha) => {
    isStopping ||= channel.ask<boolean>({ type: 'loading' });
    if (isStopping) mocha.files.length = 0;
  });
  tracker.on('start', (started) => {
    runner = started.on('test', reportProgress).on('hook', reportProgress);
    // Global teardown follows, and has no time limit.
    runner.on('end', () => channel.report({ type: 'progress', timeoutMs: 0 }));
    if (isStopping) runner.abort();
  });
}

/** Plain mocha waits for whatever the specs left open. Its watch mode does not, and nor can this one. */
export function exitAfterRun(beforeExit: () => void): void {
  const { prototype } = projectMocha().Mocha;
  const { run } = prototype;
  prototype.run = function (this: Mocha, done): Mocha.Runner {
    prototype.run = run; // A spec may start a mocha of its own.
    return run.call(this, (failures) => {
      later(() => {
        beforeExit();
        exit();
      }, LINGER_MS).unref();
      done?.(failures);
    });
  };
}
