/** Prepares the process for `relmod run` or `relmod/register`, just before Node runs the entry. */
import cluster from 'node:cluster';
import { clearTimeout, setTimeout } from 'node:timers';
import { log } from '../../common/messages';
import { configure, options, setDefaults } from '../../common/options';
import { callers } from '../../effects/owner';
import { setReadPolicy } from '../../effects/reads';
import { takeAllWritesAsOwn } from '../../effects/writes';
import { FileStamp } from '../../files/stamp';
import { entryFile } from '../../loader/node';
import {
  MainScript,
  describeRestart,
  expectStartRequires,
  instancesInUse,
  newestInstance,
  subscribe,
} from '../../reload';
import { installAdapters } from '../adapters';
import { isEnvFile } from '../env-files';
import type { Launch } from '../protocol';
import { watchSharedState } from '../shared-state/leftover-state';
import { WAIT_LIMIT_MS } from '../sockets/gate';
import { inheritSockets } from '../sockets/handover';
import { ports } from '../sockets/port';
import { holdPorts } from '../sockets/takeover';
import { type Channel, openChannel } from './channel';
import { catchFaults } from './faults';
import { restartFiles, trackRestartFiles } from './restart-files';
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
  trackRestartFiles();
  setReadPolicy((path, readers) => {
    if (isEnvFile(path) && (readers.length > 0 || runner.isStarting)) return [restartFiles];
    if (!runner.isStarting) return readers;
    // No module is loading, so the data may end up in any module on the stack, or in the entry.
    return readers.length > 0 ? readers : [...callers(), entry.instance ?? restartFiles];
  });
  expectStartRequires(() => runner.isStarting);
  watchSharedState(() => (runner.isStarting ? newestInstance(entry.file) : undefined));
  installAdapters();
  // A cluster's code runs in its workers, and requests go straight to them, so this process can only poll and restart.
  cluster.once('fork', () => {
    runner.changes.alwaysRestart('the app runs in a cluster');
    if (launch) watch(runner);
  });
  catchFaults((fault) => runner.handleFault(fault));
  if (launch) connectToSupervisor(runner, launch);
  holdPorts(runner);
}

function applySettings({ settings: { include, ignore, quiet } }: AppLaunch): void {
  configure({
    include: [...options.include, ...include],
    ignore: [...options.ignore, ...ignore],
    log: quiet ? false : undefined,
  });
}

function connectToSupervisor(runner: Runner, { settings, sockets, restarted }: AppLaunch): void {
  const channel = (runner.channel = openChannel((reason) => runner.restart(reason)));
  subscribe('restartNeeded', (cause) => runner.restart(describeRestart(cause)));
  takeAllWritesAsOwn();
  reportExit(runner, channel, restarted);
  inheritSockets(sockets, runner.gate);
  if (sockets.length > 0) void runner.awaitFirstRun();
  if (settings.watch) watch(runner);
  setTimeout(() => {
    if (ports.size === 0 && !watching && options.log)
      log('the app has not listened, so no request will trigger a reload. Add --watch to reload at each save.');
  }, HINT_MS).unref();
}

let watching: NodeJS.Timeout | undefined;

/** Polls for changes, less often if a check is slow. The timer does not keep a finished program alive. */
function watch(runner: Runner, ms: number = WATCH_MS): void {
  clearTimeout(watching);
  watching = setTimeout(() => {
    const began = performance.now();
    runner.poll();
    watch(runner, Math.max(WATCH_MS, 20 * (performance.now() - began)));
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
