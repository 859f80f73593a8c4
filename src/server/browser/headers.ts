/** Tells a page from other responses by the headers, and keeps a browser from showing a cached copy of a page. */
import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import { allowClient } from './security-policy';

/** How a browser recognizes a page that has no Content-Type. */
const LOOKS_LIKE_HTML =
  /^\s*<(!doctype html|html|head|script|iframe|h1|div|font|table|a|style|title|b|body|br|p|!--)[ >]/i;
/** These no longer fit the rewritten page. With `ETag` or `Last-Modified`, a browser would also keep an old script tag. */
const OUTDATED_HEADERS = ['content-length', 'content-encoding', 'etag', 'last-modified', 'accept-ranges'];
/** The `Cache-Control` directives that let a browser show a page again without asking. Others, such as `private`, stay. */
const REUSES_PAGE = /^(max-age|s-maxage|immutable|stale-|no-cache|$)/i;
/** A URL whose path has an extension other than HTML's, such as `/a.json?b`. */
const NAMES_OTHER_FILE = /^[^?]*\.(?!html?(\?|$))\w+(\?|$)/i;

/** A page in UTF-16 does not count, because it cannot take the script's tag. */
const isHtmlType = (type: unknown): boolean => /^\s*text\/html\s*($|;(?!.*utf-16))/i.test(String(type));

/** Whether the browser will show the response as a document. Browsers send `Sec-Fetch-*` only to secure origins. */
export function isNavigation(headers: IncomingHttpHeaders): boolean {
  const destination = headers['sec-fetch-dest'];
  if (destination) return /^(document|i?frame)$/.test(String(destination)) || headers['sec-fetch-mode'] === 'navigate';
  return headers.accept?.startsWith('text/html') === true && !headers['x-requested-with'];
}

/**
 * The browser may have the page from before `--browser` was used, and a 304 would leave it without the script. So the
 * app does not see `If-None-Match` or `If-Modified-Since` while its response, with its type so far, may be a page.
 */
export function hideValidators(headers: IncomingHttpHeaders, url: string, contentType: () => unknown): void {
  const mayBePage = (): boolean => (contentType() ? isHtmlType(contentType()) : !NAMES_OTHER_FILE.test(url));
  for (const name of ['if-none-match', 'if-modified-since']) {
    let value = headers[name];
    if (value === undefined) continue;
    Object.defineProperty(headers, name, {
      get: () => (mayBePage() ? undefined : value),
      set: (replacement: string) => (value = replacement),
    });
  }
}

/** Node takes headers as an object, a list of pairs, or a flat list of names and values. This puts names in lower case. */
export function headersIn(given: unknown): OutgoingHttpHeaders {
  const list = (Array.isArray(given) ? given : Object.entries(given ?? {})) as unknown[];
  const flat = Array.isArray(list[0]) ? list.flat() : list;
  const headers: Record<string, unknown> = Object.create(null);
  for (let index = 0; index < flat.length; index += 2) {
    const name = String(flat[index]).toLowerCase();
    headers[name] = name in headers ? [headers[name], flat[index + 1]].flat() : flat[index + 1];
  }
  return headers as OutgoingHttpHeaders;
}

/** Whether the response is a whole HTML document that a browser will show. With no Content-Type, `firstChunk` decides. */
export function isPage(status: number, headers: OutgoingHttpHeaders, firstChunk?: Buffer): boolean {
  const hasWholeBody = status >= 400 || (status >= 200 && status <= 203);
  if (!hasWholeBody || /^\s*attachment/i.test(String(headers['content-disposition']))) return false;
  if (headers['content-type'] !== undefined) return isHtmlType(headers['content-type']);
  return !headers['x-content-type-options'] && LOOKS_LIKE_HTML.test(firstChunk?.toString('latin1', 0, 512) ?? '');
}

/** The headers to change for a page whose script has `nonce`. Those with the value `undefined` are to be removed. */
export function pageHeaders(headers: OutgoingHttpHeaders, nonce: string): OutgoingHttpHeaders {
  const changed: OutgoingHttpHeaders = { 'cache-control': withoutReuse(String(headers['cache-control'] ?? '')) };
  for (const name of OUTDATED_HEADERS) changed[name] = undefined;
  for (const name of ['content-security-policy', 'content-security-policy-report-only']) {
    if (headers[name]) changed[name] = [headers[name]].flat().map((policy) => allowClient(String(policy), nonce));
  }
  return changed;
}

function withoutReuse(cacheControl: string): string {
  if (/no-store/i.test(cacheControl)) return cacheControl;
  // A comma inside quotes, as in `private="a, b"`, does not end a directive.
  const directives = (cacheControl.match(/(?:"[^"]*"|[^,])+/g) ?? []).map((directive) => directive.trim());
  return [...directives.filter((directive) => !REUSES_PAGE.test(directive)), 'no-cache'].join(', ');
}
