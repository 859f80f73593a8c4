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
}

export interface Outline {
  /** By id, parents first. */
  functions: Map<string, OutlinedFunction>;
  /** Covers the whole file. */
  fingerprint: string;
}

const NOT_CODE = new Set(['start', 'end', 'loc', 'extra', 'trailingComma']);
/** Comments that change what a compiler emits. */
const PRAGMA = /@(jsx|flow|ngInject)/;

const fingerprintOf = (text: string): string => hash('sha1', text, 'base64').slice(0, 16);

/** Returns `undefined` if the text cannot be parsed. */
export function outlineOf(file: string, text: string): Outline | undefined {
  try {
    const { program, comments, errors } = parseSource(file, text);
    const outliner = new Outliner(program, text.length);
    // A syntax error stops the whole file from loading, even if it is in a function that never runs.
    const validity = [errors.map(({ reasonCode }) => reasonCode), [...outliner.syntax].sort(), compiles(file, text)];
    const pragmas = comments.map(({ value }) => value).filter((comment) => PRAGMA.test(comment));
    const { top, functions } = outliner;
    top.fingerprint = fingerprintOf(JSON.stringify([top.fingerprint, validity, pragmas]));
    return {
      functions,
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

  constructor(program: Node, length: number) {
    this.top = this.add(undefined, '', { start: 0, end: length }, { ...program, start: 0 });
  }

  private add(
    parent: OutlinedFunction | undefined,
    name: string,
    { start, end }: Pick<Node, 'start' | 'end'>,
    body: Node,
  ): OutlinedFunction {
    const id = parent ? `${parent.id}.${parent.children.length}` : '';
    const added: OutlinedFunction = {
      id,
      name,
      parent,
      start,
      bodyStart: body.start,
      end,
      children: [],
      fingerprint: '',
    };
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
    if (node.type !== undefined) this.noteSyntax(node);
    let text = '{';
    for (const key of Object.keys(node)) {
      if (NOT_CODE.has(key) || (isNested && key === 'body')) continue;
      text += `${key}:${this.serialize(node[key], node, owner)},`;
    }
    if (isNested && node.body) {
      const name = nameOf(node.id ?? node.key ?? parent?.id ?? parent?.key ?? parent?.left);
      this.add(owner, name, node, node.body as Node);
    }
    return `${text}}`;
  }

  private noteSyntax(node: Node): void {
    const { type } = node;
    if (/^(JSXElement|JSXFragment|Decorator|Type[A-Z]\w+|TSEnumDeclaration|TSParameterProperty)$/.test(type)) {
      this.syntax.add(type);
    } else if (type === 'RegExpLiteral') {
      try {
        new RegExp(node.pattern ?? '', node.flags);
      } catch {
        this.syntax.add('invalid regular expression');
      }
    }
  }
}

/** The last name in `a`, `a.b`, `'a'` or `#a`. */
function nameOf(node: Node | null | undefined): string {
  if (!node) return '';
  if (node.type === 'PrivateName') return nameOf(node.id);
  if (node.type === 'StringLiteral') return String(node.value);
  return node.name ?? nameOf(node.property);
}
