/** The work that a standby does for a plan. It runs none of the program, and stamps each path that the work relies on. */
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { isInPackage } from '../../common/paths';
import { statOf, versionOf } from '../../files/stamp';
import { compileAhead, loadedModules } from '../../loader/ahead/commonjs';
import { linkAhead } from '../../loader/ahead/es-modules';
import { internals } from '../../loader/ahead/internals';
import { type Request, foldersFor, resolveAhead } from '../../loader/ahead/resolutions';
import { isRead, readAhead } from '../../loader/ahead/sources';
import { compilerLibraries, loadLibrary, startEsbuild } from './compilers';
import type { Item } from './plan';
import { stamp, stampFolder, stampPackages, stampReads } from './stamps';
import { prepareTypeCheck } from './ts-node';

// Taken before anything patches it.
const { now } = Date;

/** Preparing fewer than this leaves little garbage. */
const MANY_ITEMS = 200;

/**
 * Yields wherever the work can be broken off. What saves the most for its cost comes first. If this throws, the process
 * must not be used.
 */
export async function* stepsFor(plan: Item[], shouldGoOn: () => Promise<boolean>): AsyncGenerator<void> {
  yield await startEsbuild();

  const files = new Set(plan.flatMap((item) => (item.kind === 'commonjs' ? item.file : [])));
  const libraries = compilerLibraries([...files]);
  for (const item of plan) {
    if (item.kind === 'built-in') loadBuiltIn(item.id);
    if (item.kind === 'require') {
      resolveAndStamp(item.request);
      // A file that failed as it loaded, or that the program took out of the cache, has no item of its own.
      files.add(item.request.file);
    }
    yield;
  }

  for (const file of libraries) {
    await stampReads(() => loadLibrary(file));
    yield;
  }
  for (const { run } of plan.filter((item) => item.kind === 'ts-node')) {
    await stampReads(() => loadLibrary(run.compiler));
    yield* prepareTypeCheck(run);
  }

  const urls = plan.flatMap((item) => (item.kind === 'import' ? item.url : []));
  if (urls.length > 0) yield await linkAndStamp(urls, shouldGoOn);
  for (const file of files) yield readAndCompile(file);
  // Otherwise V8 would collect it while the program starts.
  if (plan.length >= MANY_ITEMS) collectGarbage();
}

function loadBuiltIn(id: string): void {
  const exports = id.startsWith('internal/') ? internals()?.(id) : (require(`node:${id}`) as unknown);
  // Node's type stripper compiles its WebAssembly at its first use.
  if (id.includes('amaro')) (exports as { transformSync(source: string): unknown }).transformSync('let a: 1');
}

function resolveAndStamp(request: Request): void {
  const { parentFile, specifier, file } = request;
  stampFolder(dirname(parentFile));
  stampFolder(dirname(file));
  for (const folder of specifier.startsWith('.') ? [] : foldersFor(request)) {
    if (stampPackages(folder)) stamp(join(folder, specifier), true);
  }
  try {
    stampFolder(dirname(resolveAhead(request)));
  } catch {
    // The program gets the same error, unless it has added an extension by then.
  }
}

async function linkAndStamp(urls: string[], shouldGoOn: () => Promise<boolean>): Promise<void> {
  const began = now();
  compileEagerly(true);
  const files = await linkAhead(urls, shouldGoOn);
  compileEagerly(false);
  // Only now is it known which files Node read, so they could not be stamped first.
  for (const file of files) {
    if (!isInPackage(file)) throw new Error(`relmod's hooks would not see ${file} load`);
    if (fs.statSync(file).ctimeMs >= began) throw new Error(`${file} changed as it was linked`);
    stamp(file);
    stampFolder(dirname(file));
  }
}

function readAndCompile(file: string): void {
  if (loadedModules()[file] || !/\.(c?js|json)$/.test(file) || isRead(file)) return;
  stampFolder(dirname(file));
  try {
    // This is no stamp, because a change to the file need not end the standby: the file is simply read again.
    const version = versionOf(statOf(file));
    const source = readAhead(file, () => versionOf(statOf(file)) === version);
    compileEagerly(true);
    if (source !== undefined) compileAhead(file, source);
  } catch {
    // The program gets any real error when it requires the file.
  }
  compileEagerly(false);
}

function collectGarbage(): void {
  const hasGc = 'gc' in globalThis;
  if (!hasGc) setFlagsFromString('--expose-gc');
  (runInNewContext('gc') as () => void)();
  if (!hasGc) setFlagsFromString('--no-expose-gc');
}

/** V8 normally compiles a function at its first call, and throws away the code of one that has not run for a while. */
function compileEagerly(isOn: boolean): void {
  setFlagsFromString(isOn ? '--no-lazy --no-flush-bytecode' : '--lazy');
}
