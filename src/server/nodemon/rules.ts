/** Makes the supervisor restart, signal and wait as nodemon does. */
import { spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { constants } from 'node:os';
import { displayPath, log } from '../../common/messages';
import { options } from '../../common/options';
import { kindOnDisk } from '../../files/stamp';
import { type Exit, POSIX } from '../../process/group';
import type { NodeCommand } from '../../process/protocol';
import { allEnded, processTree, signalEach } from '../../process/tree';
import { limits } from '../limits';
import { settings } from '../settings';
import { type AppLauncher, type Ending, Rules, type NextAction, offerToKill } from '../supervisor/rules';
import type { Run } from '../supervisor/run';
import type { NodemonPlan } from './plan';
import { shellLauncher } from './shell';
import type { WatchedFiles } from './watched-files';

/** The shell's exit code for a program that it cannot find. */
const NOT_FOUND = 127;
/** A variable can hold only so much, and a branch switch may change thousands of files. */
const MAX_FILES_IN_VARIABLE = 100;

export class NodemonRules extends Rules {
  private readonly plan: NodemonPlan;
  private readonly files: WatchedFiles;
  /** The processes that have had a signal, and may still be running. */
  private readonly signalled = new Set<number>();
  /** The signal that is ending the command. */
  private quitSignal: NodeJS.Signals | undefined;
  /** The files that the user has been told are not watched. */
  private readonly saidNotWatched = new Set<string>();

  constructor(plan: NodemonPlan, files: WatchedFiles) {
    super();
    this.plan = plan;
    this.files = files;
  }

  override createLauncher(given: NodeCommand): AppLauncher {
    const command = { ...given, sharesTerminal: hasTerminal() };
    return this.plan.usesShell ? shellLauncher(this.plan.line, command) : super.createLauncher(command);
  }

  /** A request that finds a watched file changed restarts the app at once. With a delay or a shell, only the watcher does. */
  override select(changed: string[], namedByApp: readonly string[] = []): string[] {
    const { rules, delayMs, usesShell } = this.plan;
    for (const file of namedByApp) {
      if (rules.matches(file) || this.saidNotWatched.has(file) || kindOnDisk(file) !== 'file') continue;
      this.saidNotWatched.add(file);
      if (options.log)
        log(`${displayPath(file)} changed, but is not watched; it will be applied with the next watched change`);
    }
    return delayMs > 0 || usesShell ? [] : changed.filter((file) => rules.matches(file));
  }

  override onRestart(files: readonly string[]): void {
    this.emit('restart', files);
  }

  override onStart(run: Run): void {
    this.files.onStart(run);
    this.emit('start');
  }

  /** Like nodemon, this never kills the app. A second signal ends one that handles the signal only once. */
  override stop(run: Run): void {
    if (!POSIX) return super.stop(run);
    this.signalTree(run, settings.signal);
    const timer = setTimeout(() => {
      log(`still waiting for the app to exit after ${settings.signal}. If it does not, choose another with --signal.`);
      run.child.process.kill(settings.signal);
    }, limits.shutdown);
    void run.child.exited.then(() => allEnded(this.signalled)).then(() => clearTimeout(timer));
  }

  override waitForChildren(): Promise<void> {
    return allEnded(this.signalled);
  }

  /** An app can ask for a restart by sending itself the signal. */
  override actionAfterExit(_run: Run, { signal }: Exit): NextAction {
    return signal === settings.signal ? 'restart' : undefined;
  }

  override onEnd({ child }: Run, { status }: Exit, ending: Ending): void {
    const { line, usesShell } = this.plan;
    if (ending === 'quit') return;
    if (ending === 'restart' || status === 0) return this.emit('exit');
    if (usesShell && status === NOT_FOUND) {
      log(`a program in \`${line}\` was not found. Install it, or change --exec or execMap.`);
      process.exit(NOT_FOUND);
    }
    child.signalGroup('SIGKILL');
    this.emit('crash');
    if (!this.plan.options.exitCrash && !this.plan.options.exitcrash) return;
    log('the app crashed; stopping because of --exitcrash');
    process.exit(1);
  }

  override onSignal(
    signal: NodeJS.Signals,
    isForGroup: boolean,
    run: Run | undefined,
    isQuitting: boolean,
  ): NextAction {
    const restartSignal = settings.signal === 'SIGUSR2' ? 'SIGHUP' : 'SIGUSR2';
    // A terminal that is closed sends SIGHUP too, but to the whole group.
    if (signal === restartSignal && !isForGroup) return 'restart';
    this.quitSignal ??= signal;
    if (!POSIX || !run) return super.onSignal(signal, isForGroup, run, isQuitting);
    if (isQuitting && signal === 'SIGINT') this.signalTree(run, 'SIGKILL');
    if (isQuitting) return undefined;
    // Whatever ends nodemon, the app and its children get SIGINT. SIGTERM is also passed on, to the app alone.
    this.signalTree(run, 'SIGINT', signal === 'SIGTERM' ? signal : undefined);
    if (signal === 'SIGINT') offerToKill();
    setTimeout(() => this.signalTree(run, 'SIGKILL'), 2 * limits.shutdown);
    return 'quit';
  }

  override quit(): void {
    const signal = this.quitSignal ?? 'SIGINT';
    this.emit('quit');
    // Node aborts if it exits normally after its terminal has been closed.
    super.quit({ status: 128 + constants.signals[signal], signal: signal === 'SIGHUP' ? signal : null });
  }

  /** Starts the shell command that the `events` option has for `event`, and does not wait for it. */
  private emit(event: 'start' | 'restart' | 'exit' | 'crash' | 'quit', files: readonly string[] = []): void {
    const line = [this.plan.options.events?.[event] ?? []].flat().join(' ');
    if (!line) return;
    const FILENAME = files.slice(0, MAX_FILES_IN_VARIABLE).join(',') || undefined;
    const env = { FILENAME, ...process.env, ...this.plan.env };
    spawn(line, { shell: true, env, stdio: ['ignore', 'inherit', 'inherit'] }).on('error', (error) =>
      log(`cannot run the command for the ${event} event: ${error.message}`),
    );
  }

  /** `appFirst` goes to the app alone. Its children are found before that, since they lose their parent when it ends. */
  private signalTree({ child }: Run, signal: NodeJS.Signals, appFirst?: NodeJS.Signals): void {
    if (child.isRunning) for (const pid of processTree(Number(child.process.pid))) this.signalled.add(pid);
    if (appFirst) child.process.kill(appFirst);
    signalEach([...this.signalled], signal);
  }
}

/** Whether the app could open `/dev/tty`, as a password prompt does. */
function hasTerminal(): boolean {
  try {
    closeSync(openSync('/dev/tty', 'r'));
    return true;
  } catch {
    return false;
  }
}
