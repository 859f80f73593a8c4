/**
 * Works out where a worker marks the functions of the code that it runs, and which functions of the source each mark
 * stands for. This is done in the command, which outlives the workers, so a file is parsed once for each edit.
 */
import type { TraceMap } from '@jridgewell/trace-mapping';
import { readSource } from '../../files/stamp';
import { type SourceFunction, fingerprintsOf, functionAt, outlineOf } from '../../parse/outline';
import type { Node } from '../../parse/syntax-tree';
import { type Marks, codeHash, markCall } from '../worker/marks';

const INLINE_MAP = /\/\/# sourceMappingURL=data:[^,\n]*;base64,([\w+/=]+)/g;

const traceMapping = (): typeof import('@jridgewell/trace-mapping') => require('@jridgewell/trace-mapping');

/** `code` is what `file` was compiled to. Returns `undefined` if there is no telling which function is which. */
export function marksFor(file: string, code: string): Marks | undefined {
  const text = readSource(file);
  const compiled = outlineOf(file, code);
  const isCompiled = code !== text;
  const source = isCompiled ? outlineOf(file, text) : compiled;
  const map = isCompiled ? inlineMapOf(code, text) : undefined;
  if (!compiled || !source || compiled.isEsModule || (isCompiled && !map)) return undefined;

  const starts = lineStarts(code);
  /** What a function of the source was compiled to. If that is not found, as for an empty one, its parent stands in. */
  const compiledTo = (each: SourceFunction): SourceFunction => {
    if (!map) return each;
    if (!each.parent) return compiled.functions[0] as SourceFunction;
    const offset = compiledOffset(each.body, map, starts);
    return offset === undefined ? compiledTo(each.parent) : functionAt(compiled, offset);
  };
  // For each compiled function, the source functions that it stands for. A compiler's own helpers get no entry.
  const meanings = new Map<SourceFunction, string[]>();
  for (const [each, fingerprint] of fingerprintsOf(file, source)) {
    const target = compiledTo(each);
    meanings.set(target, [...(meanings.get(target) ?? []), fingerprint]);
  }
  const [topLevel, ...functions] = [...meanings];
  const places = functions.map(([{ body }, fingerprints]) => ({ ...placeIn(body), fingerprints }));
  places.sort((a, b) => a.offset - b.offset);
  return {
    hash: codeHash(code),
    atLoad: topLevel?.[1] ?? [],
    places,
    sourceMap: map ? shiftedMap(map, starts, places) : '',
  };
}

function placeIn(body: Node): { offset: number; isBlock: boolean } {
  if (body.type !== 'BlockStatement') return { offset: body.extra?.parenStart ?? body.start, isBlock: false };
  // `'use strict'` counts only if it comes first.
  return { offset: body.directives?.at(-1)?.end ?? body.start + 1, isBlock: true };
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

/** Where the first statement of a function's body is in the compiler's output. */
function compiledOffset(body: Node, map: TraceMap, starts: number[]): number | undefined {
  const [first] = body.type === 'BlockStatement' ? (body.body as Node[]) : [body];
  if (!first) return undefined;
  const { start } = (first as Node & { loc: { start: { line: number; column: number } } }).loc;
  const { line, column } = traceMapping().generatedPositionFor(map, { source: map.resolvedSources[0] ?? '', ...start });
  return line === null ? undefined : (starts[line - 1] ?? 0) + column;
}

/**
 * tsx puts a whole file on one line, so its stack traces would show other lines unless the map's columns moved too.
 * Other compilers give each function a line, and need no new map.
 */
function shiftedMap(map: TraceMap, starts: number[], places: Marks['places']): string {
  const { TraceMap, decodedMappings, encodedMap } = traceMapping();
  const mappings = decodedMappings(map).map((segments) => segments.map((segment) => [...segment] as typeof segment));
  if (mappings.filter((segments) => segments.length > 0).length > 2) return '';
  for (const [line, segments] of mappings.entries()) {
    const lineStart = starts[line] ?? Infinity;
    const ahead = places.filter(({ offset }) => offset >= lineStart);
    let shift = 0;
    // The first number of a segment is its column. It moves by the length of the calls that are added before it.
    for (const segment of segments) {
      while (ahead[0] && ahead[0].offset <= lineStart + segment[0]) {
        shift += markCall(0, ahead[0].isBlock).length;
        ahead.shift();
      }
      segment[0] += shift;
    }
  }
  const { names, sources, sourceRoot } = map;
  const shifted = encodedMap(new TraceMap({ version: 3, names, sources, sourceRoot, mappings }));
  return `\n//# sourceMappingURL=data:application/json;base64,${Buffer.from(JSON.stringify(shifted)).toString('base64')}`;
}
