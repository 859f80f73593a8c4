/** Renders the graph as a tree, JSON, DOT or Mermaid. File names appear only in quoted labels, never in ids. */
import { type Arrow, type Box, printable } from './picture';

/** Deeper branches restart at the left margin. Otherwise the indentation of a long chain could exhaust memory. */
const MAX_DEPTH = 40;

function withMarks(name: string, marks: (string | false | undefined)[]): string {
  const text = marks.filter(Boolean).join(', ');
  return text ? `${name} (${text})` : name;
}

function arrowLabel({ lazy, cycle }: Arrow): string {
  return [lazy && 'lazy', cycle && 'cycle'].filter(Boolean).join(', ');
}

/** Draws a tree from the first box. Each box is expanded once, and other mentions say "see above" or "see below". */
export function tree(boxes: readonly Box[], arrowsOf: (box: Box) => Arrow[] = (box) => box.arrows): string[] {
  const lines: string[] = [];
  const roots = boxes.slice(0, 1);
  const expanded = new Set(roots);
  const drawChildren = (path: Box[], box: Box, indent: string): void => {
    const arrows = arrowsOf(box);
    for (const [index, { to, lazy }] of arrows.entries()) {
      const last = index === arrows.length - 1;
      const expands = !expanded.has(to) && arrowsOf(to).length > 0;
      const tooDeep = expands && path.length >= MAX_DEPTH;
      const elsewhere =
        roots.includes(to) && roots.indexOf(to) > roots.indexOf(path[0] as Box) ? 'see below' : 'see above';
      const repeatMark = path.includes(to) ? 'cycle' : !expands && arrowsOf(to).length > 0 && elsewhere;
      const label = withMarks(to.name, [to.mark, lazy && 'lazy', repeatMark, tooDeep && 'see below']);
      lines.push(`${indent}${last ? '└── ' : '├── '}${label}`);
      expanded.add(to);
      if (tooDeep) roots.push(to);
      else if (expands) drawChildren([...path, to], to, indent + (last ? '    ' : '│   '));
    }
  };
  for (const root of roots) {
    lines.push(withMarks(root.name, [root.mark]));
    drawChildren([root], root, '');
  }
  return lines;
}

export function json(boxes: readonly Box[]): string[] {
  const requiredFiles = (box: Box): string[] => box.arrows.flatMap(({ to }) => to.file ?? []).sort();
  const entries = boxes.flatMap((box) => (box.file ? [[box.file, requiredFiles(box)]] : []));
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
    lines.push(`  ${ids.get(box)} [label=${quoted(withMarks(box.name, [box.mark]))}${style}];`);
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
  // Mermaid reads labels as HTML and Markdown, where an underscore is only literal inside a word.
  const special = /[^\p{L}\p{M}\p{N} ./_-]|(?<![\p{L}\p{N}])_|_(?![\p{L}\p{N}])|(?<=^\d+)\.(?= )|^-/gu;
  const escaped = (text: string): string => text.replace(special, (char) => `#${char.codePointAt(0)};`);
  const lines = ['flowchart LR'];
  for (const box of boxes) lines.push(`  ${ids.get(box)}["${withMarks(escaped(box.name), [box.mark])}"]`);
  for (const box of boxes) {
    for (const arrow of box.arrows) {
      const label = arrowLabel(arrow);
      const line = arrow.lazy ? '-.->' : arrow.cycle ? '==>' : '-->';
      lines.push(`  ${ids.get(box)} ${line}${label && `|${label}|`} ${ids.get(arrow.to)}`);
    }
  }
  return lines;
}
