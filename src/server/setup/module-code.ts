/** A module's syntax tree, with what it imports and exports, and the part of it that runs as the app starts. */
import type * as t from '@babel/types';
import { loadParser } from '../../parse/babel';
import { childNodes } from '../../parse/syntax-tree';

/** A required module, or one of its exports. `member` is empty for the module itself. */
export interface Import {
  specifier: string;
  member: string;
}

/** Each node that runs, with the node that leads to it: its parent, or for a function's body, the call. */
export type StartCode = Map<t.Node, t.Node | undefined>;

/** Methods whose callbacks are still part of the app's start. */
const CONTINUES_START = /^(then|finally|once|listen|forEach)$/;

export const isFunction = (node: t.Node): node is t.Function => /Function|Method$/.test(node.type) && 'body' in node;

export function namesIn(pattern: t.Node): string[] {
  return pattern.type === 'Identifier' ? [pattern.name] : childNodes(pattern).flatMap(namesIn);
}

export class ModuleCode {
  /** By name, the exports that are functions. `module.exports` itself has the empty name. */
  readonly exported = new Map<string, t.Function>();
  /** The top-level functions, by name. */
  readonly functions = new Map<string, t.Function>();
  private readonly imports = new Map<string, Import>();
  private readonly program: t.Program;

  constructor(source: string) {
    this.program = parseProgram(source);
    const nodes = new Set<t.Node>([this.program]);
    for (const node of nodes) {
      if (node.type === 'VariableDeclarator') this.addImport(node);
      for (const child of childNodes(node)) nodes.add(child);
    }
    const topLevel = this.program.body.flatMap((each): t.Node[] =>
      each.type === 'VariableDeclaration' ? each.declarations : [each],
    );
    for (const node of topLevel) {
      const value = node.type === 'VariableDeclarator' ? node.init : node;
      if (value && isFunction(value) && 'id' in node && node.id) this.functions.set(namesIn(node.id).join(), value);
    }
    for (const node of topLevel) {
      if (node.type === 'ExpressionStatement' && node.expression.type === 'AssignmentExpression')
        this.addExport(namesIn(node.expression.left).join('.'), node.expression.right);
    }
  }

  /** What `node` stands for, if it is `require('x')`, a variable that holds that, or a property of either. */
  importOf(node: t.Node): Import | undefined {
    if (node.type === 'Identifier') return this.imports.get(node.name);
    if (node.type === 'SequenceExpression') return this.importOf(node.expressions.at(-1) ?? node);
    if (node.type === 'MemberExpression') {
      const whole = this.importOf(node.object);
      return whole && { ...whole, member: whole.member || namesIn(node.property).join() };
    }
    if (node.type !== 'CallExpression' || node.callee.type !== 'Identifier' || !node.arguments[0]) return undefined;
    const [argument] = node.arguments;
    // A compiler's helper, such as `__importDefault(require('x'))`.
    if (node.callee.name.startsWith('_') && argument.type === 'CallExpression') return this.importOf(argument);
    const isRequire = node.callee.name === 'require' && argument.type === 'StringLiteral';
    return isRequire ? { specifier: argument.value, member: '' } : undefined;
  }

  /** The top-level code and the exported functions named in `called`, with the functions that they run in turn. */
  startCode(called: Iterable<string>, { topLevel = true } = {}): StartCode {
    const code: StartCode = new Map(topLevel ? [[this.program, undefined]] : []);
    for (const name of called) {
      const exported = this.exported.get(name) ?? (name === 'default' ? this.exported.get('') : undefined);
      if (exported) code.set(exported.body, undefined);
    }
    for (const node of code.keys()) {
      if (!isFunction(node)) for (const child of childNodes(node)) code.set(child, node);
      for (const callee of calledBy(node)) {
        const body = this.functionOf(callee)?.body;
        if (body && !code.has(body)) code.set(body, node);
      }
    }
    return code;
  }

  /** The other modules' functions that `code` calls. */
  importsCalledIn(code: StartCode): Import[] {
    return [...code.keys()].flatMap(calledBy).flatMap((callee) => this.importOf(callee) ?? []);
  }

  private functionOf(node: t.Node): t.Function | undefined {
    return node.type === 'Identifier' ? this.functions.get(node.name) : isFunction(node) ? node : undefined;
  }

  private addImport({ id, init }: t.VariableDeclarator): void {
    const whole = init && this.importOf(init);
    if (!whole) return;
    if (id.type === 'Identifier') this.imports.set(id.name, whole);
    for (const property of id.type === 'ObjectPattern' ? id.properties : []) {
      const [key = '', ...names] = namesIn(property);
      for (const name of names) this.imports.set(name, { ...whole, member: whole.member || key });
    }
  }

  private addExport(target: string, value: t.Node): void {
    const name = /^(?:module\.)?exports(?:\.|$)(.*)/.exec(target)?.[1];
    const exported = this.functionOf(value);
    if (name !== undefined && exported) this.exported.set(name, exported);
    for (const property of name === '' && value.type === 'ObjectExpression' ? value.properties : []) {
      if (property.type === 'SpreadElement') continue;
      const key = namesIn(property.key).join();
      this.addExport(`exports.${key}`, property.type === 'ObjectProperty' ? property.value : property);
    }
  }
}

/** The expressions for the functions that `node` runs: its callee, and the callbacks that continue the start. */
function calledBy(node: t.Node): t.Node[] {
  if (node.type !== 'CallExpression') return [];
  const { callee } = node;
  const continues = callee.type === 'MemberExpression' && CONTINUES_START.test(namesIn(callee.property).join());
  return continues ? [callee, ...node.arguments] : [callee];
}

/** A source that cannot be parsed counts as empty. */
function parseProgram(source: string): t.Program {
  const { parse } = loadParser();
  try {
    const plugins: 'typescript'[] = ['typescript'];
    return parse(source, { allowReturnOutsideFunction: true, errorRecovery: true, attachComment: false, plugins })
      .program;
  } catch {
    return parse('').program;
  }
}
