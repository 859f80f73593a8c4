/** Adds a call to the start of each function in a CommonJS file, on the same line, so that line numbers stay the same. */
import { parseSource } from '../../../../parse/babel';
import { type Node, childNodes, isFunction } from '../../../../parse/syntax-tree';
import type { Script } from '../../../protocol';
import { inlineMapIn, lineStarts, traceMapping } from '../../../source-maps';

/** The function that the added code calls, with the id of the function that has started. It returns `undefined`. */
export const MARK = '__relmod';
/** Matches the added code, and captures the id. */
export const ADDED_CODE = new RegExp(String.raw`;${MARK}\((\d+)\);| ${MARK}\((\d+)\)\?0:`, 'g');

export interface Instrumented {
  code: string;
  /** In the original code: the whole file, and then each function. A function's id is `firstId` plus its position. */
  ranges: Script['ranges'];
}

interface Insertion {
  offset: number;
  text: string;
}

/** Returns `undefined` for code that cannot be parsed as CommonJS. */
export function instrument(file: string, source: string, firstId: number): Instrumented | undefined {
  try {
    const { program, errors } = parseSource(file, source);
    if (errors.length > 0 || program.sourceType === 'module') return undefined;
    const functions = functionsIn(program);
    const insertions = functions.map((each, index) => insertionFor(each.body as Node, firstId + index + 1));
    insertions.sort((a, b) => a.offset - b.offset);
    const parts = insertions.map(({ offset, text }, n) => source.slice(insertions[n - 1]?.offset ?? 0, offset) + text);
    return {
      code: withShiftedMap(parts.join('') + source.slice(insertions.at(-1)?.offset ?? 0), source, insertions),
      ranges: [[0, source.length], ...functions.map(({ start, end }): [number, number] => [start, end])],
    };
  } catch {
    return undefined;
  }
}

function functionsIn(program: Node): Node[] {
  const functions: Node[] = [];
  const pending = [program];
  for (let node = pending.pop(); node; node = pending.pop()) {
    if (node.body && isFunction(node)) functions.push(node);
    for (const child of childNodes(node)) pending.push(child);
  }
  return functions;
}

function insertionFor(body: Node, id: number): Insertion {
  // Any expression that can be an arrow's body can also follow the `:`, so it needs no parentheses.
  if (body.type !== 'BlockStatement')
    return { offset: body.extra?.parenStart ?? body.start, text: ` ${MARK}(${id})?0:` };
  // `'use strict'` counts only if it comes first.
  return { offset: body.directives?.at(-1)?.end ?? body.start + 1, text: `;${MARK}(${id});` };
}

/** tsx puts a whole file on one line, so its stack traces would show other lines unless the map's columns moved too. */
function withShiftedMap(code: string, source: string, insertions: readonly Insertion[]): string {
  const encoded = inlineMapIn(source);
  if (encoded === undefined) return code;
  const { TraceMap, decodedMappings, encodedMappings } = traceMapping();
  const map = JSON.parse(Buffer.from(encoded, 'base64').toString());
  const mappings = decodedMappings(new TraceMap(map));
  const starts = lineStarts(source);
  let next = 0;
  for (const [line, segments] of mappings.entries()) {
    const start = starts[line] ?? source.length;
    let shift = 0;
    for (const segment of segments) {
      for (let each; (each = insertions[next]) && each.offset <= start + segment[0]; next++) {
        if (each.offset >= start) shift += each.text.length;
      }
      segment[0] += shift;
    }
  }
  const shifted = { ...map, mappings: encodedMappings(new TraceMap({ ...map, mappings })) };
  const at = code.lastIndexOf(encoded);
  return code.slice(0, at) + Buffer.from(JSON.stringify(shifted)).toString('base64') + code.slice(at + encoded.length);
}
