import { Countdown } from '../sockets/countdown';
import { detachedPorts, ports } from '../sockets/port';

export type StartResult = { kind: 'listening' } | { kind: 'timed-out' } | { kind: 'failed'; error: unknown };

/** Waits for one run of the app's entry to listen on every port that the previous run had. */
export class Startup {
  readonly result: Promise<StartResult>;
  pending = true;
  private resolve!: (result: StartResult) => void;
  private listensLeft = detachedPorts().length;
  private readonly timer: Countdown;

  /** `isFirstRun` says that this is a new process, which may take as long as it needs to open its first port. */
  constructor(limitMs: number, isFirstRun: boolean) {
    this.result = new Promise((resolve) => (this.resolve = resolve));
    this.timer = new Countdown(limitMs, () => {
      // If the app has listened as often as before, it has moved to another port. A new process may also have fewer.
      const hasMoved = this.listensLeft <= 0 || (isFirstRun && detachedPorts().length < ports.size);
      if (hasMoved) this.finish({ kind: 'listening' });
      else if (isFirstRun) this.timer.start();
      else this.finish({ kind: 'timed-out' });
    });
  }

  countListen(): void {
    this.listensLeft--;
  }

  finishIfListening(): void {
    if (![...ports].some((port) => port.detached || port.isProbed)) this.finish({ kind: 'listening' });
  }

  /** Only the first call counts. */
  finish(result: StartResult): void {
    this.timer.cancel();
    this.pending = false;
    this.resolve(result);
  }
}
