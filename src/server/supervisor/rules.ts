/** How `relmod run` starts, stops and restarts the app. `nodemon/rules.ts` overrides these for `relmod nodemon`. */
import { log } from '../../common/messages';
import { type Exit, POSIX } from '../../process/group';
import { Launcher } from '../../process/launcher';
import type { NodeCommand } from '../../process/protocol';
import { STOP_SIGNALS, exitLike } from '../../process/signals';
import { limits } from '../limits';
import type { Message, Report } from '../protocol';
import { settings } from '../settings';
import type { AppProcess, Run } from './run';

export interface AppLauncher extends Pick<
  Launcher<Report, Message>,
  'ensureStandby' | 'prepare' | 'pauseStandby' | 'close'
> {
  take(): Promise<AppProcess>;
}

/** What the command should do next. */
export type NextAction = 'restart' | 'quit' | undefined;

/** Why the app's process has ended. */
export type Ending = 'restart' | 'quit' | 'crashed' | 'finished';

export class Rules {
  /** For those who want to hear of each restart, and of each process just before it runs the app. */
  onRestart?(files: readonly string[]): void;
  onStart?(run: Run): void;

  createLauncher(command: NodeCommand): AppLauncher {
    return new Launcher<Report, Message>(command);
  }

  /** Returns the changed files that should restart the app now. The app itself reported those in `namedByApp`. */
  select(changed: string[], _namedByApp?: readonly string[]): string[] {
    return changed;
  }

  /** Asks the app to shut down for a restart. */
  stop({ child }: Run): void {
    if (POSIX) child.signalGroup(settings.signal);
    else child.send({ type: 'stop' });
    child.killAfter(limits.shutdown, () =>
      log(`the app was still running ${limits.shutdown / 1000} s after ${settings.signal}, and was killed`),
    );
  }

  /** A server that the app has started must give up its port, and may have work of its own to finish. */
  async waitForChildren(run: Run, isStopping: boolean): Promise<void> {
    if (isStopping && run.hasSpawned) await run.child.groupEnded(limits.shutdown);
  }

  /** For an exit that the supervisor has not asked for. If someone else has stopped the app, the command ends too. */
  actionAfterExit({ hungUpAt = -Infinity }: Run, { signal }: Exit): NextAction {
    if (signal !== null && STOP_SIGNALS.includes(signal)) return 'quit';
    return performance.now() - hungUpAt < limits.shutdown ? 'quit' : undefined;
  }

  /** Kills what is left of the app's process group. Not called if the program finished and no save is awaited. */
  onEnd(run: Run, _exit: Exit, _ending: Ending): void {
    run.child.signalGroup('SIGKILL');
  }

  /**
   * Passes one of the command's signals on. `isForGroup` says that a terminal has sent it, at Ctrl-C or as it was closed.
   * `run` is missing while no app is running.
   */
  onSignal(signal: NodeJS.Signals, isForGroup: boolean, run: Run | undefined, isQuitting: boolean): NextAction {
    if (!run) return 'quit';
    const { child } = run;
    if (!isForGroup) {
      child.process.kill(signal);
      // Some apps only read their settings again at SIGHUP, so the command waits to see whether this one exits.
      if (signal === 'SIGHUP') run.hungUpAt = performance.now();
      return signal === 'SIGTERM' ? 'quit' : undefined;
    }
    if (signal === 'SIGINT' && isQuitting) {
      child.signalGroup('SIGKILL');
      return undefined;
    }
    // On Windows the console has told the app already, and a signal from us would end it outright.
    if (POSIX) child.signalGroup(signal);
    if (signal === 'SIGINT') offerToKill();
    // Once the terminal is closed, nobody can press Ctrl-C again, so the app is killed after the time limit.
    else child.killAfter(limits.shutdown);
    return 'quit';
  }

  /** Ends the command. */
  quit(exit: Exit): void {
    exitLike(exit);
  }
}

export function offerToKill(): void {
  setTimeout(() => log('waiting for the app to shut down. Press Ctrl-C again to kill it.'), limits.quitHint).unref();
}
