/** Reruns spec files. A spec declares its tests as it loads, so a cached one would declare none. */
import type { Suite } from 'mocha';
import { displayPath, log } from '../common/messages';
import { readSource } from '../files/stamp';
import { isTracked } from '../files/tracked';
import { isObject } from '../handles/registry';
import { cached, uncache } from '../loader/cache';
import { loadFile } from '../loader/handle-load';
import { currentInstance, evictModules, expectedReruns, liveModule } from '../reload';
import { declaring, noteDeclaration } from './globals';

const DECLARATIONS = ['suite', 'test', 'beforeAll', 'beforeEach', 'afterEach', 'afterAll'];

/** Evicts the files that declared tests or hooks in an earlier run, and records those that declare on `root`. */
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

/** Makes `files` run again when they next load. Evicting all at once means that one which another requires runs once. */
export function evictSpecFiles(files: readonly string[]): void {
  for (const file of files) if (!isTracked(file)) uncache(file, cached(file));
  evictFiles(files.filter((file) => isTracked(file)));
}

/** Loads `file` and its changed dependencies. The exports are wrapped so that a `then` export is not awaited. */
export async function loadSpecFile(file: string): Promise<{ exports: unknown }> {
  if (!isTracked(file)) return { exports: loadFile(file) };
  expectedReruns.add(file);
  try {
    return { exports: (await liveModule(file).loadAsync()).module?.exports };
  } finally {
    expectedReruns.delete(file);
  }
}

/** The exports of the spec files that declared tests as they loaded. A file that runs again has new exports. */
const exportsOfEarlierRuns = new WeakSet<object>();

const OTHER_RUNNER = /\b(?:require\(|from)\s*['"](node:test|tape|tap|ava|uvu|vitest|@jest\/globals)['"]/;

/** Warns about tests that another runner declares, because the result would not count their failures. */
export function warnIfOtherRunner(file: string): void {
  const source = readSource(file);
  const runner = OTHER_RUNNER.exec(source)?.[1];
  // A mocha spec may use only the mocks of node:test.
  if (runner === undefined || (declaring.has(file) && /\bmock\b/.test(source))) return;
  log(`${displayPath(file)} uses ${runner}, whose tests this result does not count. Run it with its own runner.`);
}

/** Warns about a spec that could not run again, because a run of several files would pass without its tests. */
export function warnIfNotRerun(file: string, exported: unknown, hasDeclared: boolean): void {
  if (!isObject(exported)) return;
  if (hasDeclared) return void exportsOfEarlierRuns.add(exported);
  if (!exportsOfEarlierRuns.has(exported)) return;
  const cause = 'it is pinned, or is an ES module on a Node before 22.15';
  log(`the describe and it blocks of ${displayPath(file)} are left out: ${cause}. Restart to run them again.`);
}
