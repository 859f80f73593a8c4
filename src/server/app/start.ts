/** Sets the process up as `relmod run` or `relmod/register` asks, just before Node runs the entry. */
import cluster from 'node:cluster';
import { clearTimeout, setTimeout } from 'node:timers';
import { log } from '../../common/messages';
import { configure, options, setDefaults } from '../../common/options';
import { callers } from '../../effects/owner';
import { setReadPolicy } from '../../effects/reads';
import { takeAllWritesAsOwn } from '../../effects/writes';
import { FileStamp } from '../../files/stamp';
import { entryFile } from '../../loader/run-main';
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
import { takeUp } from '../sockets/handover';
import { ports } from '../sockets/port';
import { holdPorts } from '../sockets/takeover';
import { type Channel, openChannel } from './channel';
import { catchFaults } from './faults';
import { foundation, layFoundation } from './restart-files';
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
  layFoundation();
  setReadPolicy((path, readers) => {
    if (isEnvFile(path) && (readers.length > 0 || runner.isStarting)) return [foundation];
    if (!runner.isStarting) return readers;
    // What is read from a promise, or by an ES module, may end up in any of those on the stack.
    return readers.length > 0 ? readers : [...callers(), entry.instance ?? foundation];
  });
  expectStartRequires(() => runner.isStarting);
  watchSharedState(() => (runner.isStarting ? newestInstance(entry.file) : undefined));
  installAdapters();
  // A cluster's code runs in its workers, and its requests go straight to them.
  cluster.once('fork', () => {
    runner.changes.giveUpReloading('the app runs in a cluster');
    if (launch) watch(runner);
  });
  catchFaults((fault) => runner.absorb(fault));
  if (launch) supervised(runner, launch);
  holdPorts(runner);
}

function applySettings({ settings: { include, ignore, quiet } }: AppLaunch): void {
  configure({
    include: [...options.include, ...include],
    ignore: [...options.ignore, ...ignore],
    log: quiet ? false : undefined,
  });
}

function supervised(runner: Runner, { settings, sockets, restarted }: AppLaunch): void {
  const channel = (runner.channel = openChannel((reason) => runner.restart(reason)));
  subscribe('restartNeeded', (cause) => runner.restart(describeRestart(cause)));
  takeAllWritesAsOwn();
  reportExit(runner, channel, restarted);
  takeUp(sockets, runner.gate);
  if (sockets.length > 0) void runner.awaitFirstRun();
  if (settings.watch) watch(runner);
  setTimeout(() => {
    if (ports.size === 0 && !watching && options.log)
      log('the app has not listened, so no request will set off a reload. Add --watch to reload at each save.');
  }, HINT_MS).unref();
}

let watching: NodeJS.Timeout | undefined;

/** It looks less often where looking is slow, and never keeps a finished program alive. */
function watch(runner: Runner, ms: number = WATCH_MS): void {
  clearTimeout(watching);
  watching = setTimeout(() => {
    const began = performance.now();
    runner.poll();
    watch(runner, Math.max(WATCH_MS, 20 * (performance.now() - began)));
  }, ms).unref();
}

/** The command may have to wait for a save, and must not miss one made since we last looked. */
function reportExit(runner: Runner, channel: Channel, restarted: boolean): void {
  let threwAt = -Infinity;
  process.on('uncaughtExceptionMonitor', () => (threwAt = performance.now()));
  process.on('exit', (status) => {
    const isFault = performance.now() - threwAt < WAIT_LIMIT_MS || (restarted && runner.phase === 'first');
    if (status !== 0 && isFault) void channel.send({ type: 'crash' });
    const beliefs = [foundation, ...instancesInUse()].flatMap((instance) => [...instance.inputs]);
    const files = beliefs.flatMap(([fact, seen]): [string, string | null][] =>
      fact instanceof FileStamp ? [[fact.path, seen ?? null]] : [],
    );
    void channel.send({ type: 'files', files: [...new Map(files)] });
  });
}
