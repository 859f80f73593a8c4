/**
 * Gives the app a preloaded package when it requires it, if loading the package now would have given the same result.
 * If not, Node loads it as usual. Until then, a preloaded package is not in `require.cache` or anyone's `children`.
 */
import Module, { isBuiltin } from 'node:module';
import { trace } from '../../common/trace';
import { patch } from '../../effects/patch';
import { cached, childModules, recache } from '../../loader/cache';
import { isPending, runPending } from '../../loader/esm';
import { type Parent, resolveFile } from '../../loader/node';
import { hasStockResolver } from '../../loader/resolver/resolve-filename';
import { aroundRequires } from '../../loader/wrappers';
import { isPath } from '../../resolve/resolution';
import { packageOf } from '../package-name';
import { ignoreGlobal } from '../shared-state/globals';
import { differenceFinder } from './differences';
import type { PackageLoad, Preloaded } from './preloaded';
import { type Patch, snapshotBuiltIns, snapshotLoader } from './properties';

/** A hook for an extension such as `.ts` does not change how a package's files load. */
const OTHER_EXTENSION = /^\.(?!(c?js|json|node)$)/;

/** The modules that one `require` would load, in the order of a cold start, each with its parent. */
type Batch = Map<NodeJS.Module, Parent>;

/** Call after relmod's own patches, and before any of the app's code runs. */
export function adoptOnRequire(preloaded: Preloaded): void {
  preloaded.guards.retarget();
  new Adopter(preloaded).hookIntoRequire();
}

class Adopter {
  private readonly preloaded: Preloaded;
  /** The preloaded files that the app has not required yet, and can still be given. */
  private readonly waiting: Set<string>;
  /** The patches of the packages that the app has not required yet, oldest first. */
  private readonly undone: Set<Patch>;
  private readonly cwd = process.cwd();
  private readonly builtIns = snapshotBuiltIns();
  private readonly loader = snapshotLoader();

  constructor(preloaded: Preloaded) {
    this.preloaded = preloaded;
    this.waiting = new Set(preloaded.modules.keys());
    this.undone = new Set(preloaded.patches);
  }

  hookIntoRequire(): void {
    aroundRequires((specifier, parent, proceed) => {
      if (this.preloaded.modules.size > 0 && !isBuiltin(specifier)) this.onRequire(specifier, parent);
      return proceed();
    });
    patch(Module, 'registerHooks', (proceed) => (this.waiting.clear(), proceed()));
    // Those two patches are our own.
    this.loader.takePatches();
  }

  private onRequire(specifier: string, parent: Parent): void {
    // Asking Node about the project's own files would fill its caches before the engine has had its say.
    if (isPath(specifier) && !packageOf(parent?.filename) && !specifier.includes('node_modules')) return;
    const file = resolveFile(specifier, parent) ?? '';
    const module = this.preloaded.modules.get(file)?.module;
    if (!module) return;
    if (this.waiting.has(file)) this.tryToAdopt(module, parent);
    // Node remembers resolving this in the standby, and would take the ES module loader's empty entry for a cycle.
    if (parent && isPending(cached(file))) runPending(file);
  }

  private tryToAdopt(root: NodeJS.Module, parent: Parent): void {
    // A hook on the loader, such as a tracer's, expects to see every file load.
    const hook = this.loader.patches().find(isHookOnPackages);
    if (hook || process.cwd() !== this.cwd) {
      const change = hook ? `hooked into require (${hook.key})` : 'changed its folder';
      trace?.(`standby: the app has ${change}, so it loads the other packages itself`);
      return this.waiting.clear();
    }
    const batch: Batch = new Map();
    const obstacle = this.collect(root, parent, batch);
    const files = new Set([...batch.keys()].map(({ filename }) => filename));
    const loads = new Set([...files].flatMap((file) => this.preloaded.modules.get(file)?.load ?? []));
    const patches = new Set([...loads].flatMap((load) => load.patches).filter((each) => this.undone.has(each)));
    const reason = obstacle ?? this.findConflict(loads, files, patches) ?? this.findDifference(loads, patches);
    if (reason) {
      trace?.(`standby: loading ${root.filename} again, because ${reason}`);
      return this.forget(packageOf(root.filename));
    }
    for (const [module, firstParent] of batch) this.adopt(module, firstParent);
    for (const each of this.undone) if (patches.has(each)) this.redo(each);
  }

  private redo(undone: Patch): void {
    this.undone.delete(undone);
    undone.redo();
    if (undone.object === globalThis) ignoreGlobal(undone.key);
  }

  /** Adds `module` and what it loaded to `batch`. Returns the reason if one of them cannot be used. */
  private collect(module: NodeJS.Module, parent: Parent, batch: Batch): string | undefined {
    const { filename } = module;
    const entry = cached(filename);
    if (batch.has(module) || entry === module) return undefined;
    if (!this.waiting.has(filename))
      return entry?.exports === module.exports ? undefined : `${filename} has to load again`;
    if (entry && entry.loaded !== false) return `${filename} is in require.cache already`;
    batch.set(module, parent);
    for (const child of childModules(module)) {
      const obstacle = this.collect(child, module, batch);
      if (obstacle) return obstacle;
    }
    return undefined;
  }

  /** Returns why the preloaded `files` with their `patches` would differ from loading those files now, if they would. */
  private findConflict(loads: Set<PackageLoad>, files: Set<string>, patches: Set<Patch>): string | undefined {
    const inPart = [...loads].find(
      ({ file }) => !files.has(file) && cached(file) !== this.preloaded.modules.get(file)?.module,
    );
    if (inPart) return `it was loaded by ${inPart.file}, which is not required now`;
    const replaced = [...patches].find(
      (each) =>
        !each.isInPlace() &&
        !Object.is(each.current(), this.preloaded.guards.unwrap(each.oldValue)) &&
        ![...patches].some((other) => other.object === each.object && other.value === each.oldValue),
    );
    return replaced && `it patches ${replaced.key}, which has changed`;
  }

  /** Looks for something that has changed since the preloading, and that one of these loads may have used. */
  private findDifference(loads: Set<PackageLoad>, patches: Set<Patch>): string | undefined {
    const differenceFor = differenceFinder({
      builtInPatches: this.builtIns.patches(),
      exportPatches: (file) =>
        this.waiting.has(file) ? [] : (this.preloaded.sharedExports.get(file)?.patches() ?? []),
      isUndone: (each) => this.undone.has(each) && !patches.has(each),
    });
    for (const load of loads) {
      const used = differenceFor(load);
      if (used === undefined) continue;
      this.forget(load.folder);
      return `${load.folder} may use ${used}, which has changed`;
    }
    return undefined;
  }

  private adopt(module: NodeJS.Module, parent: Parent): void {
    const { filename } = module;
    this.waiting.delete(filename);
    module.parent = parent;
    // The ES module loader puts an empty module in the cache, and reads the exports from that one.
    const placeholder = cached(filename);
    if (placeholder) Object.assign(placeholder, { exports: module.exports, children: module.children, loaded: true });
    else recache(filename, module);
  }

  /** A package's files set each other up, so none of them is used once one has to load again. */
  private forget(folder: string | undefined): void {
    for (const file of this.waiting)
      if (this.preloaded.modules.get(file)?.load.folder === folder) this.waiting.delete(file);
  }
}

/** The engine adds its own hook on the resolver at the first request. */
function isHookOnPackages({ key }: Patch): boolean {
  return /resolveFilename$/.test(key) ? !hasStockResolver() : !OTHER_EXTENSION.test(key);
}
