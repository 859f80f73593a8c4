/** Puts names on a scope: all of them, or none. */
import { runInThisContext } from 'node:vm';
import { RelmodError, describeValue } from '../common/errors';
import { displayPath, log } from '../common/messages';
import { callingFile } from '../files/call-stack';

export interface Binding {
  name: string;
  value: unknown;
  /** The module and export that it came from. After a reload, the same origin gives a new value. */
  origin: string;
}

const RESERVED = new Set(
  `break case catch class const continue debugger default delete do else enum export extends false finally for function
  if import in instanceof new null return super switch this throw true try typeof var void while with`.split(/\s+/),
);

/** Every module in the process needs these, relmod too, and `process` is a likely name for a user's own function. */
const VITAL = new Set(['process', 'console', 'global', 'globalThis']);

/** By name, the globals that files have bound. */
const claims = new Map<string, Binding & { files: Set<string> }>();

export function isIdentifier(name: string): boolean {
  return /^[\p{ID_Start}$_][\p{ID_Continue}$]*$/u.test(name) && !RESERVED.has(name);
}

export function assertIdentifier(call: string, name: string): void {
  if (isIdentifier(name)) return;
  const message = `${call} cannot bind ${describeValue(name)}, which is not an identifier. Give it a name with '… as name'.`;
  throw new RelmodError('RELMOD_BAD_NAME', message);
}

export function assertSafeToBind(call: string, scope: object, name: string, value: unknown): void {
  if (scope !== globalThis || !VITAL.has(name) || value === Reflect.get(scope, name)) return;
  const message = `${call} cannot replace the global '${name}', which every module needs. Use another name or a scope.`;
  throw new RelmodError('RELMOD_BAD_NAME', message);
}

/** Never by assignment, which for `__proto__` would change the scope's prototype. */
export function define(scope: object, name: string, value: unknown): void {
  const fixed = Object.getOwnPropertyDescriptor(scope, name)?.configurable === false;
  Object.defineProperty(
    scope,
    name,
    fixed ? { value } : { value, configurable: true, enumerable: true, writable: true },
  );
}

export function bind(call: string, bindings: readonly Binding[], scope: object): Record<string, unknown> {
  const file = callingFile();
  for (const binding of bindings) {
    requireRoom(call, binding.name, scope);
    assertSafeToBind(call, scope, binding.name, binding.value);
    if (scope === globalThis) requireUnclaimed(call, binding, file);
  }
  for (const binding of bindings) {
    if (scope === globalThis) claim(binding, file);
    define(scope, binding.name, binding.value);
    if (scope === globalThis) warnIfHidden(binding);
  }
  return Object.fromEntries(bindings.map(({ name, value }) => [name, value]));
}

function requireRoom(call: string, name: string, scope: object): void {
  const now = Object.getOwnPropertyDescriptor(scope, name);
  if (now ? now.configurable || now.writable : Object.isExtensible(scope)) return;
  const message = `${call} cannot bind '${name}': the scope does not let it be set. Use another name or another scope.`;
  throw new RelmodError('RELMOD_BAD_NAME', message);
}

/** The files that rely on the global `name`. Once it has been deleted or assigned, there are none. */
function claimants(name: string): string[] {
  const held = claims.get(name);
  const now = Object.getOwnPropertyDescriptor(globalThis, name);
  return held && now && Object.is(now.value, held.value) ? [...held.files] : [];
}

function requireUnclaimed(call: string, { name, value, origin }: Binding, file: string | undefined): void {
  const other = claimants(name).find((claimant) => claimant !== file);
  const held = claims.get(name);
  if (other === undefined || held?.origin === origin || Object.is(held?.value, value)) return;
  const remedy = `Choose another name with 'as', pass a scope of your own, or delete globalThis.${name} first.`;
  const message = `${call} cannot bind the global '${name}': ${displayPath(other)} bound it to something else. ${remedy}`;
  throw new RelmodError('RELMOD_NAME_TAKEN', message);
}

function claim(binding: Binding, file: string | undefined): void {
  claims.set(binding.name, { ...binding, files: new Set(claimants(binding.name).concat(file ?? [])) });
}

/** In the REPL, a `const` or `let` hides the global of the same name, and would go on giving old code. */
function warnIfHidden({ name, value }: Binding): void {
  try {
    if (Object.is(runInThisContext(name), value)) return;
  } catch {
    return; // This very call is initialising it, as in `const { add } = imp(…)`.
  }
  log(`'${name}' is hidden by a const, let or class of that name, which keeps its value. Bind it with '… as name'.`);
}
