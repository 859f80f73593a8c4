/** Disconnects the clients of a replaced socket.io server, including those that poll, so that they reconnect to the new one. */
import { patch } from '../../../effects/patch';
import { trackEntry } from './entries';

interface SocketIo {
  Server?: { prototype: object };
}

export function adaptSocketIo({ Server }: SocketIo): void {
  if (!Server) return;
  patch(Server.prototype, 'bind', (proceed, [engine]) => {
    trackEntry(engine, () => engine.close?.());
    return proceed();
  });
}
