/** Turns a script's top-level declarations into assignments, so that they can land on an object. Lines stay put. */
import { type AnyNode, type Pattern, type VariableDeclaration, parse } from 'acorn';

export interface Rewritten {
  code: string;
  /** Every name that the script declares at its top level. */
  declared: Set<string>;
  /** Those that are functions. They stay declarations, to keep their hoisting. */
  functions: string[];
  isStrict: boolean;
}

type Edit = [start: number, end: number, text: string];

export function rewriteDeclarations(source: string): Rewritten {
  const { body } = parse(source, { ecmaVersion: 'latest', sourceType: 'commonjs' });
  const declared = new Set<string>();
  const functions: string[] = [];
  const edits: Edit[] = [];

  const assign = (node: VariableDeclaration, parent: AnyNode | undefined): void => {
    for (const { id } of node.declarations) for (const name of namesIn(id)) declared.add(name);
    const keywordEnd = node.start + node.kind.length;
    if (parent && 'left' in parent && parent.left === node) {
      return void edits.push([node.start, keywordEnd, ' '.repeat(node.kind.length)]);
    }
    // Opening with a bracket would continue a line before it that has no semicolon.
    edits.push([node.start, keywordEnd, '0,('.padEnd(node.kind.length)]);
    let end = keywordEnd;
    for (const { id, init, end: declaratorEnd } of node.declarations) {
      end = declaratorEnd;
      const name = source.slice(id.start, id.end);
      if (!init) edits.push([end, end, node.kind === 'var' ? `=${name}` : '=void 0']);
    }
    const isStatement = !(parent && 'init' in parent && parent.init === node);
    edits.push([end, end, isStatement && end === node.end ? ');' : ')']);
  };

  /** A `var` belongs to the top level from inside any block, but not from inside a function. */
  const findVars = (node: AnyNode): void => {
    for (const child of Object.values(node).flat().filter(isNode)) {
      if (child.type === 'VariableDeclaration' && child.kind === 'var') assign(child, node);
      else if (/Statement|SwitchCase|CatchClause/.test(child.type)) findVars(child);
    }
  };

  for (const node of body) {
    if (node.type === 'FunctionDeclaration') {
      declared.add(node.id.name);
      functions.push(node.id.name);
    } else if (node.type === 'ClassDeclaration') {
      declared.add(node.id.name);
      edits.push([node.start, node.start, `${node.id.name}=`], [node.end, node.end, ';']);
    } else if (node.type !== 'VariableDeclaration') findVars(node);
    else if (!node.kind.endsWith('using')) assign(node, undefined);
  }

  let code = '';
  let from = 0;
  for (const [start, end, text] of edits.sort((a, b) => a[0] - b[0])) {
    code += source.slice(from, start) + text;
    from = end;
  }
  const isStrict = body.some((node) => 'directive' in node && node.directive === 'use strict');
  return { code: (code + source.slice(from)).replace(/^#!/, '//'), declared, functions, isStrict };
}

function isNode(value: unknown): value is AnyNode {
  return typeof (value as Partial<AnyNode> | null)?.type === 'string';
}

function namesIn(pattern: Pattern | null): string[] {
  switch (pattern?.type) {
    case 'Identifier':
      return [pattern.name];
    case 'ObjectPattern':
      return pattern.properties.flatMap((item) => namesIn(item.type === 'Property' ? item.value : item));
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
