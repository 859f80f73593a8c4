/** Helpers that work on the syntax trees of both detective (acorn) and Babel. */
import { posix } from 'node:path';

/** The fields that we read, merged across all node types. */
export interface Node {
  type: string;
  start: number;
  end: number;
  name?: string;
  value?: unknown;
  body?: unknown;
  operator?: string;
  static?: boolean;
  declare?: boolean;
  importKind?: string;
  exportKind?: string;
  arguments?: Node[];
  expressions?: Node[];
  quasis?: { value: { cooked?: string | null } }[];
  source?: Node | null;
  callee?: Node;
  object?: Node;
  property?: Node;
  expression?: Node;
  left?: Node;
  right?: Node;
  init?: Node | null;
  consequent?: Node;
  alternate?: Node | null;
  id?: Node;
  key?: Node;
  argument?: Node;
  pattern?: string;
  flags?: string;
  sourceType?: string;
  directives?: Node[];
  extra?: { parenStart?: number };
}

/** The statically known start of a string expression. `complete` is true if that is the whole string. */
export interface StaticPrefix {
  text: string;
  complete: boolean;
}

const UNKNOWN: StaticPrefix = { text: '', complete: false };
const FUNCTION = /Function(Expression|Declaration)$|Method$/;
const FIELD = /^Class(Private|Accessor)?Property$/;

function isNode(value: unknown): value is Node {
  return typeof (value as Node | null | undefined)?.type === 'string';
}

export function isFunction(node: Node): boolean {
  return FUNCTION.test(node.type);
}

export function childNodes<Tree extends { type: string }>(node: Tree): Tree[] {
  const children: unknown[] = [];
  for (const value of Object.values<unknown>(node)) {
    if (Array.isArray(value)) for (const item of value) children.push(item);
    else if (typeof value === 'object') children.push(value);
  }
  return children.filter(isNode) as unknown as Tree[];
}

/** Whether the code inside `node` runs later than the code around it, as a function body or an instance field does. */
function defers(node: Node, parent: Node | undefined): boolean {
  if (FIELD.test(node.type)) return !node.static;
  const calledImmediately =
    parent?.callee === node || (parent?.object === node && /^(call|apply)$/.test(parent.property?.name ?? ''));
  return FUNCTION.test(node.type) && !calledImmediately;
}

/** The children of `node` in source order, each with whether it runs later than the code around `node`. */
export function childrenOf(node: Node, parent: Node | undefined): [child: Node, deferred: boolean][] {
  const deferred = defers(node, parent);
  const children = childNodes(node);
  return children.sort((a, b) => a.start - b.start).map((child) => [child, deferred]);
}

/** Whether any node on the way from `root` down to `target` defers its code. */
export function isLazyWithin(root: Node, target: Node): boolean {
  const containsTarget = (value: unknown): value is Node =>
    isNode(value) && value.start <= target.start && target.end <= value.end;
  let parent: Node | undefined;
  for (let node: Node | undefined = root; node && node !== target;) {
    if (defers(node, parent)) return true;
    parent = node;
    node = undefined;
    for (const value of Object.values(parent) as unknown[])
      node ??= Array.isArray(value) ? value.find(containsTarget) : containsTarget(value) ? value : undefined;
  }
  return false;
}

/** Evaluates literals, templates, `+` and `path.join(__dirname, …)` as far as possible. `__dirname` becomes `.`. */
export function staticPrefix(node: Node): StaticPrefix {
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
  return { text: /^\.\.?($|\/)/.test(path) ? path : `./${path}`, complete };
}

function joinPrefixes(parts: StaticPrefix[], separator: string): StaticPrefix {
  const firstUnknown = parts.findIndex((part) => !part.complete);
  return {
    text: (firstUnknown < 0 ? parts : parts.slice(0, firstUnknown + 1)).map((part) => part.text).join(separator),
    complete: firstUnknown < 0,
  };
}
