/**
 * Finds the statements with which a module sets up another module as it loads, such as `db.connect(url)` or
 * `axios.defaults.timeout = 5`. Their effect may be hidden in private variables. So if an edit changes or deletes one,
 * there is no way to tell whether the old effect is gone.
 */
import { isBuiltin } from 'node:module';
import type * as t from '@babel/types';
import { childNodes } from '../../parse/syntax-tree';

export interface SetupCall {
  specifier: string;
  /** The statement without white space or the bodies of its callbacks. Old callbacks are found by another check. */
  text: string;
  /** The specifiers of the other modules that the statement takes values from. */
  uses: string[];
  isDeclaration: boolean;
}

/** The `specifier` of a statement that sets a global only once, such as `globalThis.db ??= connect(config.url)`. */
export const GLOBAL = '\0global';

const REQUIRE_LITERAL = /\brequire\(['"]([^'"]+)['"]\)/g;
const REQUIRE_BINDING = /([\w$]+|\{[^{}]*\})\s*=\s*(?:[\w$]+\()?require\(/g;

interface Options {
  /** Also count a call whose result is stored, as in `const client = db.connect(url)`. */
  declarations: boolean;
  /** Whether the module with this specifier now exports different data. */
  isChanged(specifier: string): boolean;
}

/** The setup calls of `oldSource` that are not in `newSource`, or whose arguments come from a module that changed. */
export function changedSetupCalls(
  oldSource: string,
  newSource: string,
  { declarations, isChanged }: Options,
): SetupCall[] {
  if (!declarations && !mayHaveSetupCalls(oldSource)) return [];
  const remaining = setupCallsIn(newSource, declarations);
  return setupCallsIn(oldSource, declarations).filter((call) => {
    const index = remaining.findIndex(({ specifier, text }) => specifier === call.specifier && text === call.text);
    if (index >= 0) remaining.splice(index, 1);
    // A global is removed anyway when its own file is edited.
    return (index < 0 && call.specifier !== GLOBAL) || call.uses.some(isChanged);
  });
}

/** Most edited files have none, and are not worth loading the parser for. */
function mayHaveSetupCalls(text: string): boolean {
  // A call to a built-in module is never a setup call.
  const source = text.replace(REQUIRE_LITERAL, (call, specifier: string) =>
    isBuiltin(specifier) ? 'builtIn()' : call,
  );
  const names = [...source.matchAll(REQUIRE_BINDING)].flatMap(([, binding = '']) => binding.match(/[\w$]+/g) ?? []);
  const statementStarts = source.matchAll(/(?:^|[;{})]|\bawait |\belse |\(0,)\s*([\w$]+)\s*[.([]/gm);
  return [...statementStarts].some(
    ([, name = '']) => ['require', 'global', 'globalThis'].includes(name) || names.includes(name),
  );
}

function setupCallsIn(source: string, declarations: boolean): SetupCall[] {
  const { parse } = require('@babel/parser') as typeof import('@babel/parser');
  let nodes: t.Node[];
  try {
    nodes = nodesRunAtLoad(
      parse(source, { allowReturnOutsideFunction: true, errorRecovery: true, plugins: ['typescript'] }).program,
    );
  } catch {
    return [];
  }
  const bindings = new Map<string, string>();
  for (const node of nodes) {
    const specifier = node.type === 'VariableDeclarator' && node.init ? moduleBehind(node.init, bindings) : undefined;
    if (specifier && node.type === 'VariableDeclarator')
      for (const name of namesIn(node.id)) bindings.set(name, specifier);
  }
  return nodes.flatMap((node) => {
    const stored =
      declarations && node.type === 'VariableDeclarator' && node.init && !moduleBehind(node.init, bindings)
        ? node.init
        : undefined;
    const call = node.type === 'ExpressionStatement' ? node.expression : stored;
    const specifier = setsGlobalOnce(call) ? GLOBAL : targetOf(call, bindings);
    if (!call || !specifier) return [];
    // A formatter changes white space, quotes and trailing commas.
    const text = withoutCallbacks(node, source).replace(/[\s;'"]|,(?=\s*[)}\]])/g, '');
    const uses = modulesUsedIn(call, bindings).filter((other) => other !== specifier);
    return { specifier, text, uses, isDeclaration: call === stored };
  });
}

const isFunction = (node: t.Node): node is t.Function => /Function|Method$/.test(node.type) && 'body' in node;

/** Everything outside functions, and inside the functions that this code calls directly, such as `main()`. */
function nodesRunAtLoad(program: t.Program): t.Node[] {
  const nodes = new Set<t.Node>([program]);
  for (const node of nodes) {
    if (!isFunction(node)) for (const child of childNodes(node)) nodes.add(child);
    if (node.type !== 'CallExpression') continue;
    const { callee } = node;
    const called =
      callee.type === 'Identifier'
        ? program.body.find((each) => each.type === 'FunctionDeclaration' && each.id?.name === callee.name)
        : callee;
    if (called && isFunction(called)) nodes.add(called.body);
  }
  return [...nodes];
}

/** The specifier, for `require('x')`, `require('x').y` and a compiler's `__importDefault(require('x'))`. */
function requiredBy(node: t.Node): string | undefined {
  if (node.type === 'MemberExpression') return requiredBy(node.object);
  if (node.type !== 'CallExpression' || node.callee.type !== 'Identifier' || !node.arguments[0]) return undefined;
  const [argument] = node.arguments;
  if (node.callee.name.startsWith('_')) return requiredBy(argument);
  return node.callee.name === 'require' && argument.type === 'StringLiteral' ? argument.value : undefined;
}

/** Like `requiredBy`, but also for a part of a module that has a name already, such as `config.db`. */
function moduleBehind(node: t.Node, bindings: ReadonlyMap<string, string>): string | undefined {
  if (node.type === 'MemberExpression') return moduleBehind(node.object, bindings);
  return node.type === 'Identifier' ? bindings.get(node.name) : requiredBy(node);
}

/** The modules that `node` takes values from, outside its callbacks. */
function modulesUsedIn(node: t.Node, bindings: ReadonlyMap<string, string>): string[] {
  const specifier = moduleBehind(node, bindings);
  if (specifier || isFunction(node)) return specifier ? [specifier] : [];
  const children =
    node.type === 'MemberExpression' ? [node.object] : node.type === 'ObjectProperty' ? [node.value] : childNodes(node);
  return children.flatMap((child) => modulesUsedIn(child, bindings));
}

function setsGlobalOnce(node: t.Node | undefined): boolean {
  if (node?.type !== 'AssignmentExpression' || !['??=', '||='].includes(node.operator)) return false;
  return /^global(This)?$/.test(namesIn(node.left)[0] ?? '');
}

function namesIn(pattern: t.Node): string[] {
  return pattern.type === 'Identifier' ? [pattern.name] : childNodes(pattern).flatMap(namesIn);
}

/** The module at the start of a chain such as `await db.options.set(…).then(…)`. */
function targetOf(node: t.Node | undefined, bindings: ReadonlyMap<string, string>): string | undefined {
  if (!node || node.type === 'Identifier') return node && bindings.get(node.name);
  const { object, callee, left, argument, expressions } = node as Partial<
    Record<'object' | 'callee' | 'left' | 'argument', t.Node> & { expressions: t.Node[] }
  >;
  return requiredBy(node) ?? targetOf(object ?? callee ?? left ?? argument ?? expressions?.at(-1), bindings);
}

function withoutCallbacks(node: t.Node, source: string): string {
  if (isFunction(node)) return 'function';
  let text = '';
  let position = node.start ?? 0;
  for (const child of childNodes(node).sort((a, b) => (a.start ?? 0) - (b.start ?? 0))) {
    if (child.type.startsWith('Comment') || (child.start ?? 0) < position) continue;
    text += source.slice(position, child.start ?? 0) + withoutCallbacks(child, source);
    position = child.end ?? position;
  }
  return text + source.slice(position, node.end ?? position);
}
