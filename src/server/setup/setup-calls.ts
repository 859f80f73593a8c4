/**
 * Finds the statements with which a module sets up another module as the app starts, such as `db.connect(url)` or
 * `axios.defaults.timeout = 5`. Their effect may be hidden in private variables. So if an edit changes or deletes one,
 * there is no way to tell whether the old effect is gone.
 */
import { isBuiltin } from 'node:module';
import type * as t from '@babel/types';
import { type Inputs, inputFinder } from './inputs';
import { type Import, type ModuleCode, type StartCode, namesIn } from './module-code';

/** The import is what the statement sets up. */
export interface SetupCall extends Import, Inputs {
  /** The variable or the export that takes the call's result, if any. */
  storedIn: string | undefined;
  /** The statement is in a function, so it may run after the module has loaded. */
  isInFunction: boolean;
}

/** The `specifier` of a statement that sets a global only once, such as `globalThis.db ??= connect(config.url)`. */
export const GLOBAL = '\0global';

const REQUIRE_LITERAL = /\brequire\(['"]([^'"]+)['"]\)/g;
const REQUIRE_BINDING = /([\w$]+|\{[^{}]*\})\s*=\s*(?:[\w$]+\()?require\(/g;
const STATEMENT_START = /(?:^|[;{})]|\bawait |\belse |\bdelete |\(0,|&&|\|\||=>)\s*([\w$]+)\s*[.([,]/gm;

/**
 * A quick test that must be true whenever `setupCallsIn` would find a statement whose result is not stored. Most edited
 * files have none, and are not worth loading the parser for.
 */
export function mayHaveSetupCalls(text: string): boolean {
  // A call to a built-in module is never a setup call.
  const source = text.replace(REQUIRE_LITERAL, (call, specifier: string) =>
    isBuiltin(specifier) ? 'builtIn()' : call,
  );
  const names = [...source.matchAll(REQUIRE_BINDING)].flatMap(([, binding = '']) => binding.match(/[\w$]+/g) ?? []);
  return [...source.replaceAll('Object.assign(', ';').matchAll(STATEMENT_START)].some(
    ([, name = '']) => ['require', 'global', 'globalThis'].includes(name) || names.includes(name),
  );
}

export function setupCallsIn(module: ModuleCode, code: StartCode): SetupCall[] {
  const inputsOf = inputFinder(module, code);
  return [...code.keys()].flatMap((node) => {
    const { name: storedIn, value } = storedValue(node) ?? {};
    // `const db = require('db').client` only gives a name to a part of a module.
    if (value && module.importOf(value)) return [];
    // The body of `(name) => registry.add(name)` is no statement.
    const isBody = node.type === 'CallExpression' && isFunctionBody(node, code);
    const call = value ?? (node.type === 'ExpressionStatement' ? node.expression : isBody ? node : undefined);
    const target = call && (setsGlobalOnce(call) ? { specifier: GLOBAL, member: '' } : targetOf(call, module));
    if (!target || isBuiltin(target.specifier)) return [];
    const { text, uses } = inputsOf(node);
    const isInFunction = pathTo(node, code).some((each) => isFunctionBody(each, code));
    return { ...target, text, uses: uses.filter((other) => other !== target.specifier), storedIn, isInFunction };
  });
}

function pathTo(node: t.Node | undefined, code: StartCode): t.Node[] {
  return node ? [node, ...pathTo(code.get(node), code)] : [];
}

function isFunctionBody(node: t.Node, code: StartCode): boolean {
  const from = code.get(node);
  if (!from) return node.type !== 'Program';
  return from.type === 'CallExpression' && from.callee !== node && !from.arguments.some((each) => each === node);
}

/** For `const name = value` and `exports.name = value`. */
function storedValue(node: t.Node): { name: string; value: t.Node } | undefined {
  const assignment = node.type === 'ExpressionStatement' ? node.expression : undefined;
  const [target, value] =
    node.type === 'VariableDeclarator'
      ? [node.id, node.init]
      : assignment?.type === 'AssignmentExpression' && /^(module|exports)$/.test(namesIn(assignment.left)[0] ?? '')
        ? [assignment.left, assignment.right]
        : [];
  return target && value ? { name: namesIn(target).at(-1) ?? '', value } : undefined;
}

function setsGlobalOnce(node: t.Node): boolean {
  if (node.type !== 'AssignmentExpression' || !['??=', '||='].includes(node.operator)) return false;
  return /^global(This)?$/.test(namesIn(node.left)[0] ?? '');
}

/** The module at the start of a chain such as `await db.options.set(…).then(…)`. */
function targetOf(node: t.Node | undefined, module: ModuleCode): Import | undefined {
  if (node?.type === 'LogicalExpression') return targetOf(node.right, module);
  if (node?.type === 'CallExpression' && namesIn(node.callee).join('.') === 'Object.assign')
    return targetOf(node.arguments[0], module);
  const { object, callee, left, argument } = (node ?? {}) as Record<string, t.Node | undefined>;
  return node && (module.importOf(node) ?? targetOf(object ?? callee ?? left ?? argument, module));
}
