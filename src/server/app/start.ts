/** Sets up the app's process, for `relmod run` or for `relmod/register`. */
import { log } from '../../common/messages';
import { onOptionsChange, options, setDefaults } from '../../common/options';
import { now } from '../../common/time';
import { patch } from '../../effects/patch';
import { treatAllWritesAsOwn } from '../../effects/writes';
import { resetProcessStart } from '../../files/stamp';
import { entryFile } from '../../loader/node';
import { afterRequires } from '../../loader/wrappers';
import { POSIX } from '../../process/group';
import { subscribe } from '../../reload';
import type { AppChannel, StartData } from '../protocol';
import { type Settings, applySettings, settings } from '../settings';
import { HeldSocket } from '../sockets/held-socket';
import { holdPorts } from '../sockets/listen';
import { onSpawn } from './children';
import { isClosingAfterError, watchForCrashes } from './crash';
import { whenIdle } from './idle';
import { receiveKept } from './kept';
import { trackOwnWork } from './own-work';
import { Runner } from './runner';
import { keepSessions } from './sessions';
import { runShutdown } from './shutdown';
import { followRenders } from './templates';
import { shareTerminal } from './terminal';
import { prepareToStopOnWindows } from './windows';

let isSetUp = false;

/** For `relmod run`. In a standby, this runs long before the function that it returns, and reads none of the app's files. */
export function setUp(given: Settings, channel: AppChannel): (data: StartData, readAhead: string[]) => void {
  isSetUp = true;
  trackOwnWork();
  // Only a reload needs these two, and their patches would slow every start down.
  setDefaults({ cleanup: false, trackReads: false });
  subscribe('activating', () => setDefaults({ cleanup: true, trackReads: true }));
  require('../../main');
  const runner = new Runner(channel);
  const say = (text: string): void => channel.report({ type: 'notice', text });
  const reportProduction = (): void =>
    void (process.env.NODE_ENV === 'production' && channel.report({ type: 'production' }));
  let onLoad = (): void => {};
  let hasSpawned = false;
  let reportSpawn = (): void => {};

  followPackages(() => onLoad(), say);
  onSpawn(() => {
    if (!hasSpawned) reportSpawn();
    hasSpawned = true;
  });
  watchForCrashes();
  holdPorts({
    gate: runner.gate,
    open: HeldSocket.opener(channel, isClosingAfterError),
    onListen: () => {
      reportProduction();
      runner.reloader?.onListen();
    },
  });
  patch(process, 'emit', (proceed, [event, status]) => {
    if (event === settings.signal && settings.endsIdleApp && channel.ask({ type: 'is-restarting' })) {
      const signalledAt = now();
      return runShutdown(proceed, () => {
        const when = now() - signalledAt > 1000 ? 'after waiting for its timers' : 'once it had nothing left to do';
        say(
          `the app would not have exited after ${event}, so relmod ended it ${when}. It can call process.exit itself.`,
        );
        process.exit();
      });
    }
    if (event !== 'exit') return proceed();
    try {
      return proceed();
    } finally {
      reportProduction();
      runner.onExit(channel, status);
    }
  });
  // This throws for a bad option in package.json, which from here on is reported like any other crash.
  applySettings(given);
  if (!POSIX) prepareToStopOnWindows(channel);
  shareTerminal(channel);
  if (settings.hasSend) process.send = dropMessage;
  if (settings.browser) {
    const { OpenPages } = require('../browser/open-pages') as typeof import('../browser/open-pages');
    runner.pages = new OpenPages(
      () => runner.reloads,
      (path) => runner.files.watch(path),
    );
  }
  const isInPlace = settings.mode === 'in-place' || (settings.mode === 'auto' && options.inPlace);

  return ({ kept }, readAhead) => {
    resetProcessStart();
    receiveKept(kept);
    begin(runner, isInPlace, channel);
    for (const file of readAhead) runner.files.addFile(file);
    reportSpawn = (): void => channel.ask({ type: 'spawn' });
    if (hasSpawned) reportSpawn();
    onLoad = whenIdle(() => channel.report({ type: 'idle' }));
    onLoad();
    followSupervisor(runner, channel);
  };
}

/** For `relmod/register`. */
export function startWithoutSupervisor(): void {
  if (isSetUp || entryFile() === undefined) return;
  isSetUp = true;
  setDefaults({ log: true });
  const runner = new Runner(undefined);
  followPackages(() => {}, log);
  holdPorts({ gate: runner.gate, onListen: () => runner.reloader?.onListen() });
  begin(runner, true, undefined);
}

function dropMessage(...args: unknown[]): boolean {
  const callback = args.at(-1);
  if (args.length > 1 && typeof callback === 'function') process.nextTick(callback, null);
  return true;
}

function begin(runner: Runner, isInPlace: boolean, channel: AppChannel | undefined): void {
  treatAllWritesAsOwn();
  runner.files.start(isInPlace);
  if (!isInPlace) return;
  const { Reloader } = require('../in-place/reloader') as typeof import('../in-place/reloader');
  runner.reloader = new Reloader(runner, channel);
}

function followSupervisor(runner: Runner, channel: AppChannel): void {
  channel.on('saved', () => {
    channel.report({ type: 'alive' });
    runner.onSave();
  });
  channel.on('drain', () => {
    channel.report({ type: 'alive' });
    void runner.leave(channel);
  });
  subscribe('restartNeeded', (reason) => {
    runner.gate.isClosed = true;
    channel.report({ type: 'restart', reason });
  });
  const reportGlobs = (): void => channel.report({ type: 'restart-on', globs: options.restartOn });
  reportGlobs();
  onOptionsChange(reportGlobs);
}

/** Express and express-session are recognized by what they require as they load, so that `import` makes no difference. */
function followPackages(onLoad: () => void, say: (text: string) => void): void {
  afterRequires((specifier, parent, exports) => {
    onLoad();
    const isFrom = (file: RegExp): boolean => file.test(parent?.filename ?? '');
    if (specifier === './application' && isFrom(/[\\/]lib[\\/]express\.js$/)) followRenders(exports as object);
    if (specifier === './session/memory' && parent && isFrom(/[\\/]express-session[\\/]index\.js$/))
      keepSessions(exports as { prototype: object }, parent, say);
  });
}
