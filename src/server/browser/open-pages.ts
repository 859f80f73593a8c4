/**
 * `--browser`: adds a script to the app's pages, and tells the pages that are open what has changed.
 *
 * Each page holds a WebSocket. When that closes, the page's script asks what has changed since the version that it shows.
 */
import { randomBytes } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ServerHttp2Stream } from 'node:http2';
import { Server } from 'node:net';
import { log } from '../../common/messages';
import { patch } from '../../effects/patch';
import { currentRequest } from '../../effects/request';
import { maySeeDetails } from '../error-page/access';
import { type RequestLike, send } from '../error-page/answers';
import type { RequestObserver, WaitingRequest } from '../sockets/gate';
import { type Socket, trackUntilClosed } from '../sockets/handle';
import { type PageChanges, CHANNEL_PATH, CLIENT_PATH, CLIENT_SCRIPT, SWAP_PARAMETER } from './client';
import { hideValidators, isNavigation } from './headers';
import { PageFiles } from './page-files';
import { rewriteIfPage } from './page-rewriter';
import { acceptWebSocket, closeWebSocket } from './websocket';

export class OpenPages implements RequestObserver {
  private readonly processId = randomBytes(4).toString('hex');
  private readonly countReloads: () => number;
  /** The open pages' WebSockets. */
  private readonly sockets = new Set<Socket>();
  private readonly files: PageFiles;
  /** The responses that a browser is waiting for in order to show them. */
  private readonly navigations = new Set<ServerResponse | ServerHttp2Stream>();
  private lastChecked = '';
  private hasSaidOff = false;

  /** `countReloads` returns a number that grows whenever the app's code changes. `watch` asks for a check at each save to a path. */
  constructor(countReloads: () => number, watch: (path: string) => void) {
    this.files = new PageFiles(watch);
    this.countReloads = countReloads;
    // An app that is shutting down waits for its server's connections to end.
    patch(Server.prototype, 'close', (proceed) => {
      this.notify();
      return proceed();
    });
  }

  get isAnyOpen(): boolean {
    return this.sockets.size > 0;
  }

  private get codeVersion(): string {
    return `${this.processId}-${this.countReloads()}`;
  }

  /** Such as `9f3c01ab-2.5`: this process, after 2 reloads of its code and 5 changes to templates or static files. */
  private get version(): string {
    return `${this.codeVersion}.${this.files.version}`;
  }

  /**
   * Makes the pages ask what has changed. Call before a reload or a restart: their questions then wait like any other
   * request, and no connection stays with the old server.
   */
  notify(): void {
    this.sockets.forEach(closeWebSocket);
  }

  /** Compares the templates and static files with the disk, and tells the pages if anything has changed. */
  check(): void {
    this.files.check();
    if (this.version !== this.lastChecked) this.notify();
    this.lastChecked = this.version;
  }

  answer({ port, event, args, asked, reply }: WaitingRequest): boolean {
    if (!asked.url?.startsWith(CHANNEL_PATH) || !this.isOnFor(asked)) return false;
    const { pathname, searchParams } = new URL(asked.url, 'http://localhost');
    const since = searchParams.get('since') ?? '';
    const request = args[0] as IncomingMessage;
    if (pathname === CLIENT_PATH) {
      send(reply, 200, CLIENT_SCRIPT, { 'content-type': 'text/javascript', 'cache-control': 'max-age=31536000' });
    } else if (pathname === `${CHANNEL_PATH}changes`) {
      send(reply, 200, JSON.stringify(this.changesSince(since)), { 'content-type': 'application/json' });
    } else if (pathname === `${CHANNEL_PATH}socket` && event !== 'stream' && isOwnWebSocket(asked)) {
      port.connections.delete(request.socket as Socket);
      trackUntilClosed(this.sockets, request.socket as Socket);
      acceptWebSocket(request);
      if (since !== this.version) closeWebSocket(request.socket);
    } else send(reply, 404, 'Not found.\n');
    return true;
  }

  observe({ asked, response: given }: WaitingRequest): void {
    if (!this.isOnFor(asked)) return;
    const { headers, method } = asked;
    const response = given as ServerResponse | ServerHttp2Stream;
    const isStream = 'respond' in response;
    const url = asked.url?.replace(SWAP_PARAMETER, '') ?? '';
    if (isStream) headers[':path'] &&= url;
    else asked.url = url;

    if (method !== 'HEAD' && isNavigation(headers)) {
      // The page must not be refreshed for a save that it already shows.
      this.check();
      trackUntilClosed(this.navigations, response);
      const attributes = `data-since="${this.version}" data-method="${method === 'GET' ? 'GET' : 'other'}"`;
      rewriteIfPage(response, attributes);
      const contentType = (): unknown => (isStream ? undefined : response.getHeader('content-type'));
      if (method === 'GET') hideValidators(headers, url, contentType);
    }
    const request = currentRequest();
    const hasFailed = (): boolean => Number(isStream ? response.sentHeaders?.[':status'] : response.statusCode) >= 400;
    if (request && method === 'GET') this.files.follow(request, url, hasFailed);
  }

  private changesSince(since: string): PageChanges {
    this.check();
    const [codeVersion, fileVersion] = since.split('.');
    const urls = this.files.urlsChangedSince(Number(fileVersion));
    const isLoadingPage = [...this.navigations].some(({ headersSent }) => !headersSent);
    return { since: this.version, codeChanged: codeVersion !== this.codeVersion, urls, isLoadingPage };
  }

  /** `NODE_ENV` is read each time, because the app may set it as it starts. */
  private isOnFor(asked: RequestLike): boolean {
    if (process.env.NODE_ENV !== 'production') return maySeeDetails(asked);
    if (!this.hasSaidOff) log('--browser is off, because NODE_ENV is production');
    this.hasSaidOff = true;
    return false;
  }
}

/** A page on any site may open a WebSocket to this one. The browser says which site it is. */
function isOwnWebSocket({ headers }: RequestLike): boolean {
  return headers['sec-websocket-key'] !== undefined && headers.origin?.replace(/^https?:\/\//, '') === headers.host;
}
