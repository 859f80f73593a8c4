/** The decisions in which `relmod nodemon` differs from `relmod run`. These are those of `relmod run`. */
import { log } from '../../common/messages';
import { type Exit, POSIX } from '../../process/group';
import { Launcher } from '../../process/launcher';
import type { NodeCommand } from '../../process/protocol';
import { exitLike } from '../../process/signals';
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

  /** Those of the `changed` files that restart the app now. The running app has found some of them itself. */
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
  async othersEnded(run: Run, isStopping: boolean): Promise<void> {
    if (isStopping && run.hasSpawned) await run.child.groupEnded(limits.shutdown);
  }

  /** For an exit that the supervisor has not asked for. */
  actionAfterExit(run: Run, exit: Exit): NextAction {
    return run.wasStopped(exit) ? 'quit' : undefined;
  }

  /** The app has ended, and not as a program that has simply finished. */
  onEnd(run: Run, _exit: Exit, _ending: Ending): void {
    run.child.signalGroup('SIGKILL');
  }

  /** Passes one of the command's signals on. `run` is missing while no app is running. */
  onSignal(signal: NodeJS.Signals, isForGroup: boolean, run: Run | undefined, isQuitting: boolean): NextAction {
    if (!run) return 'quit';
    const { child } = run;
    if (signal === 'SIGINT' && isQuitting) return void child.signalGroup('SIGKILL');
    if (signal === 'SIGHUP') run.hungUpAt = performance.now();
    // On Windows the console has told the app already, and a signal from us would end it outright.
    if (POSIX && isForGroup) child.signalGroup(signal);
    else if (POSIX) child.signal(signal);
    if (signal === 'SIGINT') offerToKill();
    // Once the terminal is closed, nobody is there to do that.
    else if (isForGroup) child.killAfter(limits.shutdown);
    return isForGroup || signal === 'SIGTERM' ? 'quit' : undefined;
  }

  /** Ends the command. */
  quit(exit: Exit): void {
    exitLike(exit);
  }
}

export function offerToKill(): void {
  setTimeout(() => log('waiting for the app to shut down. Press Ctrl-C again to kill it.'), limits.quitHint).unref();
}
