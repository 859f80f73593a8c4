/** What a source file asks for, read without running it. Each parser loads when it is first needed. */
import { extname } from 'node:path';
import { messageOf } from '../common/errors';
import { type Node, childrenOf, isLazyWithin, staticStart } from './syntax-tree';

export interface Specifier {
  specifier: string;
  syntax: 'require' | 'import';
  /** Asked for by a later call or by `import()`, and not while the module loads. */
  lazy: boolean;
}

/** A specifier that is worked out at run time. */
export interface Computed extends Omit<Specifier, 'specifier'> {
  /** How it is known to begin, as in `./rules/`. Empty if it could be anything. */
  prefix: string;
  line: number;
}

export interface Specifiers {
  /** In the order of the source. Imports of types alone are left out. */
  specifiers: Specifier[];
  computed: Computed[];
  /** Paths given to other calls, which may load them: `require.resolve('./a')`, `proxyquire('./a')`. */
  mentions: string[];
  /** Why it could not be parsed. The lists are then empty. */
  failure?: string;
}

interface Detective {
  find(source: string, options: { nodes: true; isRequire(call: Node): boolean; parse: object }): { nodes: Node[] };
}

const TYPESCRIPT = /^\.[cm]?tsx?$/;
const PATH = /^\.\.?($|\/)/;
/** What detective would pass over in silence: ES module syntax, `require` that is not simply called, a path in another call. */
const BEYOND_DETECTIVE = /\b(import|export)\b|\brequire\b(?!\()|\.\s*require\b|\((?<!\brequire\()\s*['"`]\.\.?[/'"`]/;

let detective: Detective | undefined;
let babel: typeof import('@babel/parser') | undefined;

export function specifiersIn(file: string, source: string): Specifiers {
  const text = source.replace(/^\uFEFF/, '');
  const extension = extname(file);
  if (!TYPESCRIPT.test(extension) && !BEYOND_DETECTIVE.test(text)) {
    try {
      return byDetective(text);
    } catch {
      // Its parser stops at the syntax of 2020.
    }
  }
  try {
    return byBabel(text, extension);
  } catch (error) {
    return { ...nothing(), failure: messageOf(error) };
  }
}

function nothing(): Specifiers {
  return { specifiers: [], computed: [], mentions: [] };
}

function byDetective(text: string): Specifiers {
  detective ??= require('detective') as Detective;
  // It shows us calls, and not the tree around them. So the file becomes one call, the last that it shows.
  const wrapped = `(function (require) {${text.replace(/^#!/, '//')}\n})()`;
  let root: Node | undefined;
  const isRequire = (call: Node): boolean => (root = call).callee?.name === 'require';
  const found = nothing();
  for (const call of detective.find(wrapped, { nodes: true, isRequire, parse: { ecmaVersion: 2020 } }).nodes) {
    const argument = call.arguments?.[0];
    if (argument) add(found, wrapped, argument, 'require', isLazyWithin(root ?? call, call));
  }
  return found;
}

function byBabel(text: string, extension: string): Specifiers {
  const found = nothing();
  walk(text, extension, (node, parent, lazy) => visit(found, text, node, parent, lazy));
  return found;
}

/** The plain names that a file calls while it loads, outside any callback. None, if it cannot be parsed. */
export function eagerCallsIn(file: string, source: string): string[] {
  const names: string[] = [];
  try {
    walk(source, extname(file), ({ callee }, _parent, lazy) => !lazy && callee?.name && names.push(callee.name));
  } catch {
    return [];
  }
  return names;
}

function walk(
  text: string,
  extension: string,
  enter: (node: Node, parent: Node | undefined, lazy: boolean) => void,
): void {
  babel ??= require('@babel/parser') as typeof import('@babel/parser');
  const typed = TYPESCRIPT.test(extension);
  const { program } = babel.parse(text, {
    sourceType: 'unambiguous',
    errorRecovery: true,
    attachComment: false,
    createImportExpressions: true,
    allowAwaitOutsideFunction: true,
    allowReturnOutsideFunction: true,
    plugins: [
      typed ? 'typescript' : 'flow',
      // In a .ts file, `<T>x` is a cast.
      ...(typed && extension !== '.tsx' ? [] : (['jsx'] as const)),
      'decorators-legacy',
      'decoratorAutoAccessors',
      'deprecatedImportAssert',
      'deferredImportEvaluation',
      'sourcePhaseImports',
    ],
  });

  const pending: [Node, Node | undefined, boolean][] = [[program as unknown as Node, undefined, false]];
  for (let next = pending.pop(); next; next = pending.pop()) {
    const [node, parent, lazy] = next;
    if (node.declare || /^type/.test(node.importKind ?? node.exportKind ?? '')) continue;
    enter(node, parent, lazy);
    for (const [child, later] of childrenOf(node, parent).reverse()) pending.push([child, node, lazy || later]);
  }
}

function visit(found: Specifiers, text: string, node: Node, parent: Node | undefined, lazy: boolean): void {
  const first = node.arguments?.[0];
  if (node.source) {
    add(found, text, node.source, 'import', node.type === 'ImportExpression');
  } else if (node.type === 'TSExternalModuleReference' && node.expression) {
    add(found, text, node.expression, 'require', lazy);
  } else if (node.name === 'require' && parent && isHandedOn(node, parent)) {
    add(found, text, node, 'require', true);
  } else if (node.callee && first) {
    const { name, object, property } = node.callee;
    if (name === 'require' || (property?.name === 'require' && object?.name === 'module')) {
      return add(found, text, first, 'require', lazy);
    }
    // `require.main.require` starts from a folder that only the running program knows.
    if (property?.name === 'require' && /^(main|parent|mainModule)$/.test(object?.property?.name ?? '')) {
      return add(found, text, node, 'require', lazy);
    }
    const start = staticStart(first);
    if (start.whole && PATH.test(start.text)) found.mentions.push(start.text);
  }
}

/** As in `names.map(require)` or `const load = require`: from there it could be called with anything. */
function isHandedOn(node: Node, parent: Node): boolean {
  if (parent.type === 'BinaryExpression') return false;
  return [
    parent.init,
    parent.right,
    parent.value,
    parent.consequent,
    parent.alternate,
    ...(parent.arguments ?? []),
  ].includes(node);
}

function add(found: Specifiers, text: string, argument: Node, syntax: Specifier['syntax'], lazy: boolean): void {
  const start = staticStart(argument);
  if (start.whole) found.specifiers.push({ specifier: start.text, syntax, lazy });
  else
    found.computed.push({ prefix: start.text, syntax, lazy, line: text.slice(0, argument.start).split('\n').length });
}
