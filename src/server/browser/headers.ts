/** Tells a page from other responses by the headers, and changes a page's so that its script is current and allowed. */
import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';

/** How a browser recognizes a page that has no Content-Type. */
const LOOKS_LIKE_HTML =
  /^\s*<(!doctype html|html|head|script|iframe|h1|div|font|table|a|style|title|b|body|br|p|!--)[ >]/i;
/** These no longer fit the rewritten page. With `ETag` or `Last-Modified`, a browser would also keep an old script tag. */
const OUTDATED_HEADERS = ['content-length', 'content-encoding', 'etag', 'last-modified', 'accept-ranges'];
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
  // `no-cache` wins over `max-age`, and leaves directives such as `private` in force.
  const cacheControl = String(headers['cache-control'] ?? '');
  const changed: OutgoingHttpHeaders = {};
  if (!/no-store/i.test(cacheControl))
    changed['cache-control'] = cacheControl ? `${cacheControl}, no-cache` : 'no-cache';
  for (const name of OUTDATED_HEADERS) changed[name] = undefined;
  for (const name of ['content-security-policy', 'content-security-policy-report-only']) {
    if (headers[name]) changed[name] = [headers[name]].flat().map((policy) => allowClient(String(policy), nonce));
  }
  return changed;
}

/** Widens a Content-Security-Policy just enough for the script, whose tag has `nonce`, to load and to reach the server. */
export function allowClient(header: string, nonce: string): string {
  const forScript = (sources: string): string | undefined => {
    // With 'strict-dynamic' only a nonce counts. Without it, adding one would turn 'unsafe-inline' off.
    if (/'strict-dynamic'/i.test(sources)) return `'nonce-${nonce}'`;
    if (/'self'/i.test(sources)) return undefined;
    return /'unsafe-inline'/i.test(sources) ? "'self'" : `'nonce-${nonce}'`;
  };
  // A proxy may have changed the `Host` header, so the page's origin cannot be written out.
  const forConnections = (sources: string): string | undefined => (/'self'/i.test(sources) ? undefined : "'self'");
  // Commas separate policies.
  return header.replace(/[^,]+/g, (policy) => {
    const withScript = addSource(policy, ['script-src-elem', 'script-src'], forScript);
    return addSource(withScript, ['connect-src'], forConnections);
  });
}

/** Adds a source to the directive that a browser would obey: the first of `names` that the policy has, or `default-src`. */
function addSource(policy: string, names: string[], missingFrom: (sources: string) => string | undefined): string {
  const directives = policy.split(';');
  const present = directives.map((directive) => directive.trim().split(/\s/)[0]?.toLowerCase());
  const name = [...names, 'default-src'].find((each) => present.includes(each));
  if (!name) return policy;
  const index = present.indexOf(name);
  const sources = (directives[index] as string).trim().slice(name.length);
  const missing = missingFrom(sources);
  if (!missing) return policy;
  const widened = `${sources.replace(/\s'none'/i, '')} ${missing}`;
  // `default-src` also covers images, styles and more, so it stays as it is, and a new directive gets the source.
  if (name === 'default-src') directives.splice(index + 1, 0, ` ${names.at(-1)}${widened}`);
  else directives[index] = ` ${name}${widened}`;
  return directives.join(';').trim();
}
