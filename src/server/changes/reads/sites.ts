/**
 * A read site is a place in the code, together with its callers, that reads files after start-up. It is assumed to
 * cache what it reads, until it has read the same file again to answer the same URL.
 */
import { Server } from 'node:net';
import { instanceOfScript } from '../../../effects/owner';
import { patch } from '../../../effects/patch';
import { FORWARDERS } from '../../../effects/reads';
import { type Request, currentRequest } from '../../../effects/request';
import { type Frame, stackFrames } from '../../../files/call-stack';
import { InputSnapshot } from '../../../files/input-snapshot';
import { readSource } from '../../../files/stamp';
import { isRelmodFile } from '../../../files/tracked';
import type { Instance } from '../../../reload';
import { type Destination, destinationOf } from './destination';

/** How many callers tell one site from another. */
const SITE_FRAMES = 6;
/** Outside requests, reads that are closer together than this may all be filling one cache. */
const REPEAT_MS = 100;
const MAX_REMEMBERED = 500;

export const sites = new Map<string, ReadSite>();
/** The method and URL of each request. */
const urls = new WeakMap<Request, string>();
/** For each URL, the sites that showed with it that they do not cache. They are expected to read at each request. */
const expectedReads = new Map<string, Set<ReadSite>>();

export class ReadSite extends InputSnapshot {
  /** The module that made the call, unless a package did. */
  readonly reader: Instance | undefined;
  /** `sometimes` is final: the site has read a file again, but has also answered without it, as a cache that expires does. */
  rereads: 'unknown' | 'always' | 'sometimes' = 'unknown';
  /** The first read of each file for each URL. */
  private readonly firstReads = new Map<string, { isAnswered: boolean; time: number }>();
  private readonly readDuring = new WeakSet<Request>();
  private findDestination: () => Destination;

  constructor([frame]: readonly Frame[]) {
    super();
    this.reader = instanceOfScript(frame?.script);
    // The source is parsed only if a file changes, and by then the module may have been edited too.
    const source = this.reader && readSource(this.reader.file);
    this.findDestination = () => (frame && source ? destinationOf(source, frame) : 'unknown');
  }

  get destination(): Destination {
    const destination = this.findDestination();
    this.findDestination = () => destination;
    return destination;
  }

  countRead(file: string): void {
    const request = currentRequest();
    const url = request && urls.get(request);
    const isNewRequest = request !== undefined && !this.readDuring.has(request);
    if (request) this.readDuring.add(request);
    const key = `${url} ${file}`;
    const first = this.firstReads.get(key);
    if (!first) {
      const read = { isAnswered: !request?.open, time: performance.now() };
      if (request?.open) request.onEnd(() => (read.isAnswered = true));
      return remember(this.firstReads, key, read);
    }
    // Requests that arrive together may each find the cache empty.
    const isLater = url ? first.isAnswered && isNewRequest : performance.now() - first.time > REPEAT_MS;
    if (!isLater || this.rereads === 'sometimes') return;
    this.rereads = 'always';
    if (url) remember(expectedReads, url, (expectedReads.get(url) ?? new Set<ReadSite>()).add(this));
  }

  /** Call when a request for which this site was expected to read has been answered. */
  confirmRead(request: Request): void {
    if (!this.readDuring.has(request)) this.rereads = 'sometimes';
  }
}

function remember<Value>(map: Map<string, Value>, key: string, value: Value): void {
  map.set(key, value);
  if (map.size > MAX_REMEMBERED) map.delete(map.keys().next().value as string);
}

/** The stack, without the frames of Node, relmod and wrappers of `fs`. */
export function appFrames(): Frame[] {
  return stackFrames(60).filter(
    ({ script }) => !script.startsWith('node:') && !isRelmodFile(script) && !FORWARDERS.test(script),
  );
}

/** The site that `frames` lead to. A module that has been reloaded gets new sites. */
export function sharedSite(frames: readonly Frame[]): ReadSite {
  const key = frames
    .slice(0, SITE_FRAMES)
    .map(({ script, line, column }) => `${instanceOfScript(script)?.serial ?? script}:${line}:${column}`)
    .join();
  let site = sites.get(key);
  if (!site) sites.set(key, (site = new ReadSite(frames)));
  return site;
}

export function trackRequestUrls(): void {
  patch(Server.prototype, 'emit', (proceed, [event, incoming, response]) => {
    const request = event === 'request' ? currentRequest() : undefined;
    if (!request) return proceed();
    const url = `${incoming.method} ${incoming.url}`;
    urls.set(request, url);
    const expected = [...(expectedReads.get(url) ?? [])];
    // A redirect, an error or an aborted request says nothing about caching.
    if (expected.length > 0)
      response.once(
        'finish',
        () => response.statusCode === 200 && expected.forEach((site) => site.confirmRead(request)),
      );
    return proceed();
  });
}
