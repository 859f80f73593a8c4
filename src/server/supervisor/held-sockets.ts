/** The app's listening sockets, and the connections that are on their way from one process to the next. */
import type { PassedSocket, SocketMessage } from '../protocol';
import type { Child } from './child';

interface Held {
  socket: PassedSocket;
  handle: { close(): void };
}

/** The supervisor never accepts or reads. While no other process does, clients wait in the system's queue. */
export class HeldSockets {
  private readonly listeners = new Map<string, Held>();
  private readonly connections: Held[] = [];

  get hasListeners(): boolean {
    return this.listeners.size > 0;
  }

  receive(from: Child, message: SocketMessage, handle: unknown): void {
    if (message.type === 'closed') {
      this.listeners.get(message.id)?.handle.close();
      this.listeners.delete(message.id);
      return void from.send({ type: 'released', id: message.id });
    }
    const held = { socket: message.socket, handle } as Held;
    if (held.socket.kind === 'listener') this.listeners.set(held.socket.id, held);
    else this.connections.push(held);
  }

  /** Gives `child` a copy of each listening socket, and the connections. */
  sendTo(child: Child): void {
    for (const { socket, handle } of this.listeners.values()) void child.send({ type: 'socket', socket }, handle);
    for (const { socket, handle } of this.connections.splice(0))
      void child.send({ type: 'socket', socket }, handle).then(() => handle.close());
  }

  closeAll(): void {
    for (const { handle } of [...this.listeners.values(), ...this.connections.splice(0)]) handle.close();
    this.listeners.clear();
  }
}
