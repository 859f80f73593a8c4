/** A file declares its tests by running, so one that is left in the cache would silently declare none. */
import type { Suite } from 'mocha';
import { isTracked } from '../files/tracked';
import { cached, uncache } from '../loader/cache';
import { loadFile } from '../loader/hook';
import { instanceAt } from '../reload/adopt';
import { evictChanged } from '../reload/check';
import { liveExports } from '../reload/live';
import { canEvict, slotFor } from '../reload/registry';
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
  evictChanged(files.flatMap((file) => instanceAt(file) ?? []).filter(canEvict));
}

/** Runs `file` again, with all beneath it as it is on disk now, and returns its exports. */
export function runSpecFile(file: string): unknown {
  if (isTracked(file)) {
    evictFiles([file]);
    return liveExports(slotFor(file));
  }
  uncache(file, cached(file));
  return loadFile(file);
}
