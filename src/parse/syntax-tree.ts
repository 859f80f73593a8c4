/** Questions about a syntax tree, whichever parser made it. */
import { posix } from 'node:path';

/** The fields that we read, of any kind of node. */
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
}

/** The known beginning of a string, and whether that is all of it. */
export interface Start {
  text: string;
  whole: boolean;
}

const UNKNOWN: Start = { text: '', whole: false };
const FUNCTION = /Function(Expression|Declaration)$|Method$/;
const FIELD = /^Class(Private|Accessor)?Property$/;

function isNode(value: unknown): value is Node {
  return typeof (value as Node | null | undefined)?.type === 'string';
}

/** Whether what is inside `node` runs later than the code around it. */
function defers(node: Node, parent: Node | undefined): boolean {
  if (FIELD.test(node.type)) return !node.static;
  const calledAtOnce =
    parent?.callee === node || (parent?.object === node && /^(call|apply)$/.test(parent.property?.name ?? ''));
  return FUNCTION.test(node.type) && !calledAtOnce;
}

/** Each child in the order of the source, and whether it runs later than the code around `node`. */
export function childrenOf(node: Node, parent: Node | undefined): [child: Node, later: boolean][] {
  const later = defers(node, parent);
  const children = Object.values(node).flat().filter(isNode);
  return children.sort((a, b) => a.start - b.start).map((child) => [child, later]);
}

export function isLazyWithin(root: Node, target: Node): boolean {
  const holds = (value: unknown): value is Node =>
    isNode(value) && value.start <= target.start && target.end <= value.end;
  let parent: Node | undefined;
  for (let node: Node | undefined = root; node && node !== target;) {
    if (defers(node, parent)) return true;
    parent = node;
    node = undefined;
    for (const value of Object.values(parent) as unknown[])
      node ??= Array.isArray(value) ? value.find(holds) : holds(value) ? value : undefined;
  }
  return false;
}

/** Reads literals, templates, `+` and `path.join(__dirname, …)`. The file's own folder is written `.`. */
export function staticStart(node: Node): Start {
  if (typeof node.value === 'string') return { text: node.value, whole: true };
  if (node.name === '__dirname') return { text: '.', whole: true };
  if (node.operator === '+' && node.left && node.right) return joined([node.left, node.right].map(staticStart), '');
  if (node.quasis) {
    const parts = node.quasis.flatMap(({ value }, index): Start[] => {
      const after = node.expressions?.[index];
      return [{ text: value.cooked ?? '', whole: true }, ...(after ? [staticStart(after)] : [])];
    });
    return joined(parts, '');
  }
  const name = node.callee?.name ?? node.callee?.property?.name;
  if ((name !== 'join' && name !== 'resolve') || node.arguments?.[0]?.name !== '__dirname') return UNKNOWN;
  const parts = node.arguments.map(staticStart);
  // To `path.resolve`, a later part that is absolute replaces all before it.
  if (name === 'resolve' && parts.some(({ text }) => text.startsWith('/'))) return UNKNOWN;
  const { text, whole } = joined(parts, '/');
  const path = posix.normalize(text);
  return { text: /^\.\.?($|\/)/.test(path) ? path : `./${path}`, whole };
}

function joined(parts: Start[], separator: string): Start {
  const gap = parts.findIndex((part) => !part.whole);
  return { text: (gap < 0 ? parts : parts.slice(0, gap + 1)).map((part) => part.text).join(separator), whole: gap < 0 };
}
