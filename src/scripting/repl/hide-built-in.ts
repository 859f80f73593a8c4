/**
 * In a file, `const URL = '…'` hides the built-in from that file alone. The REPL's variables are globals, so it gets the
 * same effect from a global that has two values: one for typed code, and one for modules.
 */
import { isAbsolute } from 'node:path';
import { stackScripts } from '../../files/call-stack';

/** True while the stack is being read, which may use the hidden built-in too. */
let isReadingStack = false;

export function hideBuiltIn(name: string, value: unknown, isConstant: boolean): void {
  let forModules: unknown = Reflect.get(globalThis, name);
  let forPrompt = value;
  // `const process = require('process')` needs no second value, which would slow down each use of it.
  if (forPrompt === forModules) {
    Object.defineProperty(globalThis, name, { value, writable: true });
    return;
  }
  const get = (): unknown => (isAccessedByModule() ? forModules : forPrompt);
  const set = (next: unknown): void => {
    if (isAccessedByModule()) forModules = next;
    else if (isConstant) throw new TypeError('Assignment to constant variable.');
    else forPrompt = next;
  };
  Object.defineProperty(globalThis, name, { configurable: true, enumerable: false, get, set });
}

/** Whether the getter or setter was called by a module, including those of relmod and of Node. */
function isAccessedByModule(): boolean {
  if (isReadingStack) return true;
  isReadingStack = true;
  try {
    // The first two scripts are this function's and the accessor's. A frame such as `Reflect.get` has no script.
    const script = stackScripts(5)[2] ?? '';
    return isAbsolute(script) || script.startsWith('node:');
  } finally {
    isReadingStack = false;
  }
}
