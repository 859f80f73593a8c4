/**
 * Tells a worker where to mark the functions of the code that it runs, and knows which functions of the source each mark
 * stands for. This is done in the command, which outlives the workers, so a file is parsed once for each edit.
 */
import type { TraceMap } from '@jridgewell/trace-mapping';
import { readSource } from '../../files/stamp';
import type { Node } from '../../parse/syntax-tree';
import { type Marks, codeHash, markCall } from '../worker/protocol';
import { type Outline, type SourceFunction, fingerprintsOf, functionAt, outlineOf } from '../../parse/outline';

const INLINE_MAP = /\/\/# sourceMappingURL=data:[^,\n]*;base64,([\w+/=]+)/g;

const traceMapping = (): typeof import('@jridgewell/trace-mapping') => require('@jridgewell/trace-mapping');

/** For each function of the code that runs, the functions of the source that it was made from. */
type Origins = Map<SourceFunction, SourceFunction[]>;

/** For the code that each file last compiled to: its marks, and for each mark the fingerprints that it stands for. */
export type MarkedFiles = Map<string, { marks: Omit<Marks, 'firstId'>; fingerprints: string[][] }>;

export class Instrumenter {
  /** By file. */
  readonly marks: Record<string, Marks> = {};
  /** By the id of a mark. */
  readonly meanings: { file: string; fingerprints: string[] }[] = [];

  private readonly marked: MarkedFiles;

  constructor(marked: MarkedFiles) {
    this.marked = marked;
    for (const [file, { marks, fingerprints }] of marked) this.giveIds(file, marks, fingerprints);
  }

  /** Returns `null` if there is no telling which function is which. */
  marksFor(file: string, code: string): Marks | null {
    const text = readSource(file);
    const compiled = outlineOf(file, code);
    const source = code === text ? compiled : outlineOf(file, text);
    if (!compiled || !source || compiled.isEsModule) return null;
    const map = code === text ? undefined : inlineMapOf(code, text);
    if (code !== text && !map) return null;

    const origins: Origins = map ? originsByMap(compiled, source, map) : new Map(source.functions.map((f) => [f, [f]]));
    const [top, ...functions] = compiled.functions as [SourceFunction, ...SourceFunction[]];
    const marked = functions.filter((each) => origins.has(each)).sort((a, b) => placeIn(a)[0] - placeIn(b)[0]);
    const places = marked.map(placeIn);
    const marks = { hash: codeHash(code), places, sourceMap: map ? shiftedMap(map, code, places) : '' };
    const bySource = fingerprintsOf(source);
    const fingerprints = [top, ...marked].map((each) => origins.get(each)?.flatMap((f) => bySource.get(f) ?? []) ?? []);
    this.marked.set(file, { marks, fingerprints });
    return this.giveIds(file, marks, fingerprints);
  }

  private giveIds(file: string, marks: Omit<Marks, 'firstId'>, byMark: string[][]): Marks {
    const firstId = this.meanings.length;
    for (const fingerprints of byMark) this.meanings.push({ file, fingerprints });
    return (this.marks[file] = { ...marks, firstId });
  }
}

function placeIn({ body }: SourceFunction): Marks['places'][number] {
  if (body.type !== 'BlockStatement') return [body.extra?.parenStart ?? body.start, 'expression'];
  // `'use strict'` counts only if it comes first.
  return [body.directives?.at(-1)?.end ?? body.start + 1, 'block'];
}

/** The source map at the end of a compiler's output, if it leads to `text` and not to the output of another compiler. */
function inlineMapOf(code: string, text: string): TraceMap | undefined {
  const encoded = [...code.matchAll(INLINE_MAP)].at(-1)?.[1];
  if (encoded === undefined) return undefined;
  try {
    const map = new (traceMapping().TraceMap)(Buffer.from(encoded, 'base64').toString());
    const mapped = map.sourcesContent?.[0] ?? text;
    return map.sources.length === 1 && mapped.trim() === text.trim() ? map : undefined;
  } catch {
    return undefined;
  }
}

function lineStarts(text: string): number[] {
  return [0, ...Array.from(text.matchAll(/\r\n?|[\n\u2028\u2029]/g), (match) => match.index + match[0].length)];
}

/** Follows the start of each statement back to the source. A compiler's own helpers lead nowhere, and get no mark. */
function originsByMap(compiled: Outline, source: Outline, map: TraceMap): Origins {
  const { originalPositionFor } = traceMapping();
  const starts = lineStarts(source.text);
  const originOf = (statement: Node): SourceFunction[] => {
    const { start } = (statement as Node & { loc: { start: { line: number; column: number } } }).loc;
    const { line, column } = originalPositionFor(map, { line: start.line, column: start.column });
    const found = line === null ? undefined : functionAt(source, (starts[line - 1] ?? 0) + column);
    return found?.parent ? [found] : [];
  };
  const origins: Origins = new Map();
  for (const each of compiled.functions.slice(1)) {
    const statements = each.body.type === 'BlockStatement' ? (each.body.body as Node[]) : [each.body];
    const found = [...new Set(statements.flatMap(originOf))];
    if (found.length > 0) origins.set(each, found);
  }
  // A function that was not found, such as an empty one, counts as run whenever its parent does.
  const [top, ...functions] = source.functions as [SourceFunction, ...SourceFunction[]];
  origins.set(compiled.functions[0] as SourceFunction, [top]);
  const placed = new Set([...origins.values()].flat());
  for (const each of functions.filter((other) => !placed.has(other))) {
    for (const found of origins.values()) if (each.parent && found.includes(each.parent)) found.push(each);
  }
  return origins;
}

/**
 * tsx puts a whole file on one line, so its stack traces would show other lines unless the map's columns moved too.
 * Other compilers give each function a line, and need no new map.
 */
function shiftedMap(map: TraceMap, code: string, places: Marks['places']): string {
  const { TraceMap, decodedMappings, encodedMap } = traceMapping();
  const mappings = decodedMappings(map).map((segments) => segments.map((segment) => [...segment] as typeof segment));
  if (mappings.filter((segments) => segments.length > 0).length > 2) return '';
  const starts = lineStarts(code);
  let next = 0;
  for (const [line, segments] of mappings.entries()) {
    const start = starts[line] ?? code.length;
    let shift = 0;
    for (const segment of segments) {
      for (let place; (place = places[next]) && place[0] <= start + segment[0]; next++) {
        if (place[0] >= start) shift += markCall(0, place[1]).length;
      }
      segment[0] += shift;
    }
  }
  const { names, sources, sourceRoot } = map;
  const shifted = encodedMap(new TraceMap({ version: 3, names, sources, sourceRoot, mappings }));
  return `\n//# sourceMappingURL=data:application/json;base64,${Buffer.from(JSON.stringify(shifted)).toString('base64')}`;
}
