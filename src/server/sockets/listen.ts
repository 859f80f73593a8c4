/**
 * Wraps `listen`. The server gets the handle of a port that is already open if there is one: the supervisor's, or the one
 * that a reload in place took from the old server.
 */
import { type EventEmitter, errorMonitor } from 'node:events';
import net, { type ListenOptions } from 'node:net';
import { relative } from 'node:path';
import { setImmediate } from 'node:timers';
import { creatorOf } from '../../effects/creators';
import { callers, isNoLongerLive } from '../../effects/owner';
import { patch } from '../../effects/patch';
import { currentRequest } from '../../effects/request';
import { addImplicitEdge, loadingInstance } from '../../reload';
import { type ListeningHandle, type Server, isBare, isSamePort, isUnlinked } from './handle';
import { HeldSocket } from './held-socket';
import { type RequestGate, Port, ports } from './port';

/** The supervisor's working directory, where a Unix socket's path starts from. An absolute one could be too long. */
const startFolder = process.cwd();

export interface PortUser {
  readonly gate: RequestGate;
  /** Asks the supervisor for a port. */
  open?(options: ListenOptions, server: Server): ListeningHandle | undefined;
  /** Called a turn after `listen`, if the server is still open, because the callback of `listen` is part of the start. */
  onListen?(): void;
}

/** The servers that have taken over an earlier server's port in this turn. They may only be testing whether it is free. */
const newcomers = new WeakSet<Server>();

export function holdPorts(app: PortUser): void {
  patch<Server>(net.Server.prototype, 'listen', (proceed, args, server) => {
    const options = optionsIn(args);
    // A server that is opened during a request is temporary. The next run of the app will not open it again.
    if (!options || server.listening || currentRequest()) return proceed();
    const owners = callers();
    // A late callback of a module that has failed or gone must not take the port from the current code.
    if (owners.some(({ state }) => state === 'failed' || state === 'removed')) return server;
    // When the modules that call `listen` run again, they need a new server.
    addImplicitEdge(creatorOf(server), owners);
    const ownership = { owners, ownersKnown: loadingInstance() !== undefined };
    const old = detachOldPort(options, server);
    const attach = (handle: ListeningHandle): void => {
      const port = Object.assign(old ?? new Port(options, app.gate), ownership);
      port.attach(server, handle);
      setImmediate(() => {
        newcomers.delete(server);
        if (!ports.has(port) || port.detached) return;
        port.interceptConnections();
        if (handle instanceof HeldSocket) handle.accept(server);
        app.onListen?.();
      });
    };

    // Windows cannot pass a named pipe's connections to another process.
    const canBeHeld = options.path === undefined || process.platform !== 'win32';
    let handle = old && reusableHandle(old);
    if (!handle && canBeHeld) handle = app.open?.(options, server);
    if (!handle) {
      // Node opens the socket itself, or gives the app its usual error.
      const onListening = (): void => void (server._handle && attach(server._handle));
      server.prependOnceListener('listening', onListening);
      // After an error, the app may try another port with the same server.
      (server as EventEmitter).once(errorMonitor, () => server.off('listening', onListening));
      return proceed();
    }
    if (old) newcomers.add(server);
    if (options.path !== undefined) server._pipeName = args[0]?.path ?? args[0];
    const callbacks = args.filter((each) => typeof each === 'function');
    args.splice(0, args.length, optionsThatInstall(server, handle, args[0]), ...callbacks);
    proceed();
    attach(handle);
    return server;
  });

  patch<Server>(net.Server.prototype, 'close', (proceed, _args, server) => {
    for (const port of ports) {
      if (port.server !== server || port.detached) continue;
      // After a test, the socket stays open for the app's real server.
      if (newcomers.has(server)) port.detach();
      else ports.delete(port);
    }
    return proceed();
  });
}

/**
 * Finds the port that the code before a reload in place had at this address, and takes it from its server. A second
 * `listen` within one run of the entry finds none, and fails as under plain `node`.
 */
function detachOldPort(options: ListenOptions, server: Server): Port | undefined {
  const candidates = [...ports].filter(
    (port) => isSamePort(port.options, options) && (port.detached || port.owners.some(isNoLongerLive)),
  );
  // A test of whether a port is free must succeed on any interface, as it would in a new process.
  const old = candidates.find((port) => (isBare(server) ? options.port !== 0 : port.options.host === options.host));
  old?.detach();
  if (old || options.port === 0) return old;
  // The same port number on another interface could make the new `listen` fail.
  for (const port of candidates) {
    port.detach();
    port.close();
  }
  return undefined;
}

/** If the app has deleted a Unix socket's file, no client can reach that socket, so it is given up. */
function reusableHandle({ options, handle }: Port): ListeningHandle | undefined {
  if (!isUnlinked(options)) return handle;
  if (handle instanceof HeldSocket) handle.release({ keepsPort: true });
  else handle.close();
  return undefined;
}

/** The address in the arguments of `listen`. There is none if they name a descriptor or a handle, or are not valid. */
function optionsIn(args: unknown[]): ListenOptions | undefined {
  const given = asOneObject(args);
  const { path, host, ipv6Only, reusePort, readableAll, writableAll } = given;
  if (['fd', 'handle', '_handle'].some((key) => key in given)) return undefined;
  if (typeof path === 'string' && given.port === undefined) {
    const isFile = !path.startsWith('\0') && process.platform !== 'win32';
    return { path: isFile ? relative(startFolder, path) : path, readableAll, writableAll };
  }
  const port = 'port' in given && String(given.port).trim() !== '' ? Number(given.port ?? 0) : NaN;
  if (!Number.isInteger(port) || port < 0 || port > 65_535) return undefined;
  return { port, host: (typeof host === 'string' && host) || undefined, ipv6Only, reusePort } as ListenOptions;
}

/** Reads `listen(options)`, `listen(path)`, `listen(port, host)` and `listen(callback)` as Node does. */
function asOneObject([first, second]: unknown[]): ListenOptions & { reusePort?: boolean } {
  if (typeof first === 'object' && first !== null) return first;
  if (typeof first === 'string' && !(Number(first) >= 0)) return { path: first };
  return { port: typeof first === 'function' ? 0 : first, host: second } as ListenOptions;
}

/**
 * Options that make `listen` use `handle`. It refuses a server that has a handle at its start, but opens no socket for
 * one that has a handle by the time that it has read the port.
 */
function optionsThatInstall(server: Server, handle: ListeningHandle, given: unknown): ListenOptions {
  return {
    signal: (given as ListenOptions | undefined)?.signal,
    get port(): number {
      server._handle = handle;
      return 0;
    },
  };
}
