/** When the app listens again on an address that it already has, the new server takes over the open socket. */
import http from 'node:http';
import net from 'node:net';
import { setImmediate } from 'node:timers';
import { creatorOf } from '../../effects/creators';
import { callers, isReplaced } from '../../effects/owner';
import { patch } from '../../effects/patch';
import { currentRequest } from '../../effects/request';
import { type Instance, addImplicitEdge, loadingInstance } from '../../reload';
import type { Address, PassedListener } from '../protocol';
import { bindWithoutAccepting, isAcceptedBySupervisor, preventAccepting } from './passed-connections';
import { type Handle, Port, type RequestGate, type Server, ports } from './port';
import { adoptListener, afterRelease, listenerId, shareListener } from './shared-listeners';

export interface PortUser {
  readonly gate: RequestGate;
  /** Counts the runs of the entry. */
  readonly generation: number;
  onListen(): void;
}

interface Ownership {
  owners: readonly Instance[];
  ownersKnown: boolean;
}

/** Recorded at `listen`, because after a DNS lookup the calling modules are no longer on the stack. */
const ownerships = new WeakMap<Server, Ownership>();

export function holdPorts(app: PortUser): void {
  patch<Server>(net.Server.prototype, 'listen', (proceed, _args, server) => {
    // A server that is opened during a request is temporary. The entry will not open it again.
    if (currentRequest()) return proceed();
    const owners = callers();
    addImplicitEdge(creatorOf(server), owners);
    ownerships.set(server, { owners, ownersKnown: loadingInstance() !== undefined });
    return proceed();
  });

  // `_listen2` binds the socket, unless the server has a handle already. Node keeps the name for code that wraps it.
  patch<Server>(net.Server.prototype, '_listen2', (proceed, [name, number, , , fd], server) => {
    const ownership = ownerships.get(server);
    ownerships.delete(server);
    if (!ownership || server._handle || typeof fd === 'number') return proceed();
    if (ownership.owners.some((owner) => owner.state === 'failed' || owner.state === 'removed')) return;
    const address = { host: name ?? '', port: number };
    const held = findReusablePort(address, app.generation);
    if (held?.isReachable) server._handle = held.handle;
    else held?.handle.close();
    const bind = (): void => {
      if (isAcceptedBySupervisor(address)) bindWithoutAccepting(server, proceed);
      else proceed();
      if (!server._handle) return void (held && ports.delete(held));
      const port = held ?? new Port(address, app.gate);
      Object.assign(port, ownership, { generation: app.generation, justTakenOver: port.handle === server._handle });
      port.attach(server, server._handle);
      // Nothing listens on the socket until the supervisor has it.
      if (isAcceptedBySupervisor(address)) void shareListener(port);
      setImmediate(settle, port);
      app.onListen();
    };
    if (server._handle || address.port === 0) bind();
    else afterRelease(bind);
  });

  patch<Server>(net.Server.prototype, 'close', (proceed, _args, server) => {
    for (const port of ports) {
      if (port.server !== server || port.detached) continue;
      // Packages that look for a free port listen and close at once. The app's real `listen` is still to come.
      if (port.isProbed || (port.justTakenOver && listenerId(port))) port.detach();
      else ports.delete(port);
    }
    return proceed();
  });
}

function settle(port: Port): void {
  port.justTakenOver = false;
  if (ports.has(port)) void shareListener(port);
}

/**
 * Finds the port to take over. A second `listen` within one run of the entry finds none, and fails as under plain
 * `node`.
 */
function findReusablePort(address: Address, generation: number): Port | undefined {
  const isFree = (port: Port): boolean =>
    port.detached || port.owners.some(isReplaced) || (address.port !== 0 && port.generation < generation);
  const near = [...ports].filter((port) => port.address.port === address.port && isFree(port));
  const same = near.find((port) => port.address.host === address.host);
  same?.detach();
  // The same port number on another interface could make the new bind fail.
  if (!same && address.port > 0) for (const port of near) if (port.detached) port.close();
  return same;
}

/** Detaches the ports that the next run of the entry is expected to listen on. */
export function detachReplacedPorts(): void {
  for (const port of ports) if (port.owners.some(isReplaced)) port.detach();
}

/** If no port belongs to a replaced module, the entry probably opened one of these from a callback. */
export function portsWithUnknownOwner(): Port[] {
  const all = [...ports];
  return all.some((port) => port.detached || port.owners.some(isReplaced))
    ? []
    : all.filter((port) => !port.ownersKnown);
}

/** Holds a listening socket from the previous process until the app listens on it. */
export function inheritPort(handle: Handle, { id, address, plainHttp }: PassedListener, gate: RequestGate): Port {
  const placeholder = (plainHttp ? http.createServer() : net.createServer()) as Server & { _listen2(): void };
  placeholder._handle = handle;
  if (isAcceptedBySupervisor(address)) preventAccepting(handle);
  placeholder._listen2();
  const port = new Port(address, gate);
  port.attach(placeholder, handle);
  port.detach();
  adoptListener(port, id);
  return port;
}
