/** Sets up the app's process, for `relmod run` or for `relmod/register`. */
import { onOptionsChange, options, setDefaults } from '../../common/options';
import { resetProcessStart } from '../../files/stamp';
import { entryFile } from '../../loader/node';
import { afterRequires } from '../../loader/wrappers';
import { POSIX } from '../../process/group';
import { subscribe } from '../../reload';
import type { AppChannel } from '../protocol';
import { type Settings, applySettings, settings } from '../settings';
import { heldSocketOpener } from '../sockets/held-socket';
import { holdPorts } from '../sockets/listen';
import { isClosingAfterError, watchForCrashes } from './crash';
import { awaitIdle, whenIdle } from './idle';
import { receiveKept } from './kept';
import { takePartInRestarts } from './restart';
import { Runner } from './runner';
import { keepSessions } from './sessions';
import { trackOwnWork } from './shutdown';
import { followRenders } from './templates';
import { shareTerminal } from './terminal';
import { prepareToStopOnWindows } from './windows';

let isSetUp = false;

/**
 * For `relmod run`: patches Node before any package loads, and returns the function to call just before the app runs. In
 * a standby that may be much later, so `setUp` must neither read the app's files nor report to the supervisor.
 */
export function setUp(given: Settings, channel: AppChannel): (kept: string, readAhead: string[]) => void {
  isSetUp = true;
  trackOwnWork();
  // Only a reload needs these two, and their patches would slow every start down.
  setDefaults({ cleanup: false, trackReads: false });
  subscribe('activating', () => setDefaults({ cleanup: true, trackReads: true }));
  require('../../main'); // Starts the engine (`reload/`), which records what the app loads.
  const runner = new Runner(channel);
  followPackages(runner);
  watchForCrashes();
  holdPorts({
    gate: runner.gate,
    open: heldSocketOpener(channel, isClosingAfterError),
    onListen: () => {
      channel.report({ type: 'node-env', value: process.env.NODE_ENV });
      runner.reloader?.onListen();
    },
  });
  takePartInRestarts(runner, channel);
  // This throws for a bad option in package.json, which from here on is reported like any other crash.
  applySettings(given);
  if (!POSIX) prepareToStopOnWindows(channel);
  shareTerminal(channel);
  if (settings.hasSend) process.send = dropMessage;
  if (settings.browser) runner.followPages();

  // `kept` is the data from the last process. `readAhead` has the files that preloads have read in the standby.
  return (kept, readAhead) => {
    resetProcessStart();
    receiveKept(kept);
    runner.start({ isInPlace: settings.mode === 'in-place' || (settings.mode === 'auto' && options.inPlace) });
    for (const file of readAhead) runner.files.addFile(file);
    whenIdle(() => {
      runner.files.addImportedFiles();
      channel.report({ type: 'idle' });
    });
    const reportGlobs = (): void => channel.report({ type: 'restart-on', globs: options.restartOn });
    reportGlobs();
    onOptionsChange(reportGlobs);
  };
}

/** For `relmod/register`. */
export function startWithoutSupervisor(): void {
  if (isSetUp || entryFile() === undefined) return;
  isSetUp = true;
  setDefaults({ log: true });
  const runner = new Runner(undefined);
  followPackages(runner);
  holdPorts({ gate: runner.gate, onListen: () => runner.reloader?.onListen() });
  runner.start({ isInPlace: true });
}

/** Express and express-session are recognized by what they require as they load, so that `import` makes no difference. */
function followPackages(runner: Runner): void {
  afterRequires((specifier, parent, exports) => {
    // This may be a new package, which the standby should prepare too.
    awaitIdle();
    if (!parent) return;
    if (specifier === './application' && /[\\/]lib[\\/]express\.js$/.test(parent.filename))
      followRenders(exports as object);
    if (specifier === './session/memory' && /[\\/]express-session[\\/]index\.js$/.test(parent.filename))
      keepSessions(exports as { prototype: object }, parent, (text) => runner.printNotice(text));
  });
}

/** Takes the place of `process.send`. */
function dropMessage(...args: unknown[]): boolean {
  const callback = args.at(-1);
  if (args.length > 1 && typeof callback === 'function') process.nextTick(callback, null);
  return true;
}
