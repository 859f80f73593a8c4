/** A picture as text. Names go only inside quoted labels, never into ids or attributes. */
import { type Arrow, type Box, printable } from './picture';

/** Deeper branches start again at the margin, or a long chain's indentation alone would fill the memory. */
const MAX_DEPTH = 40;

function marked(name: string, marks: (string | false | undefined)[]): string {
  const text = marks.filter(Boolean).join(', ');
  return text ? `${name} (${text})` : name;
}

function arrowLabel({ lazy, cycle }: Arrow): string {
  return [lazy && 'lazy', cycle && 'cycle'].filter(Boolean).join(', ');
}

/** From the first box. Each is opened once. */
export function tree(boxes: readonly Box[], arrowsOf: (box: Box) => Arrow[] = (box) => box.arrows): string[] {
  const lines: string[] = [];
  const roots = boxes.slice(0, 1);
  const opened = new Set(roots);
  const branch = (path: Box[], box: Box, indent: string): void => {
    const arrows = arrowsOf(box);
    for (const [index, { to, lazy }] of arrows.entries()) {
      const last = index === arrows.length - 1;
      const opens = !opened.has(to) && arrowsOf(to).length > 0;
      const tooDeep = opens && path.length >= MAX_DEPTH;
      const elsewhere =
        roots.includes(to) && roots.indexOf(to) > roots.indexOf(path[0] as Box) ? 'see below' : 'see above';
      const again = path.includes(to) ? 'cycle' : !opens && arrowsOf(to).length > 0 && elsewhere;
      lines.push(
        `${indent}${last ? '└── ' : '├── '}${marked(to.name, [to.mark, lazy && 'lazy', again, tooDeep && 'see below'])}`,
      );
      opened.add(to);
      if (tooDeep) roots.push(to);
      else if (opens) branch([...path, to], to, indent + (last ? '    ' : '│   '));
    }
  };
  for (const root of roots) {
    lines.push(marked(root.name, [root.mark]));
    branch([root], root, '');
  }
  return lines;
}

export function json(boxes: readonly Box[]): string[] {
  const entries = boxes.flatMap(({ file, arrows }) =>
    file ? [[file, arrows.flatMap(({ to }) => to.file ?? []).sort()]] : [],
  );
  return JSON.stringify(Object.fromEntries(entries), null, 2).split('\n').map(printable);
}

export function dot(boxes: readonly Box[]): string[] {
  const ids = new Map(boxes.map((box, index) => [box, `n${index}`]));
  // Graphviz reads entities and backslash escapes even inside quotes.
  const quoted = (text: string): string => `"${text.replace(/[\\"]/g, '\\$&').replace(/&/g, '&amp;')}"`;
  const lines = [
    'digraph requires {',
    '  rankdir=LR;',
    '  node [shape=box, fontname="Helvetica"];',
    '  edge [fontname="Helvetica", fontsize=10];',
  ];
  for (const box of boxes) {
    const style = box.mark ? ', style=dashed, color=darkorange3' : '';
    lines.push(`  ${ids.get(box)} [label=${quoted(marked(box.name, [box.mark]))}${style}];`);
  }
  for (const box of boxes) {
    for (const arrow of box.arrows) {
      const label = arrowLabel(arrow);
      const style = `${arrow.lazy ? ', style=dashed' : ''}${arrow.cycle ? ', color=red, fontcolor=red' : ''}`;
      lines.push(`  ${ids.get(box)} -> ${ids.get(arrow.to)}${label && ` [label="${label}"${style}]`};`);
    }
  }
  return [...lines, '}'];
}

export function mermaid(boxes: readonly Box[]): string[] {
  const ids = new Map(boxes.map((box, index) => [box, `n${index}`]));
  // A label is read as HTML and as Markdown, in which an underscore is plain only inside a word.
  const special = /[^\p{L}\p{M}\p{N} ./_-]|(?<![\p{L}\p{N}])_|_(?![\p{L}\p{N}])|(?<=^\d+)\.(?= )|^-/gu;
  const escaped = (text: string): string => text.replace(special, (char) => `#${char.codePointAt(0)};`);
  const lines = [
    'flowchart LR',
    ...boxes.map((box) => `  ${ids.get(box)}["${marked(escaped(box.name), [box.mark])}"]`),
  ];
  for (const box of boxes) {
    for (const arrow of box.arrows) {
      const label = arrowLabel(arrow);
      const line = arrow.lazy ? '-.->' : arrow.cycle ? '==>' : '-->';
      lines.push(`  ${ids.get(box)} ${line}${label && `|${label}|`} ${ids.get(arrow.to)}`);
    }
  }
  return lines;
}
