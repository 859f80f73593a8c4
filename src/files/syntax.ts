/** A quick look at a source file, for the few things that no hook shows in time. A false sign costs only a needless step. */
import { extname } from 'node:path';

export interface Syntax {
  /** It has an `import` or `export` statement, or `import.meta`. */
  readonly es: boolean;
  /** It may import other modules, by a statement or by `import()`. */
  readonly imports: boolean;
  /** It reaches up to the exports of the module that required it. */
  readonly usesParent: boolean;
}

export const PLAIN: Syntax = { es: false, imports: false, usesParent: false };

const STATEMENT = new RegExp(
  String.raw`(?:^|[;}\n\uFEFF]|\*/)[ \t]*(?:import\s*["'{*]|import\s+[\w$]+\s*(?:,|from\b)|import\s+type\b|export\s*[{*]|` +
    String.raw`export\s+(?:default|const|let|var|function|class|async|type|interface|enum|abstract)\b)|\bimport\.meta\b`,
);
/** Not `{import('./types').T}` in a comment. */
const CALL = /(?<![\w$.{<|]|typeof )import\s*\(/;

const PARENT = /\bmodule(?:\.parent)+\.exports\b/;

/** One with no extension counts, as `bin/www` does. */
export function isScript(file: string): boolean {
  return file.endsWith('.js') || /^(\.[cm]?[jt]sx?)?$/.test(extname(file));
}

export function syntaxOf(text: string): Syntax {
  if (!/\b(?:import|export|module\.parent)\b/.test(text)) return PLAIN;
  const es = STATEMENT.test(text);
  return { es, imports: es ? /\b(?:import|from)\b/.test(text) : CALL.test(text), usesParent: PARENT.test(text) };
}
