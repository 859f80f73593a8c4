/** Keeps a run that goes wrong, by a late throw or by `process.exit`, from ending the process that holds the sockets. */
import { displayPath } from '../../common/messages';
import { callingScript } from '../../effects/owner';
import { patch } from '../../effects/patch';

/** Thrown in place of an exit, to unwind the code that asked for it. */
export class Exit extends Error {
  readonly status: unknown;

  constructor(status: unknown, script: string | undefined) {
    super(`${script ? displayPath(script) : 'the app'} called process.exit(${status ?? ''})`);
    this.status = status ?? process.exitCode ?? 0;
  }
}

/** `absorb` says whether it has dealt with a fault. If not, the fault takes its usual course. */
export function catchFaults(absorb: (fault: unknown) => boolean): void {
  let stopping = false;
  patch(process, 'emit', (proceed, [event, error]) => {
    if (event === 'SIGINT' || event === 'SIGTERM') stopping = true;
    // The app's own handlers would exit.
    if ((event === 'uncaughtException' || event === 'unhandledRejection') && error instanceof Exit) return true;
    return (event === 'uncaughtException' && !stopping && absorb(error)) || proceed();
  });
  patch(process, 'exit', (proceed, [status]) => {
    const exit = new Exit(status, callingScript(/[\\/]app[\\/]faults\.js$/));
    if (!stopping && absorb(exit)) throw exit;
    return proceed();
  });
}
