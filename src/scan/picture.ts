/** Converts the static graph to the boxes and arrows that every output format draws. */
import { sep } from 'node:path';
import { memoize } from '../common/memoize';
import { displayPath } from '../common/messages';
import { dependentsFirst, reachable } from '../graph/walk';
import type { Graph, Scanned } from './graph';

export interface Box {
  name: string;
  /** `undefined` for an unresolved or computed specifier. */
  file: string | undefined;
  mark: 'unresolved' | 'computed' | 'not parsed' | undefined;
  arrows: Arrow[];
}

export interface Arrow {
  to: Box;
  lazy: boolean;
  /** True if the arrow is part of a cycle. */
  cycle: boolean;
}

/** Escapes control characters, which could move the cursor, end a line or reorder text in a terminal. */
export function printable(text: string): string {
  const escape = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return text.replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, escape);
}

/** The boxes of `graph`, starting with its entry. */
export function pictureOf(graph: Graph): Box[] {
  const boxFor = memoize((file): Box => {
    const name = printable(displayPath(file).split(sep).join('/'));
    return { name, file, mark: graph.get(file)?.failure === undefined ? undefined : 'not parsed', arrows: [] };
  });
  for (const scanned of graph.values()) boxFor(scanned.file).arrows = arrowsFrom(scanned, boxFor);
  const boxes = [...reachable([...boxFor.all.values()].slice(0, 1), targets)];
  markCycles(boxes);
  return boxes;
}

/** Keeps only `edited` and the boxes that depend on it, with `edited` first. Removes the arrows to other boxes. */
export function leadingTo(boxes: readonly Box[], edited: Box): Box[] {
  const kept = reachable([edited], dependentsIn(boxes));
  for (const box of kept) box.arrows = box.arrows.filter((arrow) => kept.has(arrow.to));
  return [...kept];
}

/** Returns a function that gives a box's incoming arrows, reversed to point at its dependents. */
export function reversed(boxes: readonly Box[]): (box: Box) => Arrow[] {
  const incoming = new Map<Box, Arrow[]>(boxes.map((box) => [box, []]));
  for (const box of boxes) for (const arrow of box.arrows) incoming.get(arrow.to)?.push({ ...arrow, to: box });
  return (box) => incoming.get(box) ?? [];
}

const targets = (box: Box): Box[] => box.arrows.map((arrow) => arrow.to);

function dependentsIn(boxes: readonly Box[]): (box: Box) => Box[] {
  const incoming = reversed(boxes);
  return (box) => incoming(box).map((arrow) => arrow.to);
}

function placeholderBox(name: string, mark: Box['mark']): Box {
  return { name: printable(name), file: undefined, mark, arrows: [] };
}

function arrowsFrom({ links, computed }: Scanned, boxFor: (file: string) => Box): Arrow[] {
  const arrows = new Map<string, Arrow>();
  const add = (key: string, to: Box, lazy: boolean): void => {
    arrows.set(key, { to, lazy: lazy && (arrows.get(key)?.lazy ?? true), cycle: false });
  };

  for (const { file, specifier, lazy } of links) {
    add(file ?? `\0${specifier}`, file === undefined ? placeholderBox(specifier, 'unresolved') : boxFor(file), lazy);
  }
  for (const { prefix, lazy } of computed) add(`\0\0${prefix}`, placeholderBox(`${prefix}*`, 'computed'), lazy);
  return [...arrows.values()];
}

/** Marks the arrows that are on a cycle, using Kosaraju's algorithm for strongly connected components. */
function markCycles(boxes: readonly Box[]): void {
  const dependentsOf = dependentsIn(boxes);
  const leaders = new Map<Box, Box>();
  for (const leader of dependentsFirst(new Set(boxes), targets)) {
    if (leaders.has(leader)) continue;
    const members = reachable([leader], dependentsOf, (box) => !leaders.has(box));
    for (const member of members) leaders.set(member, leader);
  }
  for (const box of boxes) for (const arrow of box.arrows) arrow.cycle = leaders.get(box) === leaders.get(arrow.to);
}
