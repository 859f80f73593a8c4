/** A server that has lost its listening socket to a reload. Its keep-alive connections stay open, and are still parsed by it. */
import type { Server } from 'node:net';
import { clearInterval } from 'node:timers';

/** These would close the connections that are waiting for the new server. */
const CLOSE_METHODS = ['close', 'closeAllConnections', 'closeIdleConnections'];
/** Node's own listeners for these complete a TLS or HTTP/2 handshake that is under way. */
const HANDSHAKE_EVENTS: (string | symbol)[] = ['secureConnection', 'tlsClientError'];

const retired = new WeakSet<Server>();

export function retire(server: Server): void {
  retired.add(server);
  // An HTTP server's timer would keep the whole old app in memory. `close` would stop it, but also drop connections.
  for (const key of Object.getOwnPropertySymbols(server)) {
    if (key.description?.endsWith('connectionsCheckingInterval')) clearInterval(Reflect.get(server, key));
  }
  for (const name of CLOSE_METHODS) if (name in server) Reflect.set(server, name, () => {});
  server.close = (callback): Server => {
    if (typeof callback === 'function') server.once('close', callback);
    process.nextTick(() => server.emit('close'));
    return server;
  };
}

/** For a server that listens again itself, because the module that created it was not reloaded. */
export function unretire(server: Server): void {
  if (retired.delete(server)) for (const name of CLOSE_METHODS) Reflect.deleteProperty(server, name);
}

/** Once another server has taken over, only the listeners would let the open connections keep the old code alive. */
export function dropListeners(server: Server): void {
  for (const event of server.eventNames()) {
    if (!HANDSHAKE_EVENTS.includes(event)) server.removeAllListeners(event);
  }
  server.on('error', () => {});
}
