/** Prepares the process for `relmod run` or `relmod/register`, just before Node runs the entry. */
import cluster from 'node:cluster';
import { performance } from 'node:perf_hooks';
import { setTimeout } from 'node:timers';
import { log } from '../../common/messages';
import { configure, options, setDefaults } from '../../common/options';
import { patch } from '../../effects/patch';
import { treatAllWritesAsOwn } from '../../effects/writes';
import { entryFile } from '../../loader/node';
import { MainScript, describeRestart, newestInstance, subscribe } from '../../reload';
import { installAdapters } from '../adapters';
import { trackDependencies } from '../changes/track';
import { followWatcher } from '../nodemon/watched-saves';
import { SaveChecker } from '../saves/save-checker';
import { type Settings, settings } from '../settings';
import { watchSharedState } from '../shared-state/leftover-state';
import { exposePackageLists } from '../shared-state/package-lists';
import { failRequestsInFlight } from '../sockets/gate';
import { ports, responsesInFlight } from '../sockets/port';
import { shareListenersWith } from '../sockets/shared-listeners';
import { holdPorts } from '../sockets/takeover';
import { recordEnvAtLoads, usedPackagesIfChanged } from '../standby/packages';
import { type Channel, openChannel } from './channel';
import { reportEnding } from './ending';
import { catchFaults, causeOfExit, isClosingAfterError } from './faults';
import { Runner } from './runner';
import { exitAfter } from './shutdown';
import { shareTerminal } from './terminal';
import { prepareToStopOnWindows } from './windows';

const HINT_MS = 10_000;
/** The next standby starts when the app has been idle for one of these intervals, or after the limit. */
const IDLE_CHECK_MS = 150;
const IDLE_LIMIT_MS = 4000;
/** The share of an interval that an idle app may spend running code. */
const IDLE_UTILIZATION = 0.5;

let started = false;
let checksAlways = false;

/** For a process that runs its entry at once. Only `relmod run` gives `settings`. */
export function startApp(given: Settings | undefined): void {
  if (started || (entryFile() === undefined && !given)) return;
  const channel = given && openChannel();
  prepareForPackages(given);
  createRunner(channel);
}

/** The part of the set-up that must come before any package loads. It reads none of the app's source files. */
export function prepareForPackages(given: Settings | undefined): void {
  started = true;
  setDefaults({ cleanup: true, trackReads: true, log: true });
  if (given) applySettings(given);
  if (settings.browser) (require('../browser/used-files') as typeof import('../browser/used-files')).trackStats();
  installAdapters();
  exposePackageLists();
}

export function createRunner(channel: Channel | undefined): Runner {
  const entry = new MainScript(entryFile() ?? process.argv[1] ?? '');
  const runner = new Runner(entry);
  trackDependencies(runner);
  watchSharedState(() => (runner.isStarting ? newestInstance(entry.file) : undefined));
  // A cluster's code runs in its workers, and requests go straight to them, so this process can only restart at the save.
  cluster.once('fork', () => {
    runner.changes.alwaysRestart('the app runs in a cluster');
    checksAlways = true;
  });
  catchFaults((fault) => runner.handleFault(fault));
  if (channel) connectToSupervisor(runner, channel);
  holdPorts(runner);
  return runner;
}

function applySettings(given: Settings): void {
  const { include, ignore, quiet } = Object.assign(settings, given);
  configure({
    include: [...options.include, ...include],
    ignore: [...options.ignore, ...ignore],
    log: quiet ? false : undefined,
  });
}

function connectToSupervisor(runner: Runner, channel: Channel): void {
  runner.channel = channel;
  channel.on('restart', ({ reason }) => runner.restart(reason));
  if (process.platform === 'win32') prepareToStopOnWindows(channel);
  patch(process, 'emit', (proceed, [event]) => {
    if (event !== settings.signal || !runner.isRestarting) return proceed();
    runner.stop();
    return exitAfter(proceed);
  });
  shareTerminal(channel, (reason) => runner.restart(reason));
  shareListenersWith(channel, isClosingAfterError);
  subscribe('restartNeeded', (cause) => runner.restart(describeRestart(cause)));
  treatAllWritesAsOwn();
  if (settings.nodemon) followWatcher(runner, channel, settings.nodemon);
  process.on('exit', (status) => {
    if (runner.isRestarting) return;
    const crash = causeOfExit(status);
    reportEnding(channel, crash);
    if (crash) failRequestsInFlight(crash.failure);
  });
  checksAlways = settings.watch;
  if (settings.browser) {
    const { OpenPages } = require('../browser/open-pages') as typeof import('../browser/open-pages');
    runner.pages = new OpenPages(() => runner.generation + runner.changes.count);
  }
  checkAtSaves(runner);
  recordEnvAtLoads();
  reportPackagesWhenIdle(runner, channel);
  setTimeout(() => {
    if (ports.size === 0 && !checksAlways && options.log)
      log('the app has not listened yet. If it is not a server, add --watch to reload it at each save.');
  }, HINT_MS).unref();
}

function checkAtSaves(runner: Runner): void {
  // Even with `--lazy`: an open page, WebSocket or event stream may never send another request.
  const hasWaitingClient = (): boolean =>
    runner.pages?.isAnyOpen === true || [...ports].some((port) => port.streams().length > 0);
  new SaveChecker({
    wantsChecks: () => checksAlways || (ports.size > 0 && !settings.lazy) || runner.isOverdue || hasWaitingClient(),
    check: () => {
      runner.poll();
      runner.pages?.check();
    },
  }).start();
}

/** The report starts the next standby, which must not compete for the CPU with the app's start or first response. */
function reportPackagesWhenIdle(runner: Runner, channel: Channel): void {
  const before = performance.eventLoopUtilization();
  setTimeout(() => {
    const isBusy = performance.eventLoopUtilization(before).utilization > IDLE_UTILIZATION;
    const isIdle = runner.phase === 'serving' && responsesInFlight().length === 0 && !isBusy;
    if (isIdle || runner.uptime > IDLE_LIMIT_MS) channel.report({ type: 'packages', entries: usedPackagesIfChanged() });
    else reportPackagesWhenIdle(runner, channel);
  }, IDLE_CHECK_MS).unref();
}
