/** In a cluster's primary: gives each worker a gate (`cluster-worker.ts`), and speaks to the supervisor for them. */
import { ChildProcess } from 'node:child_process';
import { patch } from '../../effects/patch';
import { COMMAND } from '../../process/protocol';
import type { AppChannel, ConnectionReport } from '../protocol';
import { leaveToWorker } from '../sockets/connections';
import type { GatedApp } from '../sockets/gate';

export type FromWorker = ConnectionReport | { type: 'check' } | { type: 'drained' };
export type ToWorker = { type: 'checked'; isUpToDate: boolean } | { type: 'drain' };

export class ClusterWorkers {
  /** For each worker, a function that resolves once it has finished its requests. */
  private readonly drains = new Set<() => Promise<void>>();
  private readonly app: GatedApp;
  private readonly channel: AppChannel;

  constructor(app: GatedApp, channel: AppChannel) {
    this.app = app;
    this.channel = channel;
    patch<ChildProcess>(ChildProcess.prototype, 'spawn', (proceed, [options], child) => {
      // Node's cluster module gives each worker this variable.
      if (!options.envPairs?.some((pair: string) => pair.startsWith('NODE_UNIQUE_ID='))) return proceed();
      options.args.splice(1, 0, '-r', require.resolve('./cluster-worker'));
      const result: unknown = proceed();
      this.connect(child);
      return result;
    });
  }

  get isAny(): boolean {
    return this.drains.size > 0;
  }

  async drain(): Promise<void> {
    await Promise.all([...this.drains].map((drain) => drain()));
  }

  private connect(worker: ChildProcess): void {
    const send = (message: ToWorker): void => {
      if (worker.connected) worker.send({ cmd: COMMAND, ...message }, () => {});
    };
    /** The numbers of the connections that the worker has taken. */
    const open = new Set<number>();
    let onDrained = (): void => {};
    const drain = (): Promise<void> =>
      new Promise((resolve) => {
        onDrained = resolve;
        send({ type: 'drain' });
      });
    this.drains.add(drain);
    // When Node passes a connection to a worker, that worker takes over the reports about it.
    patch(worker, 'send', (proceed, [message, handle]) => {
      if (handle) message.relmod = leaveToWorker(handle);
      return proceed();
    });
    worker.on('internalMessage', async (message: FromWorker & { cmd: string }) => {
      if (message.cmd !== COMMAND) return;
      if (message.type === 'check') return send({ type: 'checked', isUpToDate: await this.app.applyChanges() });
      if (message.type === 'drained') return onDrained();
      if (message.type === 'taken') open.add(message.number);
      else open.delete(message.number);
      this.channel.report(message);
    });
    for (const event of ['disconnect', 'exit']) {
      worker.once(event, () => {
        this.drains.delete(drain);
        onDrained();
        for (const number of open) this.channel.report({ type: 'closed', number });
      });
    }
  }
}
