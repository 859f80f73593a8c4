/** A quick look at a source file, for the few things that no hook shows in time. */
import { extname } from 'node:path';
import { messageOf } from '../common/errors';

export interface SourceHints {
  /** It has an `import` or `export` statement, or `import.meta`. */
  readonly esm: boolean;
  /** It may import other modules, by a statement or by `import()`. */
  readonly imports: boolean;
  /** It may reach up to the exports of the module that required it. */
  readonly usesParent: boolean;
  /** It may delete entries of `require.cache`. */
  readonly clearsCache: boolean;
  /** The literal specifiers that it may give to `require.resolve`. */
  readonly resolves: readonly string[];
}

export const NO_HINTS: SourceHints = {
  esm: false,
  imports: false,
  usesParent: false,
  clearsCache: false,
  resolves: [],
};

const ANY_SIGN = /\b(?:import|export|module\.parent|require\.(?:cache|resolve)|decache|clear-module|clear-require)\b/;
const STATEMENT = new RegExp(
  String.raw`(?:^|[;}\n\uFEFF]|\*/)[ \t]*(?:import\s*["'{*]|import\s+[\w$]+\s*(?:,|from\b)|import\s+type\b|export\s*[{*]|` +
    String.raw`export\s+(?:default|const|let|var|function|class|async|type|interface|enum|abstract)\b)|\bimport\.meta\b`,
);
/** Not `{import('./types').T}` in a comment. */
const CALL = /(?<![\w$.{<|]|typeof )import\s*\(/;
const PARENT = /\bmodule(?:\.parent)+\.exports\b/;
const UNCACHES = /\bdelete\s+require\.cache\b|['"](?:decache|import-fresh|clear-module|clear-require)['"]/;
const RESOLVE = /\brequire\.resolve\(\s*(['"`])([^'"`\s$\0][^'"`\n$\0]*)\1\s*\)/g;

/** One with no extension counts, as `bin/www` does. */
export function isScript(file: string): boolean {
  return file.endsWith('.js') || /^(\.[cm]?[jt]sx?)?$/.test(extname(file));
}

export function readHints(file: string, text: string): SourceHints {
  if (!ANY_SIGN.test(text)) return NO_HINTS;
  const es = STATEMENT.test(text) && !isCommonJs(file, text);
  return {
    esm: es,
    imports: es ? /\b(?:import|from)\b/.test(text) : CALL.test(text),
    usesParent: PARENT.test(text),
    clearsCache: UNCACHES.test(text),
    resolves: Array.from(text.matchAll(RESOLVE), ([, , specifier = '']) => specifier),
  };
}

/** The sign of an ES module may be in a comment or a string. Ask V8, as Node does. */
function isCommonJs(file: string, text: string): boolean {
  try {
    (require('node:vm') as typeof import('node:vm')).compileFunction(text.replace(/^\uFEFF?#!/, '//'));
    return true;
  } catch (error) {
    // Types, or a top-level await, can stop V8 before it reaches the sign.
    return !/\.[cm]?tsx?$/.test(file) && !/\bawait\b/.test(text) && !/\b(import|export)\b/.test(messageOf(error));
  }
}
