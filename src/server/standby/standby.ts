/** A process that waits to take over from the app. Meanwhile it loads the packages that the app used last time. */
import { performance } from 'node:perf_hooks';
import timers from 'node:timers';
import { pluralize } from '../../common/messages';
import { trace } from '../../common/trace';
import { patch } from '../../effects/patch';
import { fileStamp, resetProcessStart } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { deferMain } from '../../loader/run-main';
import { inheritState } from '../app/carry-over';
import { type Channel, openChannel } from '../app/channel';
import { createRunner, prepareForPackages } from '../app/start';
import { restartFiles } from '../changes/restart-files';
import { envFileVersions, envFilesIn } from '../env-files';
import type { Launch, Report } from '../protocol';
import { type ReceivedSocket, inheritSockets, receiveSockets } from '../sockets/handover';
import { installFiles } from '../supervisor/wait-for-save';
import { prepareCollector } from '../verify/old-code';
import { adoptOnRequire } from './adopter';
import type { Preloaded } from './preloaded';
import { Preloader } from './preloader';

const { clearInterval, setImmediate, setInterval } = timers;
const CHECK_MS = 500;
/** A check of the packages' files that is this recent is not repeated. Installs are always looked for again. */
const RECENT_CHECK_MS = 100;

type StandbyLaunch = Extract<Launch, { role: 'standby' }>;

export function standBy(launch: StandbyLaunch): void {
  new Standby(launch).listen();
}

class Standby {
  private readonly launch: StandbyLaunch;
  private readonly channel: Channel = openChannel();
  private readonly sockets: ReceivedSocket[] = receiveSockets(this.channel);
  /** Node and relmod have read these already, and cannot read them again. */
  private readonly startFiles: Map<string, string | undefined>;
  /** Set if relmod's options in package.json are broken. It is reported only if this process is needed. */
  private readonly setUpFailure: { error: unknown } | undefined;
  private readonly runMain: () => void;
  private readonly timer = setInterval(
    () => !this.isNeeded && this.hasOldStartFiles() && this.quit({ type: 'outdated' }),
    CHECK_MS,
  );
  private isNeeded = false;
  private packagesCheckedAt = -Infinity;
  private preloader: Preloader | undefined;
  private preloaded: Preloaded | undefined;

  constructor(launch: StandbyLaunch) {
    this.launch = launch;
    const files = [...installFiles(), ...envFilesIn(launch.flags)];
    this.startFiles = new Map(files.map((file) => [file, fileStamp(file).readFresh()]));
    try {
      prepareForPackages(launch.settings);
    } catch (error) {
      this.setUpFailure = { error };
    }
    // Done ahead of time, and before `releaseMemory`, which would otherwise drop the code that has been compiled.
    prepareCollector();
    this.runMain = deferMain();
  }

  listen(): void {
    this.channel.on('preload', ({ entries, skip }) => {
      if (this.setUpFailure) return;
      this.preloader = new Preloader(entries, skip);
      void this.preloader.load().then(() => {
        this.finishPreloading();
        if (this.isNeeded) return;
        loadLocaleData();
        releaseMemory();
      });
    });
    this.channel.on('check', () => this.preloaded && this.checkPackages());
    this.channel.on('prepare', () => setImmediate(() => this.prepare()));
    this.channel.on('start', ({ state }) => setImmediate(() => this.start(state)));
  }

  private finishPreloading(): void {
    const { preloader } = this;
    if (!preloader || this.preloaded) return;
    this.preloaded = preloader.finish();
    for (const [folder, why] of preloader.rejected) trace?.(`standby: leaving ${folder} to the app, because ${why}`);
    if (preloader.rejected.size > 0) this.quit({ type: 'unusable', skip: preloader.packagesToSkip() });
    trace?.(`standby: ready, with ${pluralize(this.preloaded.modules.size, 'module')}`);
  }

  private checkPackages(): void {
    if (performance.now() - this.packagesCheckedAt < RECENT_CHECK_MS) return;
    this.packagesCheckedAt = performance.now();
    if (this.preloader?.hasChangedFiles()) this.quit({ type: 'outdated' });
  }

  private prepare(): void {
    this.finishPreloading();
    this.checkPackages();
    if (this.hasOldStartFiles()) this.quit({ type: 'outdated' });
    this.isNeeded = true;
    this.channel.report({ type: 'ready' });
  }

  private start(state: Record<string, unknown>): void {
    clearInterval(this.timer);
    resetClocks();
    if (this.launch.inspect) (require('node:inspector') as typeof import('node:inspector')).open();
    inheritState(state);
    // A save since `prepare` must still count as a change.
    for (const file of envFilesIn(this.launch.flags).filter(isTracked))
      restartFiles.addInput(fileStamp(file), this.startFiles.get(file));
    const runner = createRunner(this.channel);
    const hasSockets = this.sockets.length > 0;
    inheritSockets(this.sockets, runner.gate);
    if (hasSockets) void runner.awaitFirstRun();
    if (this.setUpFailure) throw this.setUpFailure.error;
    if (this.preloaded) adoptOnRequire(this.preloaded);
    this.runMain();
  }

  private hasOldStartFiles(): boolean {
    const { flags, envVersions } = this.launch;
    if (envFileVersions(flags).join() !== envVersions.join()) return true;
    return [...this.startFiles].some(([file, content]) => fileStamp(file).readFresh() !== content);
  }

  /** Runs no exit handlers, because a package may have added one. */
  private quit(report: Report): void {
    if (!this.preloaded) this.preloader?.finish();
    this.channel.report(report);
    process.kill(process.pid, 'SIGKILL');
  }
}

/** The app should not see the time that this process spent waiting. */
function resetClocks(): void {
  const waited = process.uptime();
  patch(process, 'uptime', (proceed) => proceed() - waited);
  resetProcessStart();
}

/** The first use of `Intl` or `toLocaleString` takes about 30 ms. This does not fix the app's locale or time zone. */
function loadLocaleData(): void {
  if (typeof Intl !== 'undefined') new Intl.DateTimeFormat('en-US', { timeZone: 'UTC' }).format(0);
}

/** Watching the packages leaves garbage. Unlike `gc()`, this kind of collection also shrinks the heap. */
function releaseMemory(): void {
  if (!process.features.inspector) return;
  const session = new (require('node:inspector') as typeof import('node:inspector')).Session();
  session.connect();
  session.post('HeapProfiler.collectGarbage', () => setImmediate(() => session.disconnect()));
}
