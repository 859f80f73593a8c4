/** Works out from a module's source where the result of one call goes. */
import { extname } from 'node:path';
import type { Frame } from '../../../files/call-stack';
import { loadParser } from '../../../parse/babel';
import { type Node as BaseNode, childNodes } from '../../../parse/syntax-tree';

/**
 * - `module`: into a top-level variable of the module, so reloading the module gets rid of it.
 * - `response`: into a response, and nowhere else.
 */
export type Destination = 'module' | 'response' | 'unknown';

interface Node extends BaseNode {
  id?: Node;
  params?: Node[];
  test?: Node;
  declaration?: Node | null;
  declarations?: Node[];
  loc?: { start: { line: number; column: number } };
}

const READS = /^(readFile|readJson|readdir|existsSync|glob|Worker$|fork$)/;
const SENDS = /^(res|response|reply)\.(.*\.)?(end|send|write|json)$/;
/** The value of these expressions is made from their parts. */
const PASSES_ON =
  /^(Await|Member|OptionalMember|Binary|Logical|Conditional|Object|Array|TSAs|TSNonNull|Call|OptionalCall|New)Expression$|^(TemplateLiteral|ObjectProperty|SpreadElement)$/;
const FUNCTION = /Function|Method$/;

/** `frame` is the position of the call. If the code that ran was compiled, there is no read there, and nothing is known. */
export function destinationOf(source: string, frame: Frame): Destination {
  const program = parse(source, frame.script);
  if (!program) return 'unknown';
  const tree = new Tree(program);
  const readAt = (column: number): Node | undefined =>
    tree.nodes.find((node) => node.arguments && isReadAt(node, { ...frame, column }));
  // V8 counts a byte order mark as a column in CommonJS, but not in an ES module.
  const call =
    readAt(frame.column) ?? (frame.line === 1 && source.startsWith('\uFEFF') ? readAt(frame.column - 1) : undefined);
  if (!call) return 'unknown';
  const callback: Node | undefined = call.arguments?.at(-1);
  const found = callback?.params ? tree.followParameter(callback, 1) : tree.follow(call);
  if (found.includes('module') && !found.includes('elsewhere')) return 'module';
  return found.length > 0 && found.every((each) => each === 'response') ? 'response' : 'unknown';
}

function parse(source: string, file: string): Node | undefined {
  const babel = loadParser();
  try {
    const plugins = /ts$/.test(extname(file)) ? (['typescript'] as const) : [];
    const settings = { sourceType: 'unambiguous', allowReturnOutsideFunction: true, attachComment: false } as const;
    return babel.parse(source.replace(/^\uFEFF/, ''), { ...settings, plugins: [...plugins] })
      .program as unknown as Node;
  } catch {
    return undefined;
  }
}

/** V8 gives the position of a method's name, or else of the whole call. */
function isReadAt(call: Node, { line, column }: Frame): boolean {
  const name: Node | undefined = call.callee?.property ?? call.callee;
  const isAtFrame = (node?: Node): boolean => node?.loc?.start.line === line && node.loc.start.column === column - 1;
  return READS.test(name?.name ?? '') && (isAtFrame(name) || isAtFrame(call));
}

/** `res.status(200).send` becomes `res.status.send`, and `cache[key]` becomes `cache.key`. */
function nameOf(node: Node | undefined): string {
  if (node?.object) return `${nameOf(node.object)}.${node.property?.name ?? ''}`;
  return node?.callee ? nameOf(node.callee) : (node?.name ?? '');
}

/** `elsewhere` means that the value is stored in an object that may outlive the module. */
type Use = Destination | 'elsewhere';

class Tree {
  readonly nodes: Node[];
  private readonly parents = new Map<Node, Node>();
  /** The top-level variables, each with its initial value. */
  private readonly variables = new Map<string, Node | null | undefined>();
  private readonly followed = new Set<Node>();

  constructor(program: Node) {
    this.nodes = [program];
    for (const node of this.nodes) {
      for (const child of childNodes(node)) {
        this.parents.set(child, node);
        this.nodes.push(child);
      }
    }
    for (const statement of program.body as Node[]) {
      for (const { id, init } of (statement.declaration ?? statement).declarations ?? []) {
        if (id?.name) this.variables.set(id.name, init);
      }
    }
  }

  /** Every use of the value of the expression `node`. */
  follow(node: Node): Use[] {
    const parent = this.parents.get(node);
    if (!parent || this.followed.has(node) || parent.test === node || parent.operator === '!') return [];
    this.followed.add(node);
    if (parent.type === 'VariableDeclarator') return parent.id?.name ? this.followVariable(parent.id) : ['unknown'];
    if (parent.type === 'AssignmentExpression')
      return parent.right === node ? [this.storedIn(parent.left), ...this.follow(parent)] : [];
    if (parent.type === 'ExpressionStatement')
      return node.type === 'AssignmentExpression' ? [] : [node.arguments ? 'elsewhere' : 'unknown'];
    if (parent.arguments?.includes(node)) {
      const callee = nameOf(parent.callee);
      if (SENDS.test(callee)) return ['response'];
      if (callee.endsWith('.set')) return [this.storedIn(parent.callee)];
    }
    return PASSES_ON.test(parent.type) ? this.follow(parent) : ['unknown'];
  }

  followParameter(callback: Node, index: number): Use[] {
    const parameter = callback.params?.[index];
    return parameter?.name ? this.followVariable(parameter) : ['unknown'];
  }

  /** Follows each mention of a local variable in the function that declares it. */
  private followVariable(id: Node): Use[] {
    let scope = this.parents.get(id);
    while (scope && !FUNCTION.test(scope.type)) scope = this.parents.get(scope);
    const { start, end } = scope ?? id;
    const mentions = this.nodes.filter(
      (node) => node !== id && node.name === id.name && node.start >= start && node.end <= end,
    );
    return mentions.flatMap((node) => this.follow(node));
  }

  /** A top-level variable belongs to the module. An object in one does so only if the module created it. */
  private storedIn(target: Node | undefined): Use {
    const [root = '', ...properties] = nameOf(target).split('.');
    if (root === 'exports' && properties.length === 1) return 'module';
    if (!this.variables.has(root) || properties.length > 1) return 'elsewhere';
    const init = this.variables.get(root);
    const isOwnObject =
      /^(Object|Array)Expression$/.test(init?.type ?? '') ||
      /^(Map|Object\.create)$/.test(init?.callee ? nameOf(init) : '');
    return properties.length === 0 || isOwnObject ? 'module' : 'elsewhere';
  }
}
