/** The app's listening sockets, and the connections that are on their way from one process to the next. */
import { type PassedSocket, SUPERVISOR_ACCEPTS, type SocketMessage } from '../protocol';
import type { Handle } from '../sockets/port';
import { Acceptor } from './acceptor';
import type { Child } from './child';

interface Held {
  socket: PassedSocket;
  handle: Handle;
}

/** The supervisor never reads. While no process accepts, clients wait in the system's queue, or in the acceptor's. */
export class HeldSockets {
  private readonly listeners = new Map<string, Held>();
  private readonly connections: Held[] = [];
  private readonly acceptor = new Acceptor();

  get hasListeners(): boolean {
    return this.listeners.size > 0;
  }

  receive(from: Child, message: SocketMessage, handle: unknown): void {
    switch (message.type) {
      case 'socket':
        return this.hold({ socket: message.socket, handle: handle as Handle });
      case 'closed':
        this.closeListener(message.id);
        return void from.send({ type: 'released', id: message.id });
      case 'listening':
        return this.acceptor.passTo(from, message.id);
      case 'taken':
        return this.acceptor.release(message.number);
    }
  }

  /** Gives `child` a copy of each listening socket, and the connections. */
  sendTo(child: Child): void {
    for (const { socket, handle } of this.listeners.values()) void child.send({ type: 'socket', socket }, handle);
    for (const { socket, handle } of this.connections.splice(0))
      void child.send({ type: 'socket', socket }, handle).then(() => handle.close());
  }

  closeAll(): void {
    for (const id of this.listeners.keys()) this.closeListener(id);
    for (const { handle } of this.connections.splice(0)) handle.close();
  }

  private hold(held: Held): void {
    if (held.socket.kind === 'connection') return void this.connections.push(held);
    this.listeners.set(held.socket.id, held);
    if (SUPERVISOR_ACCEPTS) this.acceptor.listen(held.socket.id, held.handle);
  }

  private closeListener(id: string): void {
    this.listeners.get(id)?.handle.close();
    this.listeners.delete(id);
    this.acceptor.forget(id);
  }
}
