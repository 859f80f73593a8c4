/** Prepares the process for `relmod run` or `relmod/register`, just before Node runs the entry. */
import cluster from 'node:cluster';
import { setTimeout } from 'node:timers';
import { log } from '../../common/messages';
import { configure, options, setDefaults } from '../../common/options';
import { takeAllWritesAsOwn } from '../../effects/writes';
import { FileStamp } from '../../files/stamp';
import { entryFile } from '../../loader/node';
import { MainScript, describeRestart, instancesInUse, newestInstance, subscribe } from '../../reload';
import { installAdapters } from '../adapters';
import { restartFiles } from '../changes/restart-files';
import { trackDependencies } from '../changes/track';
import type { Launch } from '../protocol';
import { settings } from '../settings';
import { watchSharedState } from '../shared-state/leftover-state';
import { WAIT_LIMIT_MS } from '../sockets/gate';
import { inheritSockets } from '../sockets/handover';
import { ports } from '../sockets/port';
import { holdPorts } from '../sockets/takeover';
import { type Channel, openChannel } from './channel';
import { catchFaults } from './faults';
import { Runner } from './runner';

const WATCH_MS = 50;
const HINT_MS = 10_000;

type AppLaunch = Extract<Launch, { role: 'app' }>;

let started = false;

export function startApp(launch: AppLaunch | undefined): void {
  const file = entryFile();
  if (started || (file === undefined && !launch)) return;
  started = true;
  setDefaults({ cleanup: true, trackReads: true, log: true });
  if (launch) applySettings(launch);

  const entry = new MainScript(file ?? process.argv[1] ?? '');
  const runner = new Runner(entry);
  trackDependencies(runner);
  watchSharedState(() => (runner.isStarting ? newestInstance(entry.file) : undefined));
  installAdapters();
  // A cluster's code runs in its workers, and requests go straight to them, so this process can only poll and restart.
  cluster.once('fork', () => {
    runner.changes.alwaysRestart('the app runs in a cluster');
    pollsAlways = true;
  });
  catchFaults((fault) => runner.handleFault(fault));
  if (launch) connectToSupervisor(runner, launch);
  holdPorts(runner);
}

function applySettings(launch: AppLaunch): void {
  const { include, ignore, quiet } = Object.assign(settings, launch.settings);
  configure({
    include: [...options.include, ...include],
    ignore: [...options.ignore, ...ignore],
    log: quiet ? false : undefined,
  });
}

function connectToSupervisor(runner: Runner, { sockets, restarted }: AppLaunch): void {
  const channel = (runner.channel = openChannel((reason) => runner.restart(reason)));
  subscribe('restartNeeded', (cause) => runner.restart(describeRestart(cause)));
  takeAllWritesAsOwn();
  reportExit(runner, channel, restarted);
  inheritSockets(sockets, runner.gate);
  if (sockets.length > 0) void runner.awaitFirstRun();
  pollsAlways = settings.watch;
  poll(runner);
  setTimeout(() => {
    if (ports.size === 0 && !pollsAlways && options.log)
      log('the app has not listened, so no request will trigger a reload. Add --watch to reload at each save.');
  }, HINT_MS).unref();
}

let pollsAlways = false;

/**
 * Checks for changes between requests, less often if a check is slow. A client with an open WebSocket or event stream
 * may never send another request, so those need polling too. The timer does not keep a finished program alive.
 */
function poll(runner: Runner, ms: number = WATCH_MS): void {
  setTimeout(() => {
    const began = performance.now();
    if (pollsAlways || [...ports].some((port) => port.streams().length > 0)) runner.poll();
    poll(runner, Math.max(WATCH_MS, 20 * (performance.now() - began)));
  }, ms).unref();
}

/**
 * Tells the supervisor whether the exit is a crash, and what the files contained, so that it can wait for the next
 * save.
 */
function reportExit(runner: Runner, channel: Channel, restarted: boolean): void {
  let threwAt = -Infinity;
  process.on('uncaughtExceptionMonitor', () => (threwAt = performance.now()));
  process.on('exit', (status) => {
    const isFault = performance.now() - threwAt < WAIT_LIMIT_MS || (restarted && runner.phase === 'first');
    if (status !== 0 && isFault) void channel.send({ type: 'crash' });
    const inputs = [restartFiles, ...instancesInUse()].flatMap((instance) => [...instance.inputs]);
    const files = inputs.flatMap(([input, value]): [string, string | null][] =>
      input instanceof FileStamp ? [[input.path, value ?? null]] : [],
    );
    void channel.send({ type: 'files', files: [...new Map(files)] });
  });
}
