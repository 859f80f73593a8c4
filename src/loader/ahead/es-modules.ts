/**
 * Loads and links ES modules without evaluating them, and keeps them out of Node's caches until Node asks for one.
 * The program therefore sees the caches of a new process, and the linked modules can be dropped at any time.
 */
import Module from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { memoize } from '../../common/memoize';
import { NODE_MAJOR } from '../../common/versions';
import { loader } from '../node';
import { internals } from './internals';

/** Node's record of one module. `linked` holds the jobs of its imports. */
interface Job {
  url: string;
  module?: { getStatus(): number };
  linked: ArrayLike<Job> | Promise<ArrayLike<Job>>;
}

/** It is also a `Map`, from a URL to the jobs by their `type` attribute. */
interface LoadCache {
  get(url: string, type?: string): Job | undefined;
  set(url: string, type: string, job: Job): void;
}

interface EsLoader {
  loadCache: LoadCache;
  import(specifier: string, parentURL: string, attributes: object): Promise<unknown>;
}

interface Linked {
  job: Job;
  type: string;
  imports: Job[];
  file: string | undefined;
  /** The entry that Node made in `require.cache`, if this is a CommonJS or JSON file. */
  entry: NodeJS.Module | undefined;
}

/** The newest Node that `spec/process` has passed on. A later one may keep its modules differently, so none is linked. */
const NEWEST_TESTED = 26;
/** V8's status for a module that has run without an error. */
const EVALUATED = 4;
/** Is thrown to stop a linked graph from running, and is part of the URL of each module that is made to do that. */
const STOP = 'relmod: linked, and not run';

/** By URL, the modules that are linked and that Node has not asked for. */
const waiting = new Map<string, Linked>();

function anyEsLoader(): EsLoader | undefined {
  const exports = internals()?.<{ getOrInitializeCascadedLoader(): EsLoader }>('internal/modules/esm/loader');
  return exports?.getOrInitializeCascadedLoader();
}

const esLoader = (): EsLoader | undefined => (NODE_MAJOR > NEWEST_TESTED ? undefined : anyEsLoader());
const asMap = (cache: LoadCache): Map<string, Record<string, Job | undefined>> => cache as never;
const fileOf = memoize((url): string | undefined => (url.startsWith('file:') ? fileURLToPath(url) : undefined));

/** The values of a flag such as `--import`, those in NODE_OPTIONS included. */
export function nodeOption(flag: string): string[] {
  return internals()?.<{ getOptionValue(flag: string): string[] }>('internal/options').getOptionValue(flag) ?? [];
}

/** Runs `specifier` as `node --import` does. */
export async function importFromCwd(specifier: string): Promise<void> {
  await esLoader()?.import(specifier, pathToFileURL(`${process.cwd()}/`).href, {});
}

/** The URL of each module that an `import` has run. */
export function importedUrls(): string[] {
  const cache = esLoader()?.loadCache;
  if (!cache) return [];
  return [...asMap(cache)].filter(([, jobs]) => jobs.javascript?.module?.getStatus() === EVALUATED).map(([url]) => url);
}

/** The file of each module that has been imported, even one that threw. `undefined` if this Node does not show them. */
export function importedFiles(): string[] | undefined {
  try {
    const cache = anyEsLoader()?.loadCache;
    return cache && [...asMap(cache).keys()].flatMap((url) => fileOf(url) ?? []);
  } catch {
    return undefined;
  }
}

/**
 * Links `urls` with their imports, for as long as `shouldGoOn` allows. Returns the files of all that is linked so far.
 * If it throws, Node's caches hold failed modules, and the process must not be used.
 */
export async function linkAhead(urls: string[], shouldGoOn: () => Promise<boolean>): Promise<string[]> {
  const cache = esLoader()?.loadCache;
  // A loader's hooks would have to run ahead too.
  if (!cache || nodeOption('--experimental-loader').length > 0) return [];
  const urlsBefore = new Set(asMap(cache).keys());
  const filesBefore = new Set(Object.keys(loader._cache));
  // The new modules must import the same copies that an earlier call has linked.
  for (const linked of waiting.values()) handOver(cache, linked);
  for (const url of urls) {
    if (!(await shouldGoOn())) break;
    if (!cache.get(url)) await linkWithoutRunning(url);
  }

  // Move all that is new from Node's two caches to `waiting`.
  const newFiles = Object.keys(loader._cache).filter((file) => !filesBefore.has(file));
  for (const [url, jobs] of [...asMap(cache)].filter(([url]) => !urlsBefore.has(url))) {
    Map.prototype.delete.call(cache, url);
    const [type, job] = Object.entries(jobs).find(([, each]) => each) ?? [];
    const isOurs = url.includes(encodeURIComponent(STOP));
    if (!type || !job || isOurs) continue;
    const file = fileOf(url);
    const entry = file === undefined || filesBefore.has(file) ? undefined : loader._cache[file];
    waiting.set(url, { job, type, file, entry, imports: Array.from(await job.linked) });
  }
  for (const file of newFiles) delete loader._cache[file];
  return [...newFiles, ...[...waiting.values()].flatMap(({ file }) => file ?? [])];
}

/** Node links a whole graph before it runs the first import, and here that one throws. */
async function linkWithoutRunning(url: string): Promise<void> {
  const asModule = (text: string): string => `data:text/javascript,${encodeURIComponent(text)}`;
  const imports = [asModule(`throw '${STOP}'`), url].map((each) => `import ${JSON.stringify(each)};`);
  await importFromCwd(asModule(`/* ${STOP} */${imports.join('')}`)).catch((error: unknown) => {
    if (error !== STOP) throw error;
  });
}

/** From now on, Node gets a linked module when it looks for one, provided that it would have made the same. */
export function offerLinkedModules(isUnchanged: (file: string) => boolean): void {
  const cache = waiting.size > 0 ? esLoader()?.loadCache : undefined;
  if (!cache) return;
  const get = cache.get.bind(cache);
  cache.get = (url, type = 'javascript'): Job | undefined => {
    const linked = waiting.get(url);
    if (linked) {
      const graph = withImports(linked);
      const isSame = graph.every(
        (each) => each.file === undefined || (isUnchanged(each.file) && fitsRequireCache(each)),
      );
      if (isSame && linked.type === type) for (const each of graph) handOver(cache, each);
      // Node will load its own copy, which the other linked modules would not import.
      else waiting.clear();
    }
    return get(url, type);
  };
  onNewHooks(() => waiting.clear());
}

function withImports(root: Linked): Linked[] {
  const graph = new Set([root]);
  for (const { imports } of graph) {
    for (const linked of imports.flatMap(({ url }) => waiting.get(url) ?? [])) graph.add(linked);
  }
  return [...graph];
}

/** If the program has required the same file, the two can share it only if that has finished loading and is no JSON. */
function fitsRequireCache({ file = '', entry, type }: Linked): boolean {
  const required = entry && loader._cache[file];
  return !required || (required.loaded && type === 'javascript');
}

function handOver(cache: LoadCache, { job, type, file, entry }: Linked): void {
  waiting.delete(job.url);
  cache.set(job.url, type, job);
  if (job.url.startsWith('node:')) return updateBuiltIn(job.url);
  if (!entry || file === undefined) return;
  const required = (loader._cache[file] ??= entry);
  // The program has required this file since it was linked, and the import must give those exports.
  if (required !== entry) Object.assign(entry, { exports: required.exports as unknown, loaded: true });
}

/** The named exports of a built-in module are copied at its first import, and the program may have patched it by now. */
function updateBuiltIn(url: string): void {
  type Realm = { BuiltinModule: { map: Map<string, { syncExports(): void }> } };
  internals()?.<Realm>('internal/bootstrap/realm').BuiltinModule.map.get(url.slice('node:'.length))?.syncExports();
}

const hookListeners: (() => void)[] = [];

/** A hook must see every module that loads after it was registered, so `drop` must forget those loaded ahead. */
export function onNewHooks(drop: () => void): void {
  hookListeners.push(drop);
}

/** Call this before any package runs, because one may keep the functions. */
export function watchForHooks(): void {
  for (const name of ['register', 'registerHooks']) {
    const register = Reflect.get(Module, name) as ((...args: unknown[]) => unknown) | undefined;
    if (!register) continue;
    Reflect.set(Module, name, (...args: unknown[]) => {
      for (const drop of hookListeners) drop();
      return register(...args);
    });
  }
  Module.syncBuiltinESMExports();
}
