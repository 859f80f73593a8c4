/**
 * Rewrites a script's top-level declarations as assignments, so that a scope object can receive them. For example, `let
 * a = 1` becomes `0,( a = 1)`. Line numbers do not change.
 */
import { compileFunction } from 'node:vm';
import type { Node, Program, VariableDeclaration } from '@babel/types';
import { childNodes, parseSource } from './syntax-tree';

export interface Rewritten {
  code: string;
  /** Every name that the script declares at its top level. */
  declared: Set<string>;
  /** The declared names that are functions. These stay declarations, so that they are still hoisted. */
  functions: string[];
  /** The names declared with `const`, `let` or `class`, each with its keyword. */
  lexical: Map<string, string>;
  isStrict: boolean;
  /** Whether the script has top-level `await`. */
  isAsync: boolean;
}

/** Replaces the source from `start` to `end` with `text`. */
type Edit = [start: number, end: number, text: string];

/** Parsed nodes always have a position. The types allow `null` only for nodes that are built by hand. */
const startOf = (node: Node): number => node.start as number;
const endOf = (node: Node): number => node.end as number;

/**
 * With `forRepl`, a `var` stays a declaration, and a rewritten statement has the value `undefined`, which the REPL
 * prints. Otherwise columns are kept wherever possible. Throws V8's own error if the script is not valid.
 */
export function rewriteDeclarations(script: string, { forRepl = false, filename = '' } = {}): Rewritten {
  const source = script.replace(/^#!/, '//');
  assertValid(source, filename);
  const program = parseSource('script.js', source).program as unknown as Program;
  const { body, directives } = program;
  const declared = new Set<string>();
  const lexical = new Map<string, string>();
  const functions: string[] = [];
  const edits: Edit[] = [];
  // `0,(` is as long as `let`. A plain `(` would turn a previous line that has no semicolon into a call.
  const opening = forRepl ? 'void(' : '0,(';

  const rewriteVariables = (node: VariableDeclaration, parent: Node | undefined): void => {
    for (const name of node.declarations.flatMap(({ id }) => namesIn(id))) {
      declared.add(name);
      if (node.kind !== 'var') lexical.set(name, node.kind);
    }
    if (forRepl && node.kind === 'var') return;
    const keywordEnd = startOf(node) + node.kind.length;
    if (parent && 'left' in parent && parent.left === node) {
      // `for (var a of b)` only loses its keyword.
      edits.push([startOf(node), keywordEnd, ' '.repeat(node.kind.length)]);
      return;
    }
    edits.push([startOf(node), keywordEnd, opening.padEnd(node.kind.length)]);
    for (const { id, init } of node.declarations) {
      // With no value, `let a` is reset, and `var a` keeps its value: `a=a`.
      if (!init) edits.push([endOf(id), endOf(id), node.kind === 'var' ? `=${namesIn(id).join()}` : '=void 0']);
    }
    const end = endOf(node.declarations.at(-1) as Node);
    const startsLoop = parent && 'init' in parent && parent.init === node;
    const needsSemicolon = !startsLoop && end === endOf(node);
    edits.push([end, end, needsSemicolon ? ');' : ')']);
  };

  /** A `var` belongs to the top level from inside any block, but not from inside a function. */
  const findVars = (node: Node): void => {
    for (const child of childNodes(node)) {
      if (child.type === 'VariableDeclaration' && child.kind === 'var') rewriteVariables(child, node);
      else if (/Statement|SwitchCase|CatchClause/.test(child.type)) findVars(child);
    }
  };

  for (const node of body) {
    if (node.type === 'FunctionDeclaration' && node.id) {
      declared.add(node.id.name);
      functions.push(node.id.name);
    } else if (node.type === 'ClassDeclaration' && node.id) {
      declared.add(node.id.name);
      lexical.set(node.id.name, 'class');
      edits.push([startOf(node), startOf(node), `${opening}${node.id.name}=`], [endOf(node), endOf(node), ');']);
    } else if (node.type !== 'VariableDeclaration') findVars(node);
    else if (!node.kind.endsWith('using')) rewriteVariables(node, undefined);
  }

  let code = '';
  let from = 0;
  for (const [start, end, text] of edits.sort((a, b) => a[0] - b[0])) {
    code += source.slice(from, start) + text;
    from = end;
  }
  const isStrict = directives.some(({ value }) => value.value === 'use strict');
  const isAsync = program.extra?.topLevelAwait === true;
  return { code: code + source.slice(from), declared, functions, lexical, isStrict, isAsync };
}

/** Babel accepts more than V8 does, and the rewrite could hide a mistake. V8's error also shows the offending line. */
function assertValid(source: string, filename: string): void {
  if (!/\bawait\b/.test(source)) compileFunction(source, [], { filename });
  else compileFunction(`async function cell() {\n${source}\n}`, [], { filename, lineOffset: -1 });
}

/** The variables in a pattern such as `{ a, b: [c = 1, ...d] }`. */
function namesIn(pattern: Node): string[] {
  if (pattern.type === 'Identifier') return [pattern.name];
  if (pattern.type === 'ObjectProperty') return namesIn(pattern.value);
  return pattern.type === 'AssignmentPattern' ? namesIn(pattern.left) : childNodes(pattern).flatMap(namesIn);
}
