/** Finds the code that decides whether a statement runs, and with which values. */
import type * as t from '@babel/types';
import { childNodes } from '../../parse/syntax-tree';
import { type ModuleCode, type StartCode, isFunction, namesIn } from './module-code';

/** The fields of a node that a formatter does not change. */
const MEANINGFUL = ['name', 'value', 'operator', 'pattern', 'flags'];

export interface Inputs {
  /** The statement, its conditions and the definitions of its variables, without formatting or the bodies of callbacks. */
  text: string;
  /** The specifiers of the modules that it takes values from. */
  uses: string[];
}

export function inputFinder(module: ModuleCode, code: StartCode): (statement: t.Node) => Inputs {
  const definitions = new Map<string, t.Node[]>();
  for (const node of code.keys())
    for (const name of definedBy(node)) definitions.set(name, [...(definitions.get(name) ?? []), node]);

  return (statement) => {
    const parts = new Set([statement, ...conditionsOf(statement, code)]);
    const uses = new Set<string>();
    /** Old callbacks are found by another check, so they are left out. */
    const describe = (node: t.Node, isName = false): string => {
      if (isFunction(node)) return 'function';
      const imported = isName ? undefined : module.importOf(node);
      if (imported) uses.add(imported.specifier);
      else if (node.type === 'Identifier' && !isName)
        for (const each of definitions.get(node.name) ?? []) parts.add(each);
      const called = node.type === 'CallExpression' && module.functions.get(namesIn(node.callee).join());
      if (called) parts.add(called.body);
      const children = childNodes(node).map((child) => describe(child, child === propertyNameOf(node)));
      return `${node.type} ${ownText(node)}(${children.join()})`;
    };
    const texts: string[] = [];
    for (const part of parts) texts.push(describe(part));
    return { text: texts.join('\n'), uses: [...uses] };
  };
}

function ownText(node: t.Node): string {
  const values =
    node.type === 'TemplateElement' ? [node.value.raw] : MEANINGFUL.map((key): unknown => Reflect.get(node, key));
  return JSON.stringify(values.filter((value) => typeof value !== 'object').map(String));
}

function propertyNameOf(node: t.Node): t.Node | undefined {
  if (node.type === 'MemberExpression' && !node.computed) return node.property;
  return node.type === 'ObjectProperty' && !node.computed && !node.shorthand ? node.key : undefined;
}

/** The variables that `node` declares or changes, as `a = 1`, `a.b = 1` and `a.push(1)` do. */
function definedBy(node: t.Node): string[] {
  if (node.type === 'VariableDeclarator') return namesIn(node.id);
  if (node.type === 'AssignmentExpression') return namesIn(node.left).slice(0, 1);
  const callee = node.type === 'CallExpression' ? namesIn(node.callee) : [];
  return callee.at(-1) === 'push' ? callee.slice(0, 1) : [];
}

/** The tests and loops around `statement`, the early returns before it, and the calls that lead to it. */
function conditionsOf(statement: t.Node, code: StartCode): t.Node[] {
  const conditions: t.Node[] = [];
  for (let inner = statement, outer = code.get(inner); outer; inner = outer, outer = code.get(inner)) {
    const children = childNodes(outer);
    if (outer.type === 'Program' || outer.type === 'BlockStatement')
      conditions.push(...children.slice(0, children.indexOf(inner)).flatMap(testOfEarlyReturn));
    else if (outer.type === 'CallExpression' && !children.includes(inner)) conditions.push(outer);
    else if (/^(If|For|While|Switch|Conditional|Logical)/.test(outer.type))
      conditions.push(...children.filter(({ type }) => !/Statement$|^SwitchCase$/.test(type)));
  }
  return conditions;
}

function testOfEarlyReturn(node: t.Node): t.Node[] {
  if (node.type !== 'IfStatement') return [];
  const statements = [node.consequent, ...childNodes(node.consequent)];
  return statements.some(({ type }) => type === 'ReturnStatement') ? [node.test] : [];
}
