/** Loaded with `-r` in each worker of a cluster. Its requests wait while the primary checks the files. */
import { isMainThread } from 'node:worker_threads';
import { COMMAND } from '../../process/protocol';
import { type PassedConnection, trackConnection } from '../sockets/connections';
import { Gate } from '../sockets/gate';
import type { ClientHandle } from '../sockets/handle';
import { drain } from '../sockets/handover';
import { holdPorts } from '../sockets/listen';
import type { FromWorker, ToWorker } from './cluster';

function send(message: FromWorker): void {
  if (process.connected) process.send?.({ cmd: COMMAND, ...message }, () => {});
}

function joinCluster(): void {
  // Hide the `-r` that `cluster.ts` has added, from the worker and from its children.
  process.execArgv.splice(0, 2);
  /** The checks that the primary has yet to answer, oldest first. */
  const checks: ((isUpToDate: boolean) => void)[] = [];
  const gate = new Gate({
    applyChanges: () =>
      new Promise((resolve) => {
        checks.push(resolve);
        send({ type: 'check' });
      }),
  });
  holdPorts({ gate });
  const emitter: NodeJS.EventEmitter = process;
  emitter.prependListener(
    'internalMessage',
    (message: ToWorker & { cmd: string; relmod?: PassedConnection }, handle?: ClientHandle) => {
      // This is Node's own message for a connection, to which `cluster.ts` has added a field.
      if (message.relmod && handle) trackConnection(handle, message.relmod, send);
      if (message.cmd !== COMMAND) return;
      if (message.type === 'checked') checks.shift()?.(message.isUpToDate);
      else void drain(gate).then(() => send({ type: 'drained' }));
    },
  );
}

if (isMainThread) joinCluster();
