/** Lets `relmod nodemon` do the watching and take the signals, in the supervisor's place. */
import type { AppliedSaves } from '../protocol';
import type { Exit, ProcessGroup } from './process-group';

export interface Ending {
  wasRestarting: boolean;
  crashed: boolean;
}

export interface Controller {
  readonly isQuitting: boolean;
  /** Called just before a process runs the app. */
  onStart(): void;
  onStopForRestart(): void;
  onApplied(saves: AppliedSaves): void;
  /** Ends the command if it is quitting. */
  onExit(exit: Exit, ending: Ending): void;
}

export interface ControlledApp {
  /** The app's process, if it is running. */
  readonly current: ProcessGroup | undefined;
  start(): void;
  /** Restarts the app, or starts it if it is not running. */
  restart(reason: string): void;
  applySaves(files: string[]): void;
}
