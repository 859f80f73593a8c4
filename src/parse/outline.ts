/** Splits source into its functions, and gives each a fingerprint that changes when its own code does. */
import { hash } from 'node:crypto';
import { type Node, childNodes, isFunction, parseSource } from './syntax-tree';

export interface SourceFunction {
  /** The function's body. For the file's top-level code, the whole program. */
  body: Node;
  parent: SourceFunction | undefined;
  children: SourceFunction[];
  /** Such as `gross()` or `a function in gross()`. */
  label: string;
}

export interface Outline {
  text: string;
  /** The top-level code is first, and each function comes before those inside it. */
  functions: SourceFunction[];
  comments: readonly Node[];
  isEsModule: boolean;
}

const HASH_LENGTH = 8;

/** Returns `undefined` if the text has a syntax error. */
export function outlineOf(file: string, text: string): Outline | undefined {
  try {
    const { program, comments, errors } = parseSource(file, text);
    if (errors.length > 0) return undefined;
    const top: SourceFunction = { body: program, parent: undefined, children: [], label: 'the top-level code' };
    const functions = [top];
    const visit = (node: Node, parent: Node | undefined, owner: SourceFunction): void => {
      let inner = owner;
      if (node.body && isFunction(node)) {
        inner = { body: node.body as Node, parent: owner, children: [], label: labelOf(node, parent, owner) };
        owner.children.push(inner);
        functions.push(inner);
      }
      // Parameters belong to the code around a function, which can see its `length` without calling it.
      for (const child of childNodes(node)) visit(child, node, child === node.body ? inner : owner);
    };
    visit(program, undefined, top);
    for (const { children } of functions) children.sort((a, b) => a.body.start - b.body.start);
    return { text, functions, comments: comments as unknown as Node[], isEsModule: program.sourceType === 'module' };
  } catch {
    return undefined;
  }
}

/**
 * For each function, a hash of its file and code, and then its label, as in `q1w2e3r4gross()`. The hash leaves out comments
 * and the bodies of nested functions.
 */
export function fingerprintsOf(file: string, { text, functions, comments }: Outline): Map<SourceFunction, string> {
  const code = blankOut(text, comments);
  const ownCode = functions.map((each) => `${each.label} ${withoutNestedBodies(code, each)}`);
  // Two functions may have the same code. Their count is hashed too, so that an edit to one of them is not missed.
  const counts = new Map<string, number>();
  for (const own of ownCode) counts.set(own, (counts.get(own) ?? 0) + 1);
  const hashes = ownCode.map((own) =>
    hash('sha1', `${file} ${counts.get(own)} ${own}`, 'base64').slice(0, HASH_LENGTH),
  );
  return new Map(functions.map((each, n) => [each, `${hashes[n]}${each.label}`]));
}

/** Replaces each comment, and the space before it, with as many `\0`, so that the offsets of the code stay the same. */
function blankOut(text: string, comments: readonly Node[]): string {
  let code = '';
  for (const { start, end } of comments) {
    const before = text.slice(code.length, start).trimEnd();
    code += before.padEnd(end - code.length, '\0');
  }
  return code + text.slice(code.length);
}

function withoutNestedBodies(code: string, { body, parent, children }: SourceFunction): string {
  const starts = [parent ? body.start : 0, ...children.map((child) => child.body.end)];
  const parts = starts.map((start, n) => code.slice(start, children[n]?.body.start ?? body.end));
  return parts.join('{}').replaceAll('\0', '').trim();
}

export const labelIn = (fingerprint: string): string => fingerprint.slice(HASH_LENGTH);

/** The innermost function whose body has `offset`. */
export function functionAt({ functions }: Outline, offset: number): SourceFunction {
  let found = functions[0] as SourceFunction;
  for (;;) {
    const inner = found.children.find(({ body }) => body.start <= offset && offset < body.end);
    if (!inner) return found;
    found = inner;
  }
}

function labelOf(node: Node, parent: Node | undefined, owner: SourceFunction): string {
  const name = nameOf(node.id ?? node.key ?? parent?.id ?? parent?.key ?? parent?.left);
  if (name !== '') return `${name}()`;
  if (!owner.parent) return 'a function';
  return owner.label.startsWith('a function') ? owner.label : `a function in ${owner.label}`;
}

/** The last name in `a`, `a.b`, `'a'` or `#a`. */
function nameOf(node: Node | null | undefined): string {
  if (!node) return '';
  if (node.type === 'PrivateName') return nameOf(node.id);
  if (node.type === 'StringLiteral') return String(node.value);
  return node.name ?? nameOf(node.property);
}
