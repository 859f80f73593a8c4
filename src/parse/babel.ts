/** Parses JavaScript and TypeScript with Babel, which loads on first use. */
import { extname } from 'node:path';
import type { ParserPlugin } from '@babel/parser';
import type { Node } from './syntax-tree';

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
    // Only standard decorators may follow `export`, and only the older kind may be any expression.
    if (!/\bexport\s+(default\s+)?@/.test(text)) throw error;
    return parseWith('decorators');
  }
}
