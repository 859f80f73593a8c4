/** Decides which clients may see source code and other details of the app. */
import type { IncomingHttpHeaders } from 'node:http';
import { type Socket, isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { settings } from '../settings';

/** The parts of a socket that say who is at its other end. */
export type Peer = Partial<Pick<Socket, 'remoteAddress' | 'localAddress' | 'destroyed'>>;

const LOOPBACK = /^(::1$|(::ffff:)?127\.)/i;
/** A proxy or a tunnel connects from this machine, and may ask for a local name, on behalf of anyone. */
const PROXY_HEADERS = ['forwarded', 'via', 'x-forwarded-for', 'x-forwarded-host', 'x-real-ip'];
const HOST_AND_PORT = /^(?:\[([\da-f:.]+)\]|([^\s:/@?#\\[\]]+))(?::\d*)?$/i;

/**
 * True for a client on this machine that asked for a local host name directly, and for any client that asked for a name given
 * to `--allow-host`. The peer alone is not enough, because a web page can point its own domain at 127.0.0.1.
 */
export function maySeeDetails({ headers, socket }: { headers: IncomingHttpHeaders; socket?: Peer }): boolean {
  const name = hostName(String(headers[':authority'] ?? headers.host ?? ''));
  if (!name) return false;
  if (settings.allowHosts.some((allowed) => hostName(allowed) === name)) return true;
  if (PROXY_HEADERS.some((header) => header in headers)) return false;
  return socket !== undefined && isOnThisMachine(socket) && (/(^|\.)localhost$/.test(name) || isIP(name) !== 0);
}

function isOnThisMachine({ remoteAddress, localAddress, destroyed }: Peer): boolean {
  // A Unix socket has no address at either end. Neither has a TCP socket that is closed.
  return remoteAddress === undefined ? localAddress === undefined && !destroyed : LOOPBACK.test(remoteAddress);
}

/** The name in `host[:port]`, in lower case and without a final dot. Empty if `host` is not valid. */
function hostName(host: string): string {
  if (isIP(host)) return host.toLowerCase();
  const [, address, name = ''] = HOST_AND_PORT.exec(host) ?? [];
  return address?.toLowerCase() ?? domainToASCII(name).replace(/\.$/, '');
}
