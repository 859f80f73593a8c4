/** A file declares its tests by running, so one that is left in the cache would silently declare none. */
import type { Suite } from 'mocha';
import { isTracked } from '../files/tracked';
import { cached, uncache } from '../loader/cache';
import { loadFile } from '../loader/handle-load';
import { currentInstance, evictModules, liveModule } from '../reload';
import { declaring, noteDeclaration } from './globals';

const DECLARATIONS = ['suite', 'test', 'beforeAll', 'beforeEach', 'afterEach', 'afterAll'];

/** Makes the files that declared anything in an earlier run do so again, and notes those that declare on `root`. */
export function expectDeclarations(root: Suite): void {
  evictFiles([...declaring]);
  declaring.clear();
  watch(root);
}

function watch(suite: Suite): void {
  for (const event of DECLARATIONS) suite.on(event, noteDeclaration);
  suite.on('suite', watch);
}

function evictFiles(files: readonly string[]): void {
  evictModules(files.flatMap((file) => currentInstance(file) ?? []));
}

/** Runs `file` again, with all beneath it as it is on disk now. The exports are boxed, as they may have a `then`. */
export async function runSpecFile(file: string): Promise<{ exports: unknown }> {
  if (!isTracked(file)) {
    uncache(file, cached(file));
    return { exports: loadFile(file) };
  }
  evictFiles([file]);
  return { exports: (await liveModule(file).loadAsync()).module?.exports };
}
