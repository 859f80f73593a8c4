/** Scans source text with regular expressions for the few things that the loader hooks cannot see in time. */
import { extname } from 'node:path';
import { messageOf } from '../common/errors';

export interface SourceHints {
  /** The file has an `import` or `export` statement, or uses `import.meta`. */
  readonly esm: boolean;
  /** The file may import other modules, with a statement or with `import()`. */
  readonly imports: boolean;
  /** The argument of an `import()` may hold a string literal, so parsing the file could show what it imports. */
  readonly importsLiteral: boolean;
  /** The file may read `module.parent.exports`. */
  readonly usesParent: boolean;
  /** The file may delete entries from `require.cache`. */
  readonly clearsCache: boolean;
  /** The string literals that the file passes to `require.resolve`. */
  readonly resolves: readonly string[];
  /** The file may start a server, a child process, a thread or a prompt. */
  readonly startsResources: boolean;
}

export const NO_HINTS: SourceHints = {
  esm: false,
  imports: false,
  importsLiteral: false,
  usesParent: false,
  clearsCache: false,
  resolves: [],
  startsResources: false,
};

const STARTS_RESOURCES = /\b(?:listen|createServer|createSocket|createInterface|spawn|fork|Worker)\b/;
/** Most files have none of the words that the other patterns need, and one quick search shows that. */
const ANY_KEYWORD = new RegExp(
  String.raw`\b(?:import|export|module\.parent|require\.(?:cache|resolve)|decache|clear-module|clear-require)\b|` +
    STARTS_RESOURCES.source,
);
/** Matches `import.meta`, and an `import` or `export` at the start of a statement. */
const ESM_SYNTAX = new RegExp(
  String.raw`(?:^|[;}\n\uFEFF]|\*/)[ \t]*(?:import\s*["'{*]|import\s+[\w$]+\s*(?:,|from\b)|import\s+type\b|export\s*[{*]|` +
    String.raw`export\s+(?:default|const|let|var|function|class|async|type|interface|enum|abstract)\b)|\bimport\.meta\b`,
);
/** Matches `import(`, except with no argument, or in types such as JSDoc's `@type {import('./types').T}`. */
const DYNAMIC_IMPORT = /(?<![\w$.{<|]|typeof )import(?<!@\w+ \{[^}\n]{0,200})\s*\((?!\))/;
/** Matches `import(` with a quote before the next `;`. */
const LITERAL_IMPORT = new RegExp(`${DYNAMIC_IMPORT.source}[^;]*?['"\`]`);
const PARENT_EXPORTS = /\bmodule(?:\.parent)+\.exports\b/;
const CLEARS_CACHE = /\bdelete\s+require\.cache\b|['"](?:decache|import-fresh|clear-module|clear-require)['"]/;
/** Matches `require.resolve('./a')`, with any kind of quotes. */
const REQUIRE_RESOLVE = /\brequire\.resolve\(\s*(['"`])([^'"`\s$\0][^'"`\n$\0]*)\1\s*\)/g;

/** Whether `file` is JavaScript or TypeScript. A file with no extension, such as `bin/www`, counts. */
export function isScript(file: string): boolean {
  return file.endsWith('.js') || /^(\.[cm]?[jt]sx?)?$/.test(extname(file));
}

export function readHints(file: string, text: string): SourceHints {
  if (!ANY_KEYWORD.test(text)) return NO_HINTS;
  const isEsm = ESM_SYNTAX.test(text) && !isCommonJs(file, text);
  return {
    esm: isEsm,
    imports: isEsm ? /\b(?:import|from)\b/.test(text) : DYNAMIC_IMPORT.test(text),
    importsLiteral: LITERAL_IMPORT.test(text),
    usesParent: PARENT_EXPORTS.test(text),
    clearsCache: CLEARS_CACHE.test(text),
    resolves: Array.from(text.matchAll(REQUIRE_RESOLVE), ([, , specifier = '']) => specifier),
    startsResources: STARTS_RESOURCES.test(text),
  };
}

/** Compiles the text as CommonJS, as Node does, because the `import` that matched may be in a comment or a string. */
function isCommonJs(file: string, text: string): boolean {
  try {
    (require('node:vm') as typeof import('node:vm')).compileFunction(text.replace(/^\uFEFF?#!/, '//'));
    return true;
  } catch (error) {
    const failedAtEsmSyntax = /\b(import|export)\b/.test(messageOf(error));
    // Type annotations or a top-level await can make V8 fail before it reaches the `import` or `export`.
    const mayHaveFailedEarlier = /\.[cm]?tsx?$/.test(file) || /\bawait\b/.test(text);
    return !failedAtEsmSyntax && !mayHaveFailedEarlier; // Any other error means that it is broken CommonJS.
  }
}
