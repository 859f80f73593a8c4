/** The page that a browser gets for a broken edit. */
import { createHash } from 'node:crypto';
import type { Failure } from './failure';

/** The header that marks the page's polls, and that carries the id of the error in our answers. */
export const MARK = 'x-relmod-error';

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

const SCRIPT = `
(async () => {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, 400));
    const response = await fetch(location.href, { headers: { '${MARK}': 'poll' }, cache: 'no-store' }).catch(() => {});
    if (response && response.status !== 503 && response.headers.get('${MARK}') !== document.body.id) return location.reload();
  }
})();
`;

const allowed = (text: string): string => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
export const POLICY = `default-src 'none'; connect-src 'self'; img-src data:; style-src ${allowed(STYLE)}; script-src ${allowed(SCRIPT)}`;

const escaped = (text: string): string => text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);

export function errorPage({ title, place, excerpt, frames }: Failure, id: string): string {
  const source = excerpt.map(({ number, text, faulty }) => {
    const tag = faulty ? 'mark' : 'span';
    return `<${tag}><b>${number}</b>${escaped(text)}</${tag}>`;
  });
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>${escaped(title.split('\n')[0] ?? '')}</title>
<style>${STYLE}</style>
<body id="${id}">
<h1>${escaped(title)}</h1>
${place ? `<p>${escaped(place)}</p>` : ''}
${source.length > 0 ? `<pre class="source">${source.join('')}</pre>` : ''}
${frames.length > 0 ? `<pre class="stack">${escaped(frames.join('\n'))}</pre>` : ''}
<p>This page refreshes itself once the app is mended.</p>
<script>${SCRIPT}</script>
</html>
`;
}
