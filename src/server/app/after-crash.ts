/** The process that has the app's ports after a crash. It answers with the error page until a file is saved. */
import { type Settings, settings } from '../settings';
import { Gate } from '../sockets/gate';
import { handOver, inheritSockets, receiveSockets } from '../sockets/handover';
import { receiveConnections } from '../sockets/passed-connections';
import { SaveWatcher } from '../supervisor/wait-for-save';
import { openChannel } from './channel';

export function serveErrorPage(given: Settings): void {
  Object.assign(settings, given);
  const channel = openChannel();
  const sockets = receiveSockets(channel);
  receiveConnections(channel);
  // The supervisor ends this process.
  setInterval(() => {}, 60_000);
  channel.on('prepare', () => channel.report({ type: 'ready' }));
  channel.on('show', ({ crash, files }) => {
    const watcher = new SaveWatcher(settings, files, crash.missing);
    let isLeaving = false;
    const leave = async (reason: string | Promise<string>): Promise<void> => {
      if (isLeaving) return;
      isLeaving = true;
      await handOver(gate, channel);
      channel.report({ type: 'restart', reason: await reason });
    };
    const mustWait = (): boolean => {
      const cause = isLeaving ? undefined : watcher.check();
      if (cause) void leave(cause);
      return isLeaving;
    };
    const gate: Gate = new Gate({ mustWait, failure: crash.failure, instance: undefined });
    channel.on('restart', ({ reason }) => void leave(reason));
    inheritSockets(sockets, gate);
  });
}
