/**
 * Wraps `listen`. The server gets the handle of a port that is already open if there is one: the supervisor's, or the one
 * that a reload in place took from the old server.
 */
import net, { type ListenOptions } from 'node:net';
import { relative } from 'node:path';
import { setImmediate } from 'node:timers';
import { creatorOf } from '../../effects/creators';
import { callers, isReplaced } from '../../effects/owner';
import { patch } from '../../effects/patch';
import { currentRequest } from '../../effects/request';
import { addImplicitEdge, loadingInstance } from '../../reload';
import { type ListeningHandle, type Server, isBare, isUnlinked } from './handle';
import { HeldSocket } from './held-socket';
import { Port, type RequestGate, ports } from './port';

/** The supervisor's working directory, where a Unix socket's path starts from. An absolute one could be too long. */
const startFolder = process.cwd();

export interface PortUser {
  readonly gate: RequestGate;
  /** Asks the supervisor for a port. */
  open?(options: ListenOptions, server: Server): ListeningHandle | undefined;
  /** Called a turn after `listen`, if the server is still open, because the callback of `listen` is part of the start. */
  onListen?(): void;
}

export function holdPorts(app: PortUser): void {
  /** The servers that took an open port over in this turn. They may only be testing whether it is free. */
  const newcomers = new WeakSet<Server>();

  patch<Server>(net.Server.prototype, 'listen', (proceed, args, server) => {
    const options = optionsIn(args);
    // A server that is opened during a request is temporary. The next run of the app will not open it again.
    if (!options || server.listening || currentRequest()) return proceed();
    const owners = callers();
    if (owners.some(({ state }) => state === 'failed' || state === 'removed')) return server;
    addImplicitEdge(creatorOf(server), owners);
    const ownership = { owners, ownersKnown: loadingInstance() !== undefined };
    const old = findReplacedPort(options, server);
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

    const isReused = old !== undefined && !isUnlinked(options);
    if (!isReused && old?.handle instanceof HeldSocket) old.handle.release({ isForGood: false });
    else if (!isReused) old?.handle.close();
    // Windows cannot pass a named pipe's connections to another process.
    const canBeHeld = options.path === undefined || process.platform !== 'win32';
    const handle = isReused ? old.handle : canBeHeld && app.open?.(options, server);
    if (!handle) {
      server.prependOnceListener('listening', () => server._handle && attach(server._handle));
      return proceed();
    }
    if (old) newcomers.add(server);
    if (options.path !== undefined) server._pipeName = args[0]?.path ?? args[0];
    args.splice(0, Infinity, optionsFor(server, handle, args[0]), ...args.filter((each) => typeof each === 'function'));
    proceed();
    attach(handle);
    return server;
  });

  patch<Server>(net.Server.prototype, 'close', (proceed, _args, server) => {
    for (const port of ports) {
      if (port.server !== server || port.detached) continue;
      if (newcomers.has(server)) port.detach();
      else ports.delete(port);
    }
    return proceed();
  });
}

/** The address in the arguments of `listen`. There is none if they name a descriptor or a handle, or are not valid. */
function optionsIn([first, second]: unknown[]): ListenOptions | undefined {
  const isPath = typeof first === 'string' && !(Number(first) >= 0);
  const plain = isPath ? { path: first } : { port: typeof first === 'function' ? 0 : first, host: second };
  const given = (typeof first === 'object' && first !== null ? first : plain) as ListenOptions & {
    reusePort?: boolean;
  };
  const { path, host, ipv6Only, reusePort, readableAll, writableAll } = given;
  if (['fd', 'handle', '_handle'].some((key) => key in given)) return undefined;
  if (typeof path === 'string' && given.port === undefined)
    return {
      path: path.startsWith('\0') || process.platform === 'win32' ? path : relative(startFolder, path),
      readableAll,
      writableAll,
    };
  const port = 'port' in given && String(given.port).trim() !== '' ? Number(given.port ?? 0) : NaN;
  if (!Number.isInteger(port) || port < 0 || port > 65_535) return undefined;
  return { port, host: (typeof host === 'string' && host) || undefined, ipv6Only, reusePort } as ListenOptions;
}

/**
 * Options that make `listen` use `handle`. It refuses a server that has a handle at its start, but opens no socket for
 * one that has a handle by the time that it has read the port.
 */
function optionsFor(server: Server, handle: ListeningHandle, given: unknown): ListenOptions {
  return {
    signal: (given as ListenOptions | undefined)?.signal,
    get port(): number {
      server._handle = handle;
      return 0;
    },
  };
}

/** A second `listen` within one run of the entry finds none, and fails as under plain `node`. */
function findReplacedPort(options: ListenOptions, server: Server): Port | undefined {
  const near = [...ports].filter(
    (port) =>
      port.options.port === options.port &&
      port.options.path === options.path &&
      (port.detached || port.owners.some(isReplaced)),
  );
  const same = near.find((port) => (isBare(server) ? options.port !== 0 : port.options.host === options.host));
  same?.detach();
  // The same port number on another interface could make the new `listen` fail.
  for (const port of same || options.port === 0 ? [] : near) {
    port.detach();
    port.close();
  }
  return same;
}
