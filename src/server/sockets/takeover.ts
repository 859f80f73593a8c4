/** A `listen` on an address that we hold takes over that socket. */
import http from 'node:http';
import net from 'node:net';
import { creatorOf } from '../../effects/creators';
import { callers, isReplaced } from '../../effects/owner';
import { patch } from '../../effects/patch';
import { currentRequest } from '../../effects/request';
import { type Instance, addImplicitEdge, loadingInstance } from '../../reload';
import type { Address } from '../protocol';
import { Port, type RequestGate, type Server, ports } from './port';

export interface Host {
  readonly gate: RequestGate;
  /** Counts the runs of the entry. */
  readonly generation: number;
  listened(): void;
}

interface Claim {
  owners: readonly Instance[];
  ownedForSure: boolean;
}

/** A host name is looked up first, so by the time of the bind the caller has left the stack. */
const claims = new WeakMap<Server, Claim>();

export function holdPorts(host: Host): void {
  patch<Server>(net.Server.prototype, 'listen', (proceed, _args, server) => {
    // A server that a request opens is a passing thing, which the entry will not open again.
    if (currentRequest()) return proceed();
    const owners = callers();
    addImplicitEdge(creatorOf(server), owners);
    claims.set(server, { owners, ownedForSure: loadingInstance() !== undefined });
    return proceed();
  });

  // Node keeps this name for those who wrap it. Given a handle, it binds nothing.
  patch<Server>(net.Server.prototype, '_listen2', (proceed, [name, number, , , fd], server) => {
    const claim = claims.get(server);
    claims.delete(server);
    if (!claim || server._handle || typeof fd === 'number') return proceed();
    if (claim.owners.some((owner) => owner.state === 'failed' || owner.state === 'removed')) return;
    const address = { host: name ?? '', port: number };
    const held = makeRoom(address, host.generation);
    if (held?.isReachable) server._handle = held.handle;
    else held?.handle.close();
    proceed();
    if (!server._handle) return void (held && ports.delete(held));
    const port = held ?? new Port(address, host.gate);
    Object.assign(port, claim, { generation: host.generation }).seat(server, server._handle);
    host.listened();
  });

  patch<Server>(net.Server.prototype, 'close', (proceed, _args, server) => {
    for (const port of ports) if (port.server === server && !port.vacant) ports.delete(port);
    return proceed();
  });
}

/** The port to take over, if any. Within one run of the entry, a second listen fails as it would under `node`. */
function makeRoom(address: Address, generation: number): Port | undefined {
  const isFree = (port: Port): boolean =>
    port.vacant || port.owners.some(isReplaced) || (address.port !== 0 && port.generation < generation);
  const near = [...ports].filter((port) => port.address.port === address.port && isFree(port));
  const same = near.find((port) => port.address.host === address.host);
  same?.vacate();
  // One that is on another interface could stand in the way.
  if (!same && address.port > 0) for (const port of near) if (port.vacant) port.close();
  return same;
}

/** Vacates the ports that the next run of the entry is expected to listen on. */
export function vacateReplaced(): void {
  for (const port of ports) if (port.owners.some(isReplaced)) port.vacate();
}

/** When no port is known to go with the entry, those opened from a promise may have been opened at its bidding. */
export function doubtfulPorts(): Port[] {
  const all = [...ports];
  return all.some((port) => port.vacant || port.owners.some(isReplaced))
    ? []
    : all.filter((port) => !port.ownedForSure);
}

/** Holds a socket that the process before this one was listening on, until the app listens there. Call before `holdPorts`. */
export function inheritPort(fd: number, address: Address, plainHttp: boolean, doorman: RequestGate): Port {
  const standIn = (plainHttp ? http.createServer() : net.createServer()).listen({ fd }) as Server;
  const port = new Port(address, doorman);
  if (standIn._handle) port.seat(standIn, standIn._handle);
  port.vacate();
  return port;
}
