/**
 * In a file, `const URL = '…'` hides the built-in from that file only. This does the same for the prompt, where a
 * variable is a global: modules, relmod among them, still get the built-in.
 */
import { isAbsolute } from 'node:path';
import { stackScripts } from '../../files/call-stack';

/** The value that modules see, for each built-in that is hidden. */
const builtIns = new Map<string, unknown>();
/** True while the stack is being read, which uses built-ins too. */
let isReadingStack = false;

/** Gives `name` a `value` that only typed code sees. `onAssign` is called before typed code changes it, and may throw. */
export function hideBuiltIn(name: string, value: unknown, onAssign?: () => void): void {
  const builtIn = builtIns.has(name) ? builtIns.get(name) : (globalThis as Record<string, unknown>)[name];
  if (value === builtIn && !builtIns.has(name)) return;
  builtIns.set(name, builtIn);
  Object.defineProperty(globalThis, name, {
    configurable: true,
    get: () => (isAccessedByModule() ? builtIns.get(name) : value),
    set(next: unknown) {
      if (isAccessedByModule()) return void builtIns.set(name, next);
      onAssign?.();
      value = next;
    },
  });
}

function isAccessedByModule(): boolean {
  if (isReadingStack) return true;
  isReadingStack = true;
  try {
    // The first two frames are this function and the getter or setter.
    const script = stackScripts(3)[2] ?? '';
    return isAbsolute(script) || script.startsWith('node:');
  } finally {
    isReadingStack = false;
  }
}
