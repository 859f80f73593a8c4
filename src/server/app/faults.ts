/** Keeps an uncaught error or a `process.exit` during a reload from ending the process. */
import { displayPath } from '../../common/messages';
import { callingScript } from '../../effects/owner';
import { patch } from '../../effects/patch';

/** Thrown by `process.exit` during a reload, to stop the code that called it. */
export class ExitError extends Error {
  readonly status: unknown;

  constructor(status: unknown, script: string | undefined) {
    super(`${script ? displayPath(script) : 'the app'} called process.exit(${status ?? ''})`);
    this.status = status ?? process.exitCode ?? 0;
  }
}

/** `handle` returns whether it has dealt with an error or an exit. If not, Node deals with it as usual. */
export function catchFaults(handle: (fault: unknown) => boolean): void {
  let stopping = false;
  patch(process, 'emit', (proceed, [event, error]) => {
    if (event === 'SIGINT' || event === 'SIGTERM') stopping = true;
    // Keep our own error from the app's handlers, which would probably call `process.exit` again.
    if ((event === 'uncaughtException' || event === 'unhandledRejection') && error instanceof ExitError) return true;
    return (event === 'uncaughtException' && !stopping && handle(error)) || proceed();
  });
  patch(process, 'exit', (proceed, [status]) => {
    const exit = new ExitError(status, callingScript(/[\\/]app[\\/]faults\.js$/));
    if (!stopping && handle(exit)) throw exit;
    return proceed();
  });
}
