/** Finds the modules that a source file requires or imports, without running it. Parsers load on first use. */
import { posix } from 'node:path';
import { messageOf } from '../common/errors';
import { isScript } from './hints';
import { type Node, TYPESCRIPT, childNodes, isFunction, parseSource } from './syntax-tree';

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
  /** Why the file could not be read or parsed. The lists are then empty. */
  failure?: string;
}

/** The statically known start of a string expression. `complete` is true if that is the whole string. */
interface StaticPrefix {
  text: string;
  complete: boolean;
}

interface Detective {
  find(source: string, options: { parse: object }): { strings: unknown[]; expressions: string[] };
}

const UNKNOWN: StaticPrefix = { text: '', complete: false };
const TYPE_REFERENCE = /^\/\/\/\s*<reference\s+path=['"]([^'"]+)/gm;
const READS_FILE = /(^|\.)(readFile|readFileSync|createReadStream)$/;
const RELATIVE_PATH = /^\.\.?($|\/)/;
/**
 * Matches code that detective would silently miss: ES module syntax, any use of `require` other than a call with a
 * plain string, and a path that may be passed to another function.
 */
const NEEDS_BABEL =
  /\b(import|export|__dirname)\b|\brequire\b(?!\(['"])|\.\s*require\b|\((?<!\brequire\()\s*['"`]\.\.?[/'"`]/;
/** Matches code that may start a function: any `{` but that of `{ a, b }`, an arrow, or the keyword. */
const MAY_START_FUNCTION = /\{(?![\w$\s,:]*\})|=>|\bfunction\b/;

export function noSpecifiers(): Specifiers {
  return { specifiers: [], computed: [], mentions: [], typeImports: [] };
}

export function specifiersIn(file: string, source: string): Specifiers {
  const text = source.replace(/^\uFEFF/, '');
  try {
    return findWithDetective(file, text) ?? findWithBabel(file, text);
  } catch (error) {
    return { ...noSpecifiers(), failure: messageOf(error) };
  }
}

/** detective is quicker, and is enough for the usual CommonJS file, which requires fixed names at its top. */
function findWithDetective(file: string, text: string): Specifiers | undefined {
  // detective cannot say whether a `require` is inside a function, so none may start before the last one.
  const beforeLastRequire = text.substring(0, text.lastIndexOf('require('));
  if (TYPESCRIPT.test(file) || NEEDS_BABEL.test(text) || MAY_START_FUNCTION.test(beforeLastRequire)) return undefined;
  const { find } = require('detective') as Detective;
  try {
    // Without the word `require`, detective would not parse the text, and so would miss a syntax error.
    const { strings, expressions } = find(`${text}\n// require`, { parse: { ecmaVersion: 2020 } });
    if (expressions.length > 0 || !strings.every((specifier) => typeof specifier === 'string')) return undefined;
    return {
      ...noSpecifiers(),
      specifiers: strings.map((specifier) => ({ specifier, syntax: 'require', lazy: false })),
    };
  } catch {
    return undefined; // The syntax may be newer than ES2020.
  }
}

function findWithBabel(file: string, text: string): Specifiers {
  const found = noSpecifiers();
  const add = (argument: Node, syntax: Specifier['syntax'], lazy: boolean): void => {
    const start = staticPrefix(argument);
    if (start.complete) found.specifiers.push({ specifier: start.text, syntax, lazy });
    else found.computed.push({ prefix: start.text, syntax, lazy, line: argument.loc.start.line });
  };
  walk(file, text, (node, parent, lazy) => {
    const { callee, source, arguments: [first] = [] } = node;
    if (isTypeOnly(node)) {
      const { value } = source ?? node.argument ?? {};
      if (typeof value === 'string') found.typeImports.push(value);
    } else if (source) {
      add(source, 'import', node.type === 'ImportExpression');
    } else if (node.type === 'TSExternalModuleReference') {
      add(node.expression as Node, 'require', lazy); // `import a = require('a')`
    } else if (node.name === 'require' && parent && isUsedAsValue(node, parent)) {
      add(node, 'require', true); // The node is no string, so this adds a specifier that could be anything.
    } else if (callee && first) {
      const name = dottedName(callee);
      if (name === 'require' || name === 'module.require') add(first, 'require', lazy);
      // `require.main.require` resolves from a folder that is only known at run time.
      else if (/\.(main|parent|mainModule)\.require$/.test(name)) add(node, 'require', lazy);
      else found.mentions.push(...pathPassedTo(name, first));
    }
  });
  for (const [, path = ''] of text.matchAll(TYPE_REFERENCE)) found.typeImports.push(`./${path}`);
  return found;
}

/** The functions that a file calls, such as `it` and `it.only`. Returns `undefined` if it cannot be parsed. */
export function callsIn(file: string, text: string): { name: string; lazy: boolean }[] | undefined {
  const calls: { name: string; lazy: boolean }[] = [];
  try {
    walk(file, text, ({ callee }, _parent, lazy) => callee && calls.push({ name: dottedName(callee), lazy }));
    return calls;
  } catch {
    return undefined;
  }
}

/** Visits the nodes in source order, but none inside type-only code. `lazy` says whether a node runs after the load. */
function walk(file: string, text: string, visit: (node: Node, parent: Node | undefined, lazy: boolean) => void): void {
  const enter = (node: Node, parent: Node | undefined, lazy: boolean): void => {
    visit(node, parent, lazy);
    if (isTypeOnly(node)) return;
    const isLazyInside = lazy || defers(node, parent);
    for (const child of childNodes(node).sort((a, b) => a.start - b.start)) enter(child, node, isLazyInside);
  };
  enter(parseSource(file, text).program, undefined, false);
}

/** Whether the code inside `node` runs later than the code around it, as a function body or an instance field does. */
function defers(node: Node, parent: Node | undefined): boolean {
  if (/^Class(Private|Accessor)?Property$/.test(node.type)) return !node.static;
  const calledImmediately =
    parent?.callee === node || (parent?.object === node && /^(call|apply)$/.test(parent.property?.name ?? ''));
  return isFunction(node) && !calledImmediately;
}

function isTypeOnly({ declare, type, importKind, exportKind }: Node): boolean {
  return declare === true || type === 'TSImportType' || /^type/.test(importKind ?? exportKind ?? '');
}

/** Such as `a` or `a.b.c`. A part that is no name is empty. */
function dottedName({ name, object, property }: Node): string {
  return object ? `${dottedName(object)}.${property?.name ?? ''}` : (name ?? '');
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

/** The relative path in `argument`, unless the function only reads it as data. */
function pathPassedTo(functionName: string, argument: Node): string[] {
  const { text, complete } = staticPrefix(argument);
  const readsData = READS_FILE.test(functionName) && !isScript(text);
  return complete && RELATIVE_PATH.test(text) && !readsData ? [text] : [];
}

/** Evaluates literals, templates, `+` and `path.join(__dirname, …)` as far as possible. `__dirname` becomes `.`. */
function staticPrefix(node: Node): StaticPrefix {
  if (typeof node.value === 'string') return { text: node.value, complete: true };
  if (node.name === '__dirname') return { text: '.', complete: true };
  if (node.operator === '+' && node.left && node.right)
    return joinPrefixes([node.left, node.right].map(staticPrefix), '');
  if (node.quasis) {
    const parts = node.quasis.flatMap(({ value }, index): StaticPrefix[] => {
      const after = node.expressions?.[index];
      return [{ text: value.cooked ?? '', complete: true }, ...(after ? [staticPrefix(after)] : [])];
    });
    return joinPrefixes(parts, '');
  }
  const name = node.callee?.name ?? node.callee?.property?.name;
  if ((name !== 'join' && name !== 'resolve') || node.arguments?.[0]?.name !== '__dirname') return UNKNOWN;
  const parts = node.arguments.map(staticPrefix);
  // In `path.resolve`, an absolute part discards everything before it.
  if (name === 'resolve' && parts.some(({ text }) => text.startsWith('/'))) return UNKNOWN;
  const { text, complete } = joinPrefixes(parts, '/');
  const path = posix.normalize(text);
  return { text: RELATIVE_PATH.test(path) ? path : `./${path}`, complete };
}

function joinPrefixes(parts: StaticPrefix[], separator: string): StaticPrefix {
  const firstUnknown = parts.findIndex((part) => !part.complete);
  return {
    text: (firstUnknown < 0 ? parts : parts.slice(0, firstUnknown + 1)).map((part) => part.text).join(separator),
    complete: firstUnknown < 0,
  };
}
