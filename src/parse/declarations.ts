/**
 * Rewrites a script's top-level declarations as assignments, so that a scope object can receive them. For example, `let
 * a = 1` becomes `0,( a = 1)`. Line numbers do not change.
 */
import { parse } from '@babel/parser';
import type { Node, VariableDeclaration } from '@babel/types';
import { childNodes } from './syntax-tree';

export interface Rewritten {
  code: string;
  /** Every name that the script declares at its top level. */
  declared: Set<string>;
  /** The declared names that are functions. These stay declarations, so that they are still hoisted. */
  functions: string[];
  isStrict: boolean;
}

type Edit = [start: number, end: number, text: string];

/** Parsed nodes always have a position. The types allow `null` only for nodes that are built by hand. */
const startOf = (node: Node): number => node.start as number;
const endOf = (node: Node): number => node.end as number;

export function rewriteDeclarations(source: string): Rewritten {
  const { body, directives } = parse(source, { sourceType: 'commonjs', attachComment: false }).program;
  const declared = new Set<string>();
  const functions: string[] = [];
  const edits: Edit[] = [];

  const assign = (node: VariableDeclaration, parent: Node | undefined): void => {
    for (const { id } of node.declarations) for (const name of namesIn(id)) declared.add(name);
    const keywordEnd = startOf(node) + node.kind.length;
    if (parent && 'left' in parent && parent.left === node) {
      return void edits.push([startOf(node), keywordEnd, ' '.repeat(node.kind.length)]);
    }
    // Starting with `(` would turn a previous line that has no semicolon into a call, hence the `0,`.
    edits.push([startOf(node), keywordEnd, '0,('.padEnd(node.kind.length)]);
    for (const { id, init } of node.declarations) {
      if (!init) edits.push([endOf(id), endOf(id), node.kind === 'var' ? `=${namesIn(id).join()}` : '=void 0']);
    }
    const end = endOf(node.declarations.at(-1) as Node);
    const isStatement = !(parent && 'init' in parent && parent.init === node);
    edits.push([end, end, isStatement && end === endOf(node) ? ');' : ')']);
  };

  /** A `var` belongs to the top level from inside any block, but not from inside a function. */
  const findVars = (node: Node): void => {
    for (const child of childNodes(node)) {
      if (child.type === 'VariableDeclaration' && child.kind === 'var') assign(child, node);
      else if (/Statement|SwitchCase|CatchClause/.test(child.type)) findVars(child);
    }
  };

  for (const node of body) {
    if (node.type === 'FunctionDeclaration' && node.id) {
      declared.add(node.id.name);
      functions.push(node.id.name);
    } else if (node.type === 'ClassDeclaration' && node.id) {
      declared.add(node.id.name);
      edits.push([startOf(node), startOf(node), `${node.id.name}=`], [endOf(node), endOf(node), ';']);
    } else if (node.type !== 'VariableDeclaration') findVars(node);
    else if (!node.kind.endsWith('using')) assign(node, undefined);
  }

  let code = '';
  let from = 0;
  for (const [start, end, text] of edits.sort((a, b) => a[0] - b[0])) {
    code += source.slice(from, start) + text;
    from = end;
  }
  const isStrict = directives.some(({ value }) => value.value === 'use strict');
  return { code: (code + source.slice(from)).replace(/^#!/, '//'), declared, functions, isStrict };
}

function namesIn(pattern: Node | null): string[] {
  switch (pattern?.type) {
    case 'Identifier':
      return [pattern.name];
    case 'ObjectPattern':
      return pattern.properties.flatMap((item) => namesIn(item.type === 'ObjectProperty' ? item.value : item));
    case 'ArrayPattern':
      return pattern.elements.flatMap(namesIn);
    case 'AssignmentPattern':
      return namesIn(pattern.left);
    case 'RestElement':
      return namesIn(pattern.argument);
    default:
      return [];
  }
}
