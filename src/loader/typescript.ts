/** What reloading TypeScript needs beyond what any module does. */
import { pathToFileURL } from 'node:url';
import { RelmodError } from '../common/errors';
import { isRecord } from '../common/json';
import { displayPath } from '../common/messages';
import { loader } from './node';

/** ts-node maps stack traces through source-map-support, which would go on giving the old file's lines. */
export function forgetSourceMap(file: string): void {
  const shared: unknown = Reflect.get(globalThis, Symbol.for('source-map-support/sharedData'));
  if (!isRecord(shared)) return;
  for (const cache of [shared.fileContentsCache, shared.sourceMapCache]) {
    if (isRecord(cache)) for (const key of [file, pathToFileURL(file).href]) delete cache[key];
  }
}

/** Where nothing strips types, Node reads TypeScript as JavaScript, and its syntax error would mislead. */
export function explainTypeScript(error: unknown, files: readonly string[]): unknown {
  const { typescript } = process.features as { typescript?: unknown };
  const unreadable =
    error instanceof SyntaxError || (error as { code?: unknown })?.code === 'ERR_UNKNOWN_FILE_EXTENSION';
  const file = files.at(-1);
  if (!unreadable || typescript || loader._extensions['.ts'] || !file || !/\.[cm]?ts$/.test(file)) return error;
  const remedy = 'Run it with tsx (node --import tsx …), or use Node 22.18 or later.';
  return new RelmodError(
    'RELMOD_NEEDS_TYPESCRIPT',
    `This process cannot load TypeScript, such as ${displayPath(file)}. ${remedy}`,
    { cause: error },
  );
}
