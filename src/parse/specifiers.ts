/** Finds the modules that a source file requires or imports, without running it. Parsers load on first use. */
import { messageOf } from '../common/errors';
import { TYPESCRIPT, parseSource } from './babel';
import { isScript } from './hints';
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
  /** The specifiers that only a type checker follows. */
  typeImports: string[];
  /** The parse error, if any. The lists are then empty. */
  failure?: string;
}

interface Detective {
  find(source: string, options: { nodes: true; isRequire(call: Node): boolean; parse: object }): { nodes: Node[] };
}

const TYPE_REFERENCE = /^\/\/\/\s*<reference\s+path=['"]([^'"]+)/gm;
const READS_FILE = /^(readFile|readFileSync|createReadStream)$/;
const RELATIVE_PATH = /^\.\.?($|\/)/;
/**
 * Matches code that detective would silently miss: ES module syntax, any use of `require` other than a direct call, and
 * a relative path passed to another function.
 */
const NEEDS_BABEL = /\b(import|export)\b|\brequire\b(?!\()|\.\s*require\b|\((?<!\brequire\()\s*['"`]\.\.?[/'"`]/;

let detective: Detective | undefined;

export function specifiersIn(file: string, source: string): Specifiers {
  const text = source.replace(/^\uFEFF/, '');
  if (!TYPESCRIPT.test(file) && !NEEDS_BABEL.test(text)) {
    try {
      return findWithDetective(text);
    } catch {
      // detective only parses ES2020, so fall back to Babel.
    }
  }
  try {
    const found = noSpecifiers();
    const addTypeImport = (node: Node): void => {
      const { value } = node.source ?? node.argument ?? {};
      if (typeof value === 'string') found.typeImports.push(value);
    };
    walk(file, text, (node, parent, lazy) => visit(found, text, node, parent, lazy), addTypeImport);
    for (const [, path = ''] of text.matchAll(TYPE_REFERENCE)) found.typeImports.push(`./${path}`);
    return found;
  } catch (error) {
    return { ...noSpecifiers(), failure: messageOf(error) };
  }
}

export function noSpecifiers(): Specifiers {
  return { specifiers: [], computed: [], mentions: [], typeImports: [] };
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
    walk(file, source, ({ callee }, _parent, lazy) => !lazy && callee?.name && names.push(callee.name));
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
    walk(file, source, ({ callee }) => callee && names.push(nameOf(callee)));
  } catch {
    return undefined;
  }
  return names;
}

type Visitor = (node: Node, parent: Node | undefined, lazy: boolean) => void;

/** Parses `text` with Babel and visits its nodes in source order. Type-only code is only passed to `skip`. */
function walk(file: string, text: string, enter: Visitor, skip?: (node: Node) => void): void {
  const pending: [Node, Node | undefined, boolean][] = [[parseSource(file, text).program, undefined, false]];
  for (let next = pending.pop(); next; next = pending.pop()) {
    const [node, parent, lazy] = next;
    if (node.declare || node.type === 'TSImportType' || /^type/.test(node.importKind ?? node.exportKind ?? '')) {
      skip?.(node);
      continue;
    }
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
    const readsData = READS_FILE.test(name ?? property?.name ?? '') && !isScript(start.text);
    if (start.complete && RELATIVE_PATH.test(start.text) && !readsData) found.mentions.push(start.text);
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
