import { isAbsolute } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isOwn } from '../files/tracked';

/**
 * The script names on the stack, innermost first: an absolute file for a module, else whatever V8 calls the script
 * (`node:…`, `[eval]`, `REPL1`). Native and `eval` frames have no name and are left out.
 */
export function stackScripts(limit: number): string[] {
  const { prepareStackTrace, stackTraceLimit } = Error;
  const holder: { stack?: NodeJS.CallSite[] } = {};
  try {
    Error.prepareStackTrace = (_error, sites) => sites;
    Error.stackTraceLimit = limit;
    Error.captureStackTrace(holder, stackScripts);
    const names = Array.isArray(holder.stack) ? holder.stack.map((site) => site.getFileName() ?? '') : [];
    return names.filter(Boolean).map(scriptFile);
  } finally {
    Error.prepareStackTrace = prepareStackTrace;
    Error.stackTraceLimit = stackTraceLimit;
  }
}

/** An ES module's frames carry a `file:` URL, perhaps with a query. */
export function scriptFile(name: string): string {
  return name.startsWith('file:') ? fileURLToPath(name) : name;
}

/** The file that called into relmod, or `undefined` from the REPL and `node -e`. */
export function callingFile(): string | undefined {
  const name = stackScripts(30).find((script) => !script.startsWith('node:') && !isOwn(script));
  return name !== undefined && isAbsolute(name) ? name : undefined;
}

/** The files between the throw and the top-level code that was running. Those further out only asked for the load. */
export function thrownIn(error: unknown): string[] {
  const stack = (error as { stack?: unknown } | null | undefined)?.stack;
  const files: string[] = [];
  for (const line of typeof stack === 'string' ? stack.split('\n') : []) {
    const frame = /^\s+at (?:async )?(.+):\d+:\d+(\)?)$/.exec(line);
    if (!frame) continue;
    const [, text = '', bracket] = frame;
    const name = bracket ? text.slice(text.indexOf(' (') + 2) : text;
    if (name.startsWith('node:internal/modules/')) break;
    if (isAbsolute(name) || name.startsWith('file:')) files.push(scriptFile(name));
  }
  return files;
}
