/** The extra steps that reloading a TypeScript file needs. */
import { pathToFileURL } from 'node:url';
import { RelmodError, codeOf } from '../common/errors';
import { isRecord } from '../common/json';
import { displayPath } from '../common/messages';
import { loader } from './node';

/** Clears the file from the caches of source-map-support (used by ts-node), or stack traces would show old lines. */
export function forgetSourceMap(file: string): void {
  const shared: unknown = Reflect.get(globalThis, Symbol.for('source-map-support/sharedData'));
  if (!isRecord(shared)) return;
  for (const cache of [shared.fileContentsCache, shared.sourceMapCache]) {
    if (isRecord(cache)) for (const key of [file, pathToFileURL(file).href]) delete cache[key];
  }
}

/** Replaces the misleading error that Node throws when it cannot strip types and reads TypeScript as JavaScript. */
export function explainTypeScript(error: unknown, files: readonly string[]): unknown {
  const { typescript } = process.features as { typescript?: unknown };
  const failedToParse = error instanceof SyntaxError || codeOf(error) === 'ERR_UNKNOWN_FILE_EXTENSION';
  const file = files.at(-1);
  if (!failedToParse || typescript || loader._extensions['.ts'] || !file || !/\.[cm]?ts$/.test(file)) return error;
  const advice = 'Run it with tsx (node --import tsx …), or use Node 22.18 or later.';
  const message = `This process cannot load TypeScript, such as ${displayPath(file)}. ${advice}`;
  return new RelmodError('RELMOD_NEEDS_TYPESCRIPT', message, { cause: error });
}
