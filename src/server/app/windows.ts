/** Does for the app on Windows what signals and process groups do on other systems. */
import { ChildProcess } from 'node:child_process';
import { patch } from '../../effects/patch';
import { isRunning, killTrees } from '../../process/group';
import type { AppChannel } from '../protocol';
import { settings } from '../settings';
import { afterExitHandlers } from './crash';

export function prepareToStopOnWindows(channel: AppChannel): void {
  let isStopping = false;
  channel.on('stop', () => {
    isStopping = true;
    // Many handlers end by sending the signal again. Windows would reject it, or end the process with no `exit` event.
    patch(process, 'kill', (proceed, [pid, signal]) =>
      pid === process.pid && signal !== 0 ? process.exit() : proceed(),
    );
    if (!process.emit(settings.signal, settings.signal)) process.exit();
  });

  // Node ends its own children when it exits, but not a program that one of them has started, as a shell does.
  const children = new Set<ChildProcess>();
  patch<ChildProcess>(ChildProcess.prototype, 'spawn', (proceed, [{ detached }], child) => {
    for (const old of children) if (!isRunning(old)) children.delete(old);
    if (!detached) children.add(child);
    return proceed();
  });
  afterExitHandlers((status) => {
    // As under plain `node`, what a finished program has started may go on.
    if (isStopping || status !== 0 || settings.watch) killTrees([...children]);
  });
}
