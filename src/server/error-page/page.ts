/** The HTML page that a browser gets while the app fails to load. */
import { createHash } from 'node:crypto';
import type { Failure } from '../protocol';
import { placeOf, titleOf } from './failure';

/** On a request, this header marks a poll from the error page. On a response, it holds the id of the error. */
export const ERROR_HEADER = 'x-relmod-error';

const STYLE = `
:root { color-scheme: light dark; --dim: #667085; --bad: #b42318; --panel: #f4f5f7; --hit: #fee4e2 }
@media (prefers-color-scheme: dark) { :root { --dim: #98a2b3; --bad: #fda29b; --panel: #20242c; --hit: #55201c } }
body { font: 16px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 3rem auto; padding: 0 1.25rem }
h1 { font-size: 1.3rem; color: var(--bad); margin: 0 0 .25rem; white-space: pre-wrap; overflow-wrap: anywhere }
p { margin: 0 0 1.25rem; color: var(--dim); overflow-wrap: anywhere }
pre { font: 14px/1.6 ui-monospace, monospace; margin: 0 0 1.25rem; overflow-x: auto; tab-size: 4 }
.source { background: var(--panel); border-radius: 6px; padding: .75rem 0; display: grid }
.source > * { padding-right: 1rem; color: inherit }
.source b { display: inline-block; width: 6ch; margin-right: 2ch; text-align: right; font-weight: 400; color: var(--dim); user-select: none }
mark { background: var(--hit) }
.stack { color: var(--dim); font-size: 13px }
`;

/** Polls the server, and reloads the page once the error is gone or is a different one. */
const SCRIPT = `
(async () => {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, 400));
    const response = await fetch(location.href, { headers: { '${ERROR_HEADER}': 'poll' }, cache: 'no-store' }).catch(() => {});
    if (response && response.status !== 503 && response.headers.get('${ERROR_HEADER}') !== document.body.id) return location.reload();
  }
})();
`;

const NO_REFRESH = '<p>This page does not refresh itself, because that would send the form again.</p>';

const hashSource = (text: string): string => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
export const CONTENT_SECURITY_POLICY = `default-src 'none'; connect-src 'self'; img-src data:; style-src ${hashSource(STYLE)}; script-src ${hashSource(SCRIPT)}`;

const escapeHtml = (text: string): string => text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);

/** Only a page that answers a GET may refresh itself. Any other would send its form again. */
export function errorPage(failure: Failure, id: string, mayRefresh: boolean): string {
  const { excerpt, frames } = failure;
  const [title, place] = [titleOf(failure), placeOf(failure)];
  const source = excerpt.map(({ number, text, isErrorLine }) => {
    const tag = isErrorLine ? 'mark' : 'span';
    return `<${tag}><b>${number}</b>${escapeHtml(text)}</${tag}>`;
  });
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>${escapeHtml(title.split('\n')[0] ?? '')}</title>
<style>${STYLE}</style>
<body id="${id}">
<h1>${escapeHtml(title)}</h1>
${place ? `<p>${escapeHtml(place)}</p>` : ''}
${source.length > 0 ? `<pre class="source">${source.join('')}</pre>` : ''}
${frames.length > 0 ? `<pre class="stack">${escapeHtml(frames.join('\n'))}</pre>` : ''}
${mayRefresh ? `<p>This page refreshes itself once the error is fixed.</p><script>${SCRIPT}</script>` : NO_REFRESH}
</html>
`;
}
