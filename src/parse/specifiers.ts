/** Finds the modules that a source file requires or imports, without running it. Parsers load on first use. */
import { extname } from 'node:path';
import { messageOf } from '../common/errors';
import { type Node, childrenOf, isLazyWithin, staticPrefix } from './syntax-tree';

export interface Specifier {
  specifier: string;
  syntax: 'require' | 'import';
  /** True for `import()`, and for a `require` in a function that does not run while the module loads. */
  lazy: boolean;
}

/** A specifier that is computed at run time. */
export interface Computed extends Omit<Specifier, 'specifier'> {
  /** The part that is known statically, such as `./rules/`. Empty if the specifier could be anything. */
  prefix: string;
  line: number;
}

export interface Specifiers {
  /** In source order. Type-only imports are left out. */
  specifiers: Specifier[];
  computed: Computed[];
  /** Paths given to other calls, which may load them: `require.resolve('./a')`, `proxyquire('./a')`. */
  mentions: string[];
  /** The parse error, if any. The lists are then empty. */
  failure?: string;
}

interface Detective {
  find(source: string, options: { nodes: true; isRequire(call: Node): boolean; parse: object }): { nodes: Node[] };
}

const TYPESCRIPT = /^\.[cm]?tsx?$/;
const RELATIVE_PATH = /^\.\.?($|\/)/;
/**
 * Matches code that detective would silently miss: ES module syntax, any use of `require` other than a direct call, and
 * a relative path passed to another function.
 */
const NEEDS_BABEL = /\b(import|export)\b|\brequire\b(?!\()|\.\s*require\b|\((?<!\brequire\()\s*['"`]\.\.?[/'"`]/;

let detective: Detective | undefined;
let babel: typeof import('@babel/parser') | undefined;

export function specifiersIn(file: string, source: string): Specifiers {
  const text = source.replace(/^\uFEFF/, '');
  const extension = extname(file);
  if (!TYPESCRIPT.test(extension) && !NEEDS_BABEL.test(text)) {
    try {
      return findWithDetective(text);
    } catch {
      // detective only parses ES2020, so fall back to Babel.
    }
  }
  try {
    const found = noSpecifiers();
    walk(text, extension, (node, parent, lazy) => visit(found, text, node, parent, lazy));
    return found;
  } catch (error) {
    return { ...noSpecifiers(), failure: messageOf(error) };
  }
}

export function noSpecifiers(): Specifiers {
  return { specifiers: [], computed: [], mentions: [] };
}

function findWithDetective(text: string): Specifiers {
  detective ??= require('detective') as Detective;
  // detective exposes only call nodes, but telling lazy requires apart needs the whole tree. Wrapping the file in a
  // call makes the root the last node that is passed to `isRequire`.
  const wrapped = `(function (require) {${text.replace(/^#!/, '//')}\n})()`;
  let root: Node | undefined;
  const isRequire = (call: Node): boolean => (root = call).callee?.name === 'require';
  const found = noSpecifiers();
  for (const call of detective.find(wrapped, { nodes: true, isRequire, parse: { ecmaVersion: 2020 } }).nodes) {
    const argument = call.arguments?.[0];
    if (argument) addSpecifier(found, wrapped, argument, 'require', isLazyWithin(root ?? call, call));
  }
  return found;
}

/** The names of the functions that a file calls while it loads, outside callbacks. Empty if it cannot be parsed. */
export function eagerCallsIn(file: string, source: string): string[] {
  const names: string[] = [];
  try {
    walk(source, extname(file), ({ callee }, _parent, lazy) => !lazy && callee?.name && names.push(callee.name));
  } catch {
    return [];
  }
  return names;
}

/** The functions that a file calls anywhere, such as `it` and `it.only`. Returns `undefined` if it cannot be parsed. */
export function allCallsIn(file: string, source: string): string[] | undefined {
  const names: string[] = [];
  const nameOf = ({ name, object, property }: Node): string => name ?? `${object?.name}.${property?.name}`;
  try {
    walk(source, extname(file), ({ callee }) => callee && names.push(nameOf(callee)));
  } catch {
    return undefined;
  }
  return names;
}

type Visitor = (node: Node, parent: Node | undefined, lazy: boolean) => void;

/** Parses `text` with Babel and visits its nodes in source order, skipping type-only code. */
function walk(text: string, extension: string, enter: Visitor): void {
  babel ??= require('@babel/parser') as typeof import('@babel/parser');
  const isTypeScript = TYPESCRIPT.test(extension);
  const { program } = babel.parse(text, {
    sourceType: 'unambiguous',
    errorRecovery: true,
    attachComment: false,
    createImportExpressions: true,
    allowAwaitOutsideFunction: true,
    allowReturnOutsideFunction: true,
    plugins: [
      isTypeScript ? 'typescript' : 'flow',
      // In a .ts file, `<T>x` is a cast.
      ...(isTypeScript && extension !== '.tsx' ? [] : (['jsx'] as const)),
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
    for (const [child, deferred] of childrenOf(node, parent).reverse()) pending.push([child, node, lazy || deferred]);
  }
}

function visit(found: Specifiers, text: string, node: Node, parent: Node | undefined, lazy: boolean): void {
  const first = node.arguments?.[0];
  if (node.source) {
    addSpecifier(found, text, node.source, 'import', node.type === 'ImportExpression');
  } else if (node.type === 'TSExternalModuleReference' && node.expression) {
    addSpecifier(found, text, node.expression, 'require', lazy);
  } else if (node.name === 'require' && parent && isUsedAsValue(node, parent)) {
    addSpecifier(found, text, node, 'require', true);
  } else if (node.callee && first) {
    const { name, object, property } = node.callee;
    if (name === 'require' || (property?.name === 'require' && object?.name === 'module')) {
      return addSpecifier(found, text, first, 'require', lazy);
    }
    // `require.main.require` resolves from a folder that is only known at run time.
    if (property?.name === 'require' && /^(main|parent|mainModule)$/.test(object?.property?.name ?? '')) {
      return addSpecifier(found, text, node, 'require', lazy);
    }
    const start = staticPrefix(first);
    if (start.complete && RELATIVE_PATH.test(start.text)) found.mentions.push(start.text);
  }
}

/**
 * Whether `require` is used as a value, as in `names.map(require)` or `const load = require`. It could then be called
 * with any specifier.
 */
function isUsedAsValue(node: Node, parent: Node): boolean {
  if (parent.type === 'BinaryExpression') return false;
  const { init, right, value, consequent, alternate, arguments: args = [] } = parent;
  return [init, right, value, consequent, alternate, ...args].includes(node);
}

function addSpecifier(
  found: Specifiers,
  text: string,
  argument: Node,
  syntax: Specifier['syntax'],
  lazy: boolean,
): void {
  const start = staticPrefix(argument);
  if (start.complete) return void found.specifiers.push({ specifier: start.text, syntax, lazy });
  const line = text.slice(0, argument.start).split('\n').length;
  found.computed.push({ prefix: start.text, syntax, lazy, line });
}
