/** Accepts connections in the app's place, and passes them on. See `SUPERVISOR_ACCEPTS`. */
import type { Handle } from '../sockets/port';
import type { Child } from './child';

/** Node's default. */
const BACKLOG = 511;

export class Acceptor {
  /** By the id of each listening socket: the process that asked for its connections last. */
  private readonly receivers = new Map<string, Child>();
  /** The connections that no process has taken yet, by number. */
  private readonly waiting = new Map<number, { listenerId: string; client: Handle }>();
  private count = 0;

  listen(listenerId: string, listener: Handle): void {
    listener.onconnection = (_error, client): void => {
      if (!client) return;
      this.waiting.set(++this.count, { listenerId, client });
      this.offer(this.count, listenerId, client);
    };
    listener.listen(BACKLOG);
  }

  passTo(child: Child, id: string): void {
    this.receivers.set(id, child);
    for (const [number, { listenerId, client }] of this.waiting) if (listenerId === id) this.offer(number, id, client);
  }

  /** Closes this process's copy of a connection. */
  release(number: number): void {
    this.waiting.get(number)?.client.close();
    this.waiting.delete(number);
  }

  forget(id: string): void {
    this.receivers.delete(id);
    for (const [number, { listenerId }] of this.waiting) if (listenerId === id) this.release(number);
  }

  private offer(number: number, listenerId: string, client: Handle): void {
    const child = this.receivers.get(listenerId);
    if (child && !child.hasExited) void child.send({ type: 'connection', listenerId, number }, client);
  }
}
