/** Defines variables on a scope object. All names are validated first, so a failed call defines none. */
import { runInThisContext } from 'node:vm';
import { RelmodError, describeValue } from '../common/errors';
import { displayPath, log } from '../common/messages';
import { callingFile } from '../files/call-stack';

export interface Binding {
  name: string;
  value: unknown;
  /** Where the value came from, such as `/app/math.js#add`. Unlike the value, this stays the same after a reload. */
  origin: string;
  /** Returns what binding the name again would give now. */
  read(): unknown;
}

const RESERVED = new Set(
  `break case catch class const continue debugger default delete do else enum export extends false finally for function
  if import in instanceof new null return super switch this throw true try typeof var void while with`.split(/\s+/),
);

/** Replacing one of these would break every module, and a user could easily export a function named `process`. */
const PROTECTED_GLOBALS = new Set(['process', 'console', 'global', 'globalThis']);

/** For each global that `bind` defined, its value and the files that asked for it. Used to detect name clashes. */
const claims = new Map<string, Binding & { files: Set<string> }>();

let promptListener: ((binding: Binding) => void) | undefined;

/** Tells `listener` of each global that is bound by typed code, and not by a file. */
export function onBindAtPrompt(listener: (binding: Binding) => void): void {
  promptListener = listener;
}

export function isIdentifier(name: string): boolean {
  return /^[\p{ID_Start}$_][\p{ID_Continue}$]*$/u.test(name) && !RESERVED.has(name);
}

export function assertIdentifier(call: string, name: string): void {
  if (isIdentifier(name)) return;
  const message = `${call} cannot bind ${describeValue(name)}, which is not an identifier. Give it a name with '… as name'.`;
  throw new RelmodError('RELMOD_BAD_NAME', message);
}

export function assertSafeToBind(call: string, scope: object, name: string, value: unknown): void {
  if (scope !== globalThis || !PROTECTED_GLOBALS.has(name) || value === Reflect.get(scope, name)) return;
  const message = `${call} cannot replace the global '${name}', which every module needs. Use another name or a scope.`;
  throw new RelmodError('RELMOD_BAD_NAME', message);
}

/** Sets `scope[name]`. Plain assignment would change the scope's prototype if the name is `__proto__`. */
export function define(scope: object, name: string, value: unknown): void {
  const isConfigurable = Object.getOwnPropertyDescriptor(scope, name)?.configurable !== false;
  const attributes = isConfigurable ? { configurable: true, enumerable: true, writable: true } : {};
  Object.defineProperty(scope, name, { value, ...attributes });
}

export function bind(call: string, bindings: readonly Binding[], scope: object): Record<string, unknown> {
  const file = callingFile();
  for (const binding of bindings) {
    assertWritable(call, binding.name, scope);
    assertSafeToBind(call, scope, binding.name, binding.value);
    if (scope === globalThis) assertUnclaimed(call, binding, file);
  }
  for (const binding of bindings) {
    if (scope === globalThis) claim(binding, file);
    define(scope, binding.name, binding.value);
    if (scope === globalThis) warnIfHidden(binding);
    if (scope === globalThis && file === undefined) promptListener?.(binding);
  }
  return Object.fromEntries(bindings.map(({ name, value }) => [name, value]));
}

function assertWritable(call: string, name: string, scope: object): void {
  const descriptor = Object.getOwnPropertyDescriptor(scope, name);
  if (descriptor ? descriptor.configurable || descriptor.writable : Object.isExtensible(scope)) return;
  const message = `${call} cannot bind '${name}': the scope does not let it be set. Use another name or another scope.`;
  throw new RelmodError('RELMOD_BAD_NAME', message);
}

/** The files that bound the global `name`. Empty if the global has since been deleted or reassigned. */
function claimants(name: string): string[] {
  const existing = claims.get(name);
  const descriptor = Object.getOwnPropertyDescriptor(globalThis, name);
  return existing && descriptor && Object.is(descriptor.value, existing.value) ? [...existing.files] : [];
}

function assertUnclaimed(call: string, { name, value, origin }: Binding, file: string | undefined): void {
  const other = claimants(name).find((claimant) => claimant !== file);
  const existing = claims.get(name);
  if (other === undefined || existing?.origin === origin || Object.is(existing?.value, value)) return;
  const remedy = `Choose another name with 'as', pass a scope of your own, or delete globalThis.${name} first.`;
  const message = `${call} cannot bind the global '${name}': ${displayPath(other)} bound it to something else. ${remedy}`;
  throw new RelmodError('RELMOD_NAME_TAKEN', message);
}

function claim(binding: Binding, file: string | undefined): void {
  claims.set(binding.name, { ...binding, files: new Set(claimants(binding.name).concat(file ?? [])) });
}

/** In the REPL, a `const` or `let` shadows the global of the same name, so the user would keep seeing old code. */
function warnIfHidden({ name, value }: Binding): void {
  try {
    if (Object.is(runInThisContext(name), value)) return;
  } catch {
    return; // The variable is not initialised yet, as in `const { add } = imp(…)`.
  }
  log(`'${name}' is hidden by a const, let or class of that name, which keeps its value. Bind it with '… as name'.`);
}
