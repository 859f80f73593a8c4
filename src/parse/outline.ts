/** Splits a source file into its functions, and fingerprints each one's own code, without comments or formatting. */
import { hash } from 'node:crypto';
import { compileFunction } from 'node:vm';
import { TYPESCRIPT, parseSource } from './babel';
import { type Node, isFunction } from './syntax-tree';

export interface OutlinedFunction {
  /** The place in the tree: `.2.0` is the first function in the third. The file's top-level code is `''`. */
  id: string;
  /** Empty if the function has none. */
  name: string;
  parent: OutlinedFunction | undefined;
  children: OutlinedFunction[];
  /** Offsets in the text. */
  start: number;
  bodyStart: number;
  end: number;
  /**
   * Covers the body, without the bodies of nested functions. Their parameters count here, because callers can see
   * `length` without calling them, as Express does with error handlers.
   */
  fingerprint: string;
  /** The names of the functions and methods that it calls, or passes to a call. */
  calls: Set<string>;
  /** It stores a value that outlives the call, so a later call may skip the code that computed that value. */
  caches: boolean;
}

export interface Outline {
  /** By id, parents first. */
  functions: Map<string, OutlinedFunction>;
  /** The names of the functions that are passed to a call such as `memoize` or `once`. */
  memoized: Set<string>;
  /** Covers the whole file. */
  fingerprint: string;
}

const NOT_CODE = new Set(['start', 'end', 'loc', 'extra', 'trailingComma']);
/** Comments that change what a compiler emits. */
const PRAGMA = /@(jsx|flow|ngInject)/;
const CACHING_CALL = /memo|cache|once$|lazy/i;
const STORING_METHOD = /^(set|add|push|assign|defineProperty)$/;

const fingerprintOf = (text: string): string => hash('sha1', text, 'base64').slice(0, 16);

/** Returns `undefined` if the text cannot be parsed. */
export function outlineOf(file: string, text: string): Outline | undefined {
  try {
    const { program, comments, errors } = parseSource(file, text);
    const outliner = new Outliner(program, text.length);
    // A syntax error stops the whole file from loading, even if it is in a function that never runs.
    const validity = [errors.map(({ reasonCode }) => reasonCode), [...outliner.syntax].sort(), compiles(file, text)];
    const pragmas = comments.map(({ value }) => value).filter((comment) => PRAGMA.test(comment));
    const { top, functions, memoized } = outliner;
    top.fingerprint = fingerprintOf(JSON.stringify([top.fingerprint, validity, pragmas]));
    return {
      functions,
      memoized,
      fingerprint: fingerprintOf([...functions.values()].map((each) => each.fingerprint).join()),
    };
  } catch {
    return undefined;
  }
}

/** Whether V8 accepts the text as CommonJS. Babel accepts more. */
function compiles(file: string, text: string): boolean {
  try {
    return !TYPESCRIPT.test(file) && Boolean(compileFunction(text.replace(/^\uFEFF?#!/, '//')));
  } catch {
    return false;
  }
}

class Outliner {
  readonly functions = new Map<string, OutlinedFunction>();
  readonly top: OutlinedFunction;
  /** The kinds of syntax in the file that Babel parses and that Node may reject. */
  readonly syntax = new Set<string>();
  readonly memoized = new Set<string>();
  private readonly moduleVariables = new Set(['exports', 'module', 'global', 'globalThis']);

  constructor(program: Node, length: number) {
    for (const statement of program.body as Node[]) {
      const declaration = statement.declaration ?? statement;
      for (const { id } of declaration.declarations ?? [declaration]) if (id?.name) this.moduleVariables.add(id.name);
    }
    this.top = this.add(undefined, '', { start: 0, end: length }, { ...program, start: 0 });
  }

  private add(
    parent: OutlinedFunction | undefined,
    name: string,
    { start, end }: Pick<Node, 'start' | 'end'>,
    body: Node,
  ): OutlinedFunction {
    const id = parent ? `${parent.id}.${parent.children.length}` : '';
    const details = { children: [], fingerprint: '', calls: new Set<string>(), caches: false };
    const added: OutlinedFunction = { id, name, parent, start, bodyStart: body.start, end, ...details };
    parent?.children.push(added);
    this.functions.set(id, added);
    added.fingerprint = fingerprintOf(this.serialize(body, undefined, added));
    return added;
  }

  private serialize(value: unknown, parent: Node | undefined, owner: OutlinedFunction): string {
    if (typeof value !== 'object' || value === null) return JSON.stringify(value) ?? '';
    if (Array.isArray(value)) return `[${value.map((item) => this.serialize(item, parent, owner)).join()}]`;
    const node = value as Node & Record<string, unknown>;
    const isNested = node.type !== undefined && isFunction(node);
    if (node.type !== undefined) this.inspect(node, owner);
    let text = '{';
    for (const key of Object.keys(node)) {
      if (NOT_CODE.has(key) || (isNested && key === 'body')) continue;
      text += `${key}:${this.serialize(node[key], node, owner)},`;
    }
    if (isNested && node.body) {
      const added = this.add(
        owner,
        nameOf(node.id ?? node.key ?? parent?.id ?? parent?.key ?? parent?.left),
        node,
        node.body as Node,
      );
      if (parent && isMemoizer(parent)) this.memoized.add((added.name ||= `<${added.id}>`));
    }
    return `${text}}`;
  }

  private inspect(node: Node, owner: OutlinedFunction): void {
    const { type, callee, left, operator } = node;
    if (/^(JSXElement|JSXFragment|Decorator|Type[A-Z]\w+|TSEnumDeclaration|TSParameterProperty)$/.test(type)) {
      this.syntax.add(type);
    } else if (type === 'RegExpLiteral') {
      try {
        new RegExp(node.pattern ?? '', node.flags);
      } catch {
        this.syntax.add('invalid regular expression');
      }
    } else if (type === 'AssignmentExpression' && owner.parent) {
      const isLazyField = /^(\?\?|\|\|)=$/.test(operator ?? '') && left?.object !== undefined;
      owner.caches ||= isLazyField || this.isModuleState(left) || CACHING_CALL.test(nameOf(left?.object));
    } else if (callee) {
      const passed = (node.arguments ?? [])
        .filter((each) => each.type !== 'StringLiteral')
        .map(nameOf)
        .filter(Boolean);
      for (const name of [nameOf(callee), nameOf(callee.object), ...passed]) if (name) owner.calls.add(name);
      const stores = STORING_METHOD.test(nameOf(callee));
      if (stores && owner.parent)
        owner.caches ||= this.isModuleState(callee) || CACHING_CALL.test(nameOf(callee.object));
      if (isMemoizer(node)) for (const name of passed) this.memoized.add(name);
    }
  }

  private isModuleState(target: Node | undefined): boolean {
    let root = target;
    while (root?.object) root = root.object;
    return root?.name !== undefined && this.moduleVariables.has(root.name);
  }
}

/** True for `once(f)`, and false for an emitter's `once('event', f)`. */
function isMemoizer({ callee, arguments: args }: Node): boolean {
  return CACHING_CALL.test(nameOf(callee)) && args?.[0]?.type !== 'StringLiteral';
}

/** The last name in `a`, `a.b`, `'a'` or `#a`. */
function nameOf(node: Node | null | undefined): string {
  if (!node) return '';
  if (node.type === 'PrivateName') return nameOf(node.id);
  if (node.type === 'StringLiteral') return String(node.value);
  return node.name ?? nameOf(node.property);
}
