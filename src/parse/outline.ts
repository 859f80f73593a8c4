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

/** Returns `undefined` if the text has a syntax error. */
export function outlineOf(file: string, text: string): Outline | undefined {
  try {
    const { program, comments, errors } = parseSource(file, text);
    if (errors.length > 0) return undefined;
    const top: SourceFunction = { body: program, parent: undefined, children: [], label: 'the top-level code' };
    const functions = [top];
    const pending: [node: Node, parent: Node | undefined, owner: SourceFunction][] = [[program, undefined, top]];
    for (let next = pending.pop(); next; next = pending.pop()) {
      const [node, parent, owner] = next;
      let inner = owner;
      if (node.body && isFunction(node)) {
        inner = { body: node.body as Node, parent: owner, children: [], label: labelOf(node, parent, owner) };
        owner.children.push(inner);
        functions.push(inner);
      }
      // Parameters belong to the code around a function, which can see its `length` without calling it.
      for (const child of childNodes(node)) pending.push([child, node, child === node.body ? inner : owner]);
    }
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
  let code = '';
  // Blank out each comment with the space before it, in a way that keeps the offsets.
  for (const { start, end } of comments)
    code += text
      .slice(code.length, start)
      .trimEnd()
      .padEnd(end - code.length, '\0');
  code += text.slice(code.length);

  const ownCode = functions.map(({ body, parent, children, label }) => {
    const starts = [parent ? body.start : 0, ...children.map((child) => child.body.end)];
    const parts = starts.map((start, n) => code.slice(start, children[n]?.body.start ?? body.end));
    return `${label} ${parts.join('{}').replaceAll('\0', '').trim()}`;
  });
  // Two functions may be alike. With their number in the hash, an edit to one is seen, although as an edit to both.
  const counts = new Map<string, number>();
  for (const own of ownCode) counts.set(own, (counts.get(own) ?? 0) + 1);
  const hashes = ownCode.map((own) =>
    hash('sha1', `${file} ${counts.get(own)} ${own}`, 'base64').slice(0, HASH_LENGTH),
  );
  return new Map(functions.map((each, n) => [each, `${hashes[n]}${each.label}`]));
}

const HASH_LENGTH = 8;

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
