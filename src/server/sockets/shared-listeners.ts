/** The supervisor has a copy of each listening socket, so that the port stays open when this process ends. */
import fs from 'node:fs';
import { clearInterval, setInterval } from 'node:timers';
import type { Channel } from '../app/channel';
import type { Address } from '../protocol';
import { askForConnections, isAcceptedBySupervisor, receiveConnections } from './passed-connections';
import type { Handle, Port } from './port';

const { renameSync, rmSync } = fs;

let supervisor: { channel: Channel; keepsPortOpen(): boolean } | undefined;
let count = 0;
const shared = new WeakMap<Handle, { id: string; close(): void }>();
/** The ids of the sockets that this process has closed, and that the supervisor may still have open. */
const unreleased = new Set<string>();
const waitingForRelease: (() => void)[] = [];

/** `keepsPortOpen` is asked when the app closes a socket, and says whether the supervisor should keep its copy. */
export function shareListenersWith(channel: Channel, keepsPortOpen: () => boolean): void {
  supervisor = { channel, keepsPortOpen };
  receiveConnections(channel);
  channel.on('released', ({ id }) => {
    unreleased.delete(id);
    if (unreleased.size === 0) for (const action of waitingForRelease.splice(0)) action();
  });
}

/** The supervisor's name for the port's socket, if it has a copy. */
export function listenerId(port: Port): string | undefined {
  return shared.get(port.handle)?.id;
}

export async function shareListener(port: Port): Promise<void> {
  const { address, handle, isPlainHttp } = port;
  // Windows cannot pass a named pipe to another process.
  if (!supervisor || shared.has(handle) || (address.port < 0 && process.platform === 'win32')) return;
  const id = `${process.pid}-${++count}`;
  const socket = { kind: 'listener', id, address, plainHttp: isPlainHttp } as const;
  const sent = supervisor.channel.send({ type: 'socket', socket }, handle);
  trackShared(port, id);
  await sent;
}

/** For a socket that came from the supervisor. Node deletes a Unix socket's file only in the process that bound it. */
export function adoptListener(port: Port, id: string): void {
  trackShared(port, id, socketFile(port.address));
}

/** Remembers the socket's id, and tells the supervisor when the app closes the socket. */
function trackShared({ handle, address }: Port, id: string, fileToDelete?: string): void {
  if (isAcceptedBySupervisor(address)) askForConnections(id, handle);
  const close = handle.close.bind(handle);
  shared.set(handle, { id, close });
  handle.close = (...args): void => {
    handle.close = close;
    close(...args);
    unreleased.add(id);
    if (supervisor?.keepsPortOpen()) return;
    if (fileToDelete) rmSync(fileToDelete, { force: true });
    void supervisor?.channel.send({ type: 'closed', id });
  };
}

/** Calls `bind` once the ports that the app has closed are really free. That is at once, unless it has just closed one. */
export function afterRelease(bind: () => void): void {
  if (unreleased.size === 0) return bind();
  for (const id of unreleased) void supervisor?.channel.send({ type: 'closed', id });
  const keepAliveTimer = setInterval(() => {}, 1000);
  waitingForRelease.push(() => clearInterval(keepAliveTimer), bind);
}

/** Closes only this process's copy of the socket. New connections wait in the system's queue for the next process. */
export function stopAccepting(port: Port): void {
  const { close = (): void => port.handle.close() } = shared.get(port.handle) ?? {};
  port.handle.close = close;
  const file = socketFile(port.address);
  if (!file || !port.isReachable) return close();
  // Closing a Unix socket deletes its file.
  const aside = `${file}.${process.pid}`;
  renameSync(file, aside);
  close();
  renameSync(aside, file);
}

function socketFile({ host, port }: Address): string | undefined {
  return port < 0 && !host.startsWith('\0') && process.platform !== 'win32' ? host : undefined;
}
