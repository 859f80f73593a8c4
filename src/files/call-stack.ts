import { isAbsolute } from 'node:path';
import { scriptFile, stackFiles } from '../parse/stack';
import { isRelmodFile } from './tracked';

type AnyFunction = (...args: never[]) => unknown;

/**
 * The script names on the call stack, innermost first: an absolute path for a module, and otherwise V8's name for the
 * script (`node:…`, `[eval]`, `REPL1`). Native and `eval` frames have no name and are left out. The list starts with the
 * caller of `below`.
 */
export function stackScripts(limit: number, below: AnyFunction = stackScripts): string[] {
  const { prepareStackTrace, stackTraceLimit } = Error;
  const holder: { stack?: NodeJS.CallSite[] } = {};
  try {
    Error.prepareStackTrace = (_error, sites) => sites;
    Error.stackTraceLimit = limit;
    Error.captureStackTrace(holder, below);
    const names = Array.isArray(holder.stack) ? holder.stack.flatMap((site) => site.getFileName() || []) : [];
    return names.map(scriptFile);
  } finally {
    Error.prepareStackTrace = prepareStackTrace;
    Error.stackTraceLimit = stackTraceLimit;
  }
}

/** Whether `script` is part of one of Node's module loaders. */
export const isLoaderScript = (script: string): boolean => script.startsWith('node:internal/modules/');

/** The file that called into relmod, or `undefined` from the REPL and `node -e`. */
export function callingFile(): string | undefined {
  const name = stackScripts(30).find((script) => !script.startsWith('node:') && !isRelmodFile(script));
  return name !== undefined && isAbsolute(name) ? name : undefined;
}

/**
 * The files on the error's stack, from the throw up to the top-level code of the module that was loading. Frames beyond
 * Node's loader are left out, because they only required that module.
 */
export function filesThatThrew(error: unknown): string[] {
  const files = stackFiles(error);
  const loaderFrame = files.findIndex(isLoaderScript);
  return (loaderFrame < 0 ? files : files.slice(0, loaderFrame)).filter((file) => isAbsolute(file));
}
