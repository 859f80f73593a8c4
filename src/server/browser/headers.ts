/** Tells a page from other responses by the headers, and changes a page's so that it always has a script that works. */
import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';

/** How a browser recognizes a page that has no Content-Type. */
const LOOKS_LIKE_HTML =
  /^\s*<(!doctype html|html|head|script|iframe|h1|div|font|table|a|style|title|b|body|br|p|!--)[ >]/i;
/** Headers that describe the page as the app made it. Without the validators, a browser never keeps an old script tag. */
const OUTDATED_HEADERS = ['content-length', 'content-encoding', 'etag', 'last-modified', 'accept-ranges'];
/** The directives that let a browser show a page again without asking. Others, such as `private`, stay. */
const REUSES_PAGE = /^(max-age|s-maxage|immutable|stale-|no-cache|$)/i;
/** A URL that ends in an extension other than HTML's. */
const NAMES_OTHER_FILE = /^[^?]*\.(?!html?(\?|$))\w+(\?|$)/i;

const isHtmlType = (type: unknown): boolean => /^\s*text\/html\s*($|;(?!.*utf-16))/i.test(String(type));

/** Whether the browser will show the response as a document. Browsers send `Sec-Fetch-*` only to secure origins. */
export function isNavigation(headers: IncomingHttpHeaders): boolean {
  const destination = headers['sec-fetch-dest'];
  if (destination) return /^(document|i?frame)$/.test(String(destination)) || headers['sec-fetch-mode'] === 'navigate';
  return headers.accept?.startsWith('text/html') === true && !headers['x-requested-with'];
}

/**
 * The browser may have the page from before `--browser` was used, and a 304 would leave it without the script. So the
 * app does not see the request's validators while its response is HTML, or has no type yet and `url` may be a page's.
 */
export function hideValidators(headers: IncomingHttpHeaders, url: string, typeOf: () => unknown): void {
  const isHidden = (): boolean => (typeOf() === undefined ? !NAMES_OTHER_FILE.test(url) : isHtmlType(typeOf()));
  for (const name of ['if-none-match', 'if-modified-since']) {
    let value = headers[name];
    if (value === undefined) continue;
    Object.defineProperty(headers, name, {
      get: () => (isHidden() ? undefined : value),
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

/** `firstChunk` decides if there is no Content-Type. */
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

/** Widens a Content-Security-Policy just enough for the script to load and to reach its channel. */
export function allowClient(header: string, nonce: string): string {
  const forScript = (sources: string): string | undefined => {
    // With 'strict-dynamic' only a nonce counts. Without it, adding one would turn 'unsafe-inline' off.
    if (/'strict-dynamic'/i.test(sources)) return `'nonce-${nonce}'`;
    if (/'self'/i.test(sources)) return undefined;
    return /'unsafe-inline'/i.test(sources) ? "'self'" : `'nonce-${nonce}'`;
  };
  // A proxy may have changed the `Host` header, so the page's origin cannot be written out.
  const forChannel = (sources: string): string | undefined => (/'self'/i.test(sources) ? undefined : "'self'");
  // Commas separate policies.
  return header.replace(/[^,]+/g, (policy) =>
    extend(extend(policy, ['script-src-elem', 'script-src'], forScript), ['connect-src'], forChannel),
  );
}

/** Adds sources to the first of `names` that the policy has. If `default-src` applies, a copy of it gets them. */
function extend(policy: string, names: string[], addition: (sources: string) => string | undefined): string {
  const directives = policy.split(';');
  const nameOf = (directive: string): string | undefined => directive.trim().split(/\s/)[0]?.toLowerCase();
  for (const name of [...names, 'default-src']) {
    const index = directives.findIndex((directive) => nameOf(directive) === name);
    const sources = directives[index]?.trim().slice(name.length);
    if (sources === undefined) continue;
    const added = addition(sources);
    if (added === undefined) break;
    const extended = `${sources.replace(/\s'none'/i, '')} ${added}`;
    if (name === 'default-src') directives.splice(index + 1, 0, ` ${names.at(-1)}${extended}`);
    else directives[index] = ` ${name}${extended}`;
    return directives.join(';').trim();
  }
  return policy;
}
