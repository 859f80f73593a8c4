/** Helpers for the source map that a compiler such as tsx puts at the end of its output. */
const INLINE_MAP = /\/\/# sourceMappingURL=data:[^,\n]*;base64,([\w+/=]+)/g;

export const traceMapping = (): typeof import('@jridgewell/trace-mapping') => require('@jridgewell/trace-mapping');

/** The map in base64, or `undefined` if the code has none. */
export function inlineMapIn(code: string): string | undefined {
  return [...code.matchAll(INLINE_MAP)].at(-1)?.[1];
}

export function lineStarts(text: string): number[] {
  return [0, ...Array.from(text.matchAll(/\r\n?|[\n\u2028\u2029]/g), (match) => match.index + match[0].length)];
}
