/** Draws the static graph as a tree, JSON, DOT or Mermaid. File names appear only in quoted labels, never in ids. */
import { memoize } from '../common/memoize';
import { displayPath } from '../common/messages';
import { withSlashes } from '../common/paths';
import { dependentsFirst, reachable } from '../graph/walk';
import type { Graph } from './graph';

/** One node of the drawing: a file, or a specifier that leads to none. */
interface Box {
  name: string;
  /** `undefined` for an unresolved or computed specifier. */
  file?: string;
  mark?: 'unresolved' | 'computed' | 'not parsed';
  /** The arrows to the boxes that this one loads. */
  loads: Arrow[];
  /** The arrows to the boxes that load this one. */
  loadedBy: Arrow[];
}

interface Arrow {
  to: Box;
  lazy: boolean;
}

/** Deeper branches restart at the left margin. Otherwise the indentation of a long chain could exhaust memory. */
const MAX_DEPTH = 40;

export const formats = { tree, json, dot, mermaid };

const dependencies = (box: Box): Box[] => box.loads.map(({ to }) => to);
const dependents = (box: Box): Box[] => box.loadedBy.map(({ to }) => to);

/** The lines that show the graph from `entry` or, with `edited`, only the files that an edit to it would reload. */
export function draw(graph: Graph, format: keyof typeof formats, entry: string, edited?: string): string[] {
  const boxFor = boxesOf(graph);
  if (edited === undefined) return formats[format]([...reachable([boxFor(entry)], dependencies)]);
  const kept = reachable(graph.has(edited) ? [boxFor(edited)] : [], dependents);
  // A tree starts at the edited file, so its arrows are reversed.
  for (const box of kept) box.loads = format === 'tree' ? box.loadedBy : box.loads.filter(({ to }) => kept.has(to));
  return formats[format]([...kept]);
}

/** Returns a function that gives each file's box. */
function boxesOf(graph: Graph): (file: string) => Box {
  const newBox = (name: string, mark?: Box['mark']): Box => ({ name: printable(name), mark, loads: [], loadedBy: [] });
  const boxFor = memoize((file): Box => {
    const mark = graph.get(file)?.failure === undefined ? undefined : 'not parsed';
    return { ...newBox(withSlashes(displayPath(file)), mark), file };
  });
  for (const { file, links, computed } of graph.values()) {
    // One arrow for each target, which is lazy only if every require of it is.
    const arrows = new Map<string, Arrow>();
    const add = (to: Box, lazy: boolean): void => {
      const key = to.file ?? `${to.mark} ${to.name}`;
      arrows.set(key, { to, lazy: lazy && arrows.get(key)?.lazy !== false });
    };
    for (const link of links) add(link.file ? boxFor(link.file) : newBox(link.specifier, 'unresolved'), link.lazy);
    for (const { prefix, lazy } of computed) add(newBox(`${prefix}*`, 'computed'), lazy);
    boxFor(file).loads = [...arrows.values()];
    for (const { to, lazy } of arrows.values()) to.loadedBy.push({ to: boxFor(file), lazy });
  }
  return boxFor;
}

/** Escapes control characters, which could move the cursor, end a line or reorder text in a terminal. */
export function printable(text: string): string {
  const escape = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return text.replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, escape);
}

function withMarks(name: string, ...marks: (string | false | undefined)[]): string {
  const text = marks.filter(Boolean).join(', ');
  return text ? `${name} (${text})` : name;
}

/** Draws a tree from the first box. Each box is expanded once, and other mentions say where. */
function tree(boxes: readonly Box[]): string[] {
  const lines: string[] = [];
  const roots = boxes.slice(0, 1);
  const places = new Map<Box, 'see above' | 'see below'>();
  const expand = (path: Box[], box: Box, indent: string): void => {
    places.set(box, 'see above');
    for (const [index, { to, lazy }] of box.loads.entries()) {
      const isLast = index === box.loads.length - 1;
      if (path.length >= MAX_DEPTH && to.loads.length > 0 && !places.has(to)) {
        places.set(to, 'see below');
        roots.push(to);
      }
      const place = path.includes(to) ? 'cycle' : places.get(to);
      lines.push(`${indent}${isLast ? '└── ' : '├── '}${withMarks(to.name, to.mark, lazy && 'lazy', place)}`);
      if (!place && to.loads.length > 0) expand([...path, to], to, indent + (isLast ? '    ' : '│   '));
    }
  };
  for (const root of roots) {
    lines.push(withMarks(root.name, root.mark));
    expand([root], root, '');
  }
  return lines;
}

function json(boxes: readonly Box[]): string[] {
  const requiredFiles = (box: Box): string[] => box.loads.flatMap(({ to }) => to.file ?? []).sort();
  const entries = boxes.flatMap((box) => (box.file ? [[box.file, requiredFiles(box)]] : []));
  return JSON.stringify(Object.fromEntries(entries), null, 2).split('\n').map(printable);
}

function dot(boxes: readonly Box[]): string[] {
  // Graphviz reads entities and backslash escapes even inside quotes.
  const escaped = (text: string): string => text.replace(/[\\"]/g, '\\$&').replace(/&/g, '&amp;');
  const nodes = boxes.map(({ name, mark }, id) => {
    const style = mark ? ', style=dashed, color=darkorange3' : '';
    return `  n${id} [label="${withMarks(escaped(name), mark)}"${style}];`;
  });
  const arrows = edgesOf(boxes).map(({ from, to, lazy, cycle, label }) => {
    const style = `${lazy ? ', style=dashed' : ''}${cycle ? ', color=red, fontcolor=red' : ''}`;
    return `  n${from} -> n${to}${label && ` [label="${label}"${style}]`};`;
  });
  const fonts = ['  node [shape=box, fontname="Helvetica"];', '  edge [fontname="Helvetica", fontsize=10];'];
  return ['digraph requires {', '  rankdir=LR;', ...fonts, ...nodes, ...arrows, '}'];
}

function mermaid(boxes: readonly Box[]): string[] {
  // Mermaid reads labels as HTML and Markdown, where an underscore is only literal inside a word.
  const special = /[^\p{L}\p{M}\p{N} ./_-]|(?<![\p{L}\p{N}])_|_(?![\p{L}\p{N}])|(?<=^\d+)\.(?= )|^-/gu;
  const escaped = (text: string): string => text.replace(special, (char) => `#${char.codePointAt(0)};`);
  const nodes = boxes.map(({ name, mark }, id) => `  n${id}["${withMarks(escaped(name), mark)}"]`);
  const arrows = edgesOf(boxes).map(({ from, to, lazy, cycle, label }) => {
    const solid = cycle ? '==>' : '-->';
    return `  n${from} ${lazy ? '-.->' : solid}${label && `|${label}|`} n${to}`;
  });
  return ['flowchart LR', ...nodes, ...arrows];
}

/** Every arrow, with the positions of its ends in `boxes`. */
function edgesOf(boxes: readonly Box[]): { from: number; to?: number; lazy: boolean; cycle: boolean; label: string }[] {
  const ids = new Map(boxes.map((box, id) => [box, id]));
  // Kosaraju's algorithm: two boxes get the same leader exactly if they are on one cycle.
  const leaders = new Map<Box, Box>();
  for (const leader of dependentsFirst(new Set(boxes), dependencies)) {
    if (leaders.has(leader)) continue;
    for (const member of reachable([leader], dependents, (box) => !leaders.has(box))) leaders.set(member, leader);
  }
  return boxes.flatMap((box, from) =>
    box.loads.map(({ to, lazy }) => {
      const cycle = leaders.get(box) === leaders.get(to);
      const label = [lazy && 'lazy', cycle && 'cycle'].filter(Boolean).join(', ');
      return { from, to: ids.get(to), lazy, cycle, label };
    }),
  );
}
