/** Matches the functions in the code that ran to the functions in the source file. */
import { basename } from 'node:path';
import { pathToFileURL } from 'node:url';
import { readSource } from '../../files/stamp';
import type { Outline, OutlinedFunction } from '../../parse/outline';
import type { Script } from '../protocol';
import { inlineMapIn, lineStarts, traceMapping } from '../source-maps';

/** Given the positions in `Script.ranges` of the functions that ran, returns the source's functions that ran. */
export type Matcher = (ranges: readonly number[]) => OutlinedFunction[];

/** For each of the source's functions, the positions in `Script.ranges` of the code that was made from it. */
type Places = Map<OutlinedFunction, Set<number>>;

/** Returns `undefined` if there is no telling which function is which. */
export function matcherFor(script: Script, outline: Outline): Matcher | undefined {
  const places = script.isWhole || script.length === undefined ? undefined : placesOf(script, outline);
  if (!places) return undefined;
  return (ranges) => {
    const ran = new Set(ranges);
    const found = new Set<OutlinedFunction>();
    for (const each of outline.functions.values()) {
      const own = places.get(each);
      // A function that has no range of its own may have run whenever its parent did.
      const hasRun = own ? [...own].some((range) => ran.has(range)) : !each.parent || found.has(each.parent);
      for (let up = hasRun ? each : undefined; up && !found.has(up); up = up.parent) found.add(up);
    }
    return [...found];
  };
}

function placesOf({ file, source, length, ranges }: Script, outline: Outline): Places | undefined {
  const text = readSource(file);
  if (source !== undefined && !source.startsWith(text)) return mappedPlaces(file, source, text, ranges, outline);
  // Node drops a byte order mark from an ES module. It replaces types with spaces, and appends the file's name.
  const suffixes = [0, ...(/\.[cm]?ts$/.test(file) ? strippedSuffixes(file) : [])];
  const shift = text.startsWith('\uFEFF') && suffixes.includes((length ?? 0) + 1 - text.length) ? 1 : 0;
  if (source === undefined && !suffixes.includes((length ?? 0) + shift - text.length)) return undefined;
  const byEnd = new Map<number, number[]>();
  for (const [index, [, end]] of ranges.entries()) byEnd.set(end + shift, [...(byEnd.get(end + shift) ?? []), index]);
  const places: Places = new Map();
  for (const each of outline.functions.values()) {
    const start = (index: number): number => (ranges[index]?.[0] ?? 0) + shift;
    // The whole script, which is the first range, ends where its last function does if no newline follows.
    const own = byEnd.get(each.end)?.filter((index) => index > 0 && start(index) <= each.bodyStart);
    if (each.parent && own?.length) places.set(each, new Set(own));
  }
  return places;
}

function strippedSuffixes(file: string): number[] {
  return [file, pathToFileURL(file).href].flatMap((name) => `\n\n//# sourceURL=${name}`.length);
}

/** Follows the source map that a compiler has put in the code. */
function mappedPlaces(
  file: string,
  source: string,
  text: string,
  ranges: Script['ranges'],
  outline: Outline,
): Places | undefined {
  const encoded = inlineMapIn(source);
  if (encoded === undefined) return undefined;
  const { TraceMap, eachMapping } = traceMapping();
  const places: Places = new Map();
  try {
    const map = new TraceMap(Buffer.from(encoded, 'base64').toString());
    // The map may lead to the output of another compiler, or to the source that this file was built from.
    const withoutMark = (code: string): string => code.replace(/^\uFEFF/, '');
    const mapped = map.sourcesContent?.[0];
    const isThisFile =
      typeof mapped === 'string'
        ? withoutMark(mapped) === withoutMark(text)
        : basename(map.sources[0] ?? '') === basename(file);
    if (map.sources.length !== 1 || !isThisFile) return undefined;
    const [generatedLines, originalLines] = [lineStarts(source), lineStarts(text)];
    const innermost = innermostRanges(ranges, source.length);
    eachMapping(map, ({ generatedLine, generatedColumn, originalLine, originalColumn }) => {
      if (originalLine === null) return;
      const owner = functionAt(outline, (originalLines[originalLine - 1] ?? 0) + originalColumn);
      const range = innermost[(generatedLines[generatedLine - 1] ?? 0) + generatedColumn] ?? 0;
      if (owner) places.set(owner, (places.get(owner) ?? new Set<number>()).add(range));
    });
  } catch {
    return undefined;
  }
  return places;
}

/** For each offset, the position in `ranges` of the smallest range around it. */
function innermostRanges(ranges: Script['ranges'], length: number): Int32Array {
  const innermost = new Int32Array(length);
  const largestFirst = [...ranges.entries()].sort(([, a], [, b]) => b[1] - b[0] - (a[1] - a[0]));
  for (const [index, [start, end]] of largestFirst) innermost.fill(index, start, end);
  return innermost;
}

/** The function whose own statements hold `offset`. A compiler may move a function's head and its braces elsewhere. */
function functionAt(outline: Outline, offset: number): OutlinedFunction | undefined {
  let found = outline.functions.get('') as OutlinedFunction;
  for (let inner; (inner = found.children.find(({ start, end }) => start <= offset && offset < end));) found = inner;
  return found.parent && offset > found.bodyStart && offset < found.end - 1 ? found : undefined;
}
