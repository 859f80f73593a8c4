/** Parses JavaScript and TypeScript with Babel, which loads on first use. */
import { extname } from 'node:path';
import type { ParserPlugin } from '@babel/parser';

/** The fields that we read, merged across all node types. */
export interface Node {
  type: string;
  start: number;
  end: number;
  loc: { start: { line: number; column: number } };
  name?: string;
  value?: unknown;
  body?: unknown;
  operator?: string;
  static?: boolean;
  declare?: boolean;
  importKind?: string;
  exportKind?: string;
  arguments?: Node[];
  expressions?: Node[];
  quasis?: { value: { cooked?: string | null } }[];
  source?: Node | null;
  callee?: Node;
  object?: Node;
  property?: Node;
  expression?: Node;
  left?: Node;
  right?: Node;
  init?: Node | null;
  consequent?: Node;
  alternate?: Node | null;
  id?: Node;
  key?: Node;
  argument?: Node;
  sourceType?: string;
  directives?: Node[];
  extra?: { parenStart?: number };
}

export interface ParsedFile {
  program: Node;
  comments: { value: string }[];
  /** The syntax errors that the parser could recover from. */
  errors: { reasonCode: string }[];
}

export const TYPESCRIPT = /\.[cm]?tsx?$/;

/** Throws a `SyntaxError` if no syntax tree can be built. */
export function parseSource(file: string, text: string): ParsedFile {
  const { parse } = require('@babel/parser') as typeof import('@babel/parser');
  const isTypeScript = TYPESCRIPT.test(file);
  const parseWith = (decorators: ParserPlugin): ParsedFile =>
    parse(text, {
      sourceType: 'unambiguous',
      errorRecovery: true,
      attachComment: false,
      createImportExpressions: true,
      allowAwaitOutsideFunction: true,
      allowReturnOutsideFunction: true,
      plugins: [
        isTypeScript ? 'typescript' : 'flow',
        // In a .ts file, `<T>x` is a cast.
        ...(isTypeScript && extname(file) !== '.tsx' ? [] : (['jsx'] as const)),
        decorators,
        'decoratorAutoAccessors',
        'deprecatedImportAssert',
        'deferredImportEvaluation',
        'sourcePhaseImports',
      ],
    }) as unknown as ParsedFile;
  try {
    return parseWith('decorators-legacy');
  } catch (error) {
    // Only standard decorators may follow `export`, and only legacy ones may be any expression.
    if (!/\bexport\s+(default\s+)?@/.test(text)) throw error;
    return parseWith('decorators');
  }
}

export const isFunction = (node: Node): boolean => /Function(Expression|Declaration)$|Method$/.test(node.type);

export function childNodes<Tree extends { type: string }>(node: Tree): Tree[] {
  const children: Tree[] = [];
  const add = (value: Tree | null | undefined): void => {
    if (typeof value?.type === 'string') children.push(value);
  };
  for (const value of Object.values<unknown>(node)) {
    if (Array.isArray(value)) value.forEach(add);
    else add(value as Tree);
  }
  return children;
}
