import timers from 'node:timers';

const STEP_MS = 100;

/** A timeout that does not count the time in which the process is blocked, for example at a breakpoint. */
export class Countdown {
  private readonly ms: number;
  private readonly action: () => void;
  private timer: NodeJS.Timeout | undefined;

  constructor(ms: number, action: () => void) {
    this.ms = ms;
    this.action = action;
    this.start();
  }

  start(left: number = this.ms): void {
    const step = Math.min(left, STEP_MS);
    this.timer = timers.setTimeout(() => (left > step ? this.start(left - step) : this.action()), step);
  }

  cancel(): void {
    timers.clearTimeout(this.timer);
  }
}
