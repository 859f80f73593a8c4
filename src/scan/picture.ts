/** A graph as every format draws it: boxes with names that are safe to print, and marked arrows. */
import { sep } from 'node:path';
import { memoize } from '../common/memoize';
import { displayPath } from '../common/messages';
import { dependentsFirst, reachable } from '../graph/walk';
import type { Graph, Scanned } from './graph';

export interface Box {
  name: string;
  /** `undefined` for a specifier that leads to no known file. */
  file: string | undefined;
  mark: 'unresolved' | 'computed' | 'not parsed' | undefined;
  arrows: Arrow[];
}

export interface Arrow {
  to: Box;
  lazy: boolean;
  /** It lies on a cycle. */
  cycle: boolean;
}

/** Control characters would move the cursor or end a line, so they are spelled out. */
export function printable(text: string): string {
  const spell = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return text.replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, spell);
}

/** The boxes of `graph`, its entry first. */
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

/** Only `edited` and the boxes that lead to it, `edited` first. */
export function leadingTo(boxes: readonly Box[], edited: Box): Box[] {
  const back = reversed(boxes);
  const kept = reachable([edited], (box) => back(box).map((arrow) => arrow.to));
  for (const box of kept) box.arrows = box.arrows.filter((arrow) => kept.has(arrow.to));
  return [...kept];
}

/** For each box, the arrows that come into it, turned round. */
export function reversed(boxes: readonly Box[]): (box: Box) => Arrow[] {
  const incoming = new Map<Box, Arrow[]>(boxes.map((box) => [box, []]));
  for (const box of boxes) for (const arrow of box.arrows) incoming.get(arrow.to)?.push({ ...arrow, to: box });
  return (box) => incoming.get(box) ?? [];
}

function targets(box: Box): Box[] {
  return box.arrows.map((arrow) => arrow.to);
}

function arrowsFrom({ links, computed }: Scanned, boxFor: (file: string) => Box): Arrow[] {
  const arrows = new Map<string, Arrow>();
  const add = (key: string, to: Box, lazy: boolean): void => {
    arrows.set(key, { to, lazy: lazy && (arrows.get(key)?.lazy ?? true), cycle: false });
  };
  const loose = (name: string, mark: Box['mark']): Box => ({
    name: printable(name),
    file: undefined,
    mark,
    arrows: [],
  });
  for (const { file, specifier, lazy } of links) {
    add(file ?? `\0${specifier}`, file === undefined ? loose(specifier, 'unresolved') : boxFor(file), lazy);
  }
  for (const { prefix, lazy } of computed) add(`\0\0${prefix}`, loose(`${prefix}*`, 'computed'), lazy);
  return [...arrows.values()];
}

/** Kosaraju's method: taken dependents first, the unclaimed boxes that lead to a box are those on a cycle with it. */
function markCycles(boxes: readonly Box[]): void {
  const back = reversed(boxes);
  const leaders = new Map<Box, Box>();
  for (const leader of dependentsFirst(new Set(boxes), targets)) {
    if (leaders.has(leader)) continue;
    const members = reachable(
      [leader],
      (box) => back(box).map((arrow) => arrow.to),
      (box) => !leaders.has(box),
    );
    for (const member of members) leaders.set(member, leader);
  }
  for (const box of boxes) for (const arrow of box.arrows) arrow.cycle = leaders.get(box) === leaders.get(arrow.to);
}
