/**
 * Gives the app a preloaded package when it requires it, if loading the package now would have given the same result.
 * If not, Node loads it as usual. Until then, a preloaded package is not in `require.cache` or anyone's `children`.
 */
import Module, { isBuiltin } from 'node:module';
import { memoize } from '../../common/memoize';
import { trace } from '../../common/trace';
import { patch } from '../../effects/patch';
import { cached, childModules, recache } from '../../loader/cache';
import { isPending, runPending } from '../../loader/esm';
import { type Parent, resolveFile } from '../../loader/node';
import { aroundRequires } from '../../loader/wrappers';
import { isPath } from '../../resolve/resolution';
import { packageOf } from '../package-name';
import type { Preloaded, PreloadedPackage } from './preloader';
import { type Patch, type PropertySnapshot, snapshotBuiltIns, snapshotLoader } from './properties';

/** A hook for an extension such as `.ts` does not change how a package's files load. */
const OTHER_EXTENSION = /^\.(?!(c?js|json|node)$)/;

export class Adopter {
  /** The preloaded modules that the app has not required yet, by file. */
  private readonly waiting: Map<string, NodeJS.Module>;
  private readonly preloaded: ReadonlySet<string>;
  private readonly packages: ReadonlyMap<string, PreloadedPackage>;
  /** The exports that packages got from each other, as they were before the app ran. */
  private readonly sharedExports: ReadonlyMap<string, PropertySnapshot>;
  /** The patches of the packages that the app has not required yet, oldest first. */
  private undone: Patch[];
  private readonly env: NodeJS.ProcessEnv = { ...process.env };
  private readonly cwd = process.cwd();
  private readonly builtIns: PropertySnapshot;
  private readonly loader: PropertySnapshot;

  /** Create it after relmod's own patches, and before any of the app's code runs. */
  constructor({ modules, packages, sharedExports, patches, guards }: Preloaded) {
    guards.retarget();
    this.undone = patches;
    this.sharedExports = sharedExports;
    this.waiting = modules;
    this.preloaded = new Set(modules.keys());
    this.packages = packages;
    aroundRequires((specifier, parent, proceed) => {
      if (this.preloaded.size > 0 && !isBuiltin(specifier)) this.onRequire(specifier, parent);
      return proceed();
    });
    patch(Module, 'registerHooks', (proceed) => (modules.clear(), proceed()));
    this.builtIns = snapshotBuiltIns();
    this.loader = snapshotLoader();
  }

  private onRequire(specifier: string, parent: Parent): void {
    // Asking Node about the project's own files would fill its caches before the engine has had its say.
    if (isPath(specifier) && !packageOf(parent?.filename) && !specifier.includes('node_modules')) return;
    const file = resolveFile(specifier, parent);
    if (file === undefined || !this.preloaded.has(file)) return;
    const root = this.waiting.get(file);
    if (root) this.tryToAdopt(root, parent);
    // Node remembers resolving this in the standby, and would take the ES module loader's empty entry for a cycle.
    if (parent && isPending(cached(file))) runPending(file);
  }

  private tryToAdopt(root: NodeJS.Module, parent: Parent): void {
    // A hook on the loader, such as a tracer's, expects to see every file load.
    if (this.loader.patches().some(({ key }) => !OTHER_EXTENSION.test(key)) || process.cwd() !== this.cwd) {
      trace?.('standby: the app has hooked into require or changed its folder, so it loads the other packages itself');
      return this.waiting.clear();
    }
    const modules = new Map<NodeJS.Module, Parent>();
    const obstacle = this.collect(root, parent, modules);
    if (obstacle) return this.discard(root, obstacle);
    const folders = new Set([...modules.keys()].map(({ filename }) => packageOf(filename)));
    const packages = [...this.packages.values()].filter(({ folder }) => folders.has(folder));
    const difference = this.findDifference(packages);
    if (difference) return this.discard(root, difference);
    for (const [module, firstParent] of modules) this.adopt(module, firstParent);
    for (const patch of this.undone.filter((each) => packages.some(({ patches }) => patches.includes(each))))
      patch.redo();
    this.undone = this.undone.filter((each) => !packages.some(({ patches }) => patches.includes(each)));
  }

  /** Lists `module` and what it loaded, in the order of a cold start. Returns the reason if one cannot be used. */
  private collect(module: NodeJS.Module, parent: Parent, modules: Map<NodeJS.Module, Parent>): string | undefined {
    const { filename } = module;
    const entry = cached(filename);
    if (modules.has(module) || entry === module) return undefined;
    if (this.waiting.get(filename) !== module)
      return entry?.exports === module.exports ? undefined : `${filename} has to load again`;
    if (entry && entry.loaded !== false) return `${filename} is in require.cache already`;
    modules.set(module, parent);
    for (const child of childModules(module)) {
      const obstacle = this.collect(child, module, modules);
      if (obstacle) return obstacle;
    }
    return undefined;
  }

  /** Looks for something that the app has changed, and that one of these modules may have used as it loaded. */
  private findDifference(packages: PreloadedPackage[]): string | undefined {
    const now = { ...process.env };
    const variables = Object.keys({ ...this.env, ...now }).filter((name) => now[name] !== this.env[name]);
    const builtInPatches = this.builtIns.patches();
    const exportPatches = memoize((file) =>
      this.waiting.has(file) ? [] : (this.sharedExports.get(file)?.patches() ?? []),
    );
    const isMissing = (patcher: PreloadedPackage): boolean =>
      !packages.includes(patcher) && patcher.patches.some((each) => this.undone.includes(each));
    for (const pkg of packages) {
      const variable = variables.find((name) => this.mayHaveRead(pkg, name));
      const patches = [...builtInPatches, ...[...pkg.dependencies].flatMap((file) => exportPatches(file))];
      const used =
        variable ??
        [...pkg.sawPatchesOf].find(isMissing)?.folder ??
        patches.find((each) => mayHaveUsed(pkg, each))?.key;
      if (used === undefined) continue;
      this.forget(pkg.folder);
      return `${pkg.folder} may use ${used}, which has changed`;
    }
    return undefined;
  }

  /** A package that lists the variables either copies them all, or looks for a prefix that is in its source. */
  private mayHaveRead({ envReads, listsEnv, sources }: PreloadedPackage, name: string): boolean {
    if (envReads.has(name) || !listsEnv) return envReads.has(name);
    if (Object.keys(this.env).every((each) => envReads.has(each))) return true;
    const prefix = new RegExp(`["'\`/^(|]${escape(name.replace(/(?<=.)_.*/, ''))}`, 'i');
    return sources.some((source) => prefix.test(source));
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

  private discard(root: NodeJS.Module, why: string): void {
    trace?.(`standby: loading ${root.filename} again, because ${why}`);
    this.forget(packageOf(root.filename));
  }

  /** A package's files set each other up, so none of them is used once one has to load again. */
  private forget(folder: string | undefined): void {
    for (const file of this.waiting.keys())
      if (file.startsWith(folder ?? '') && packageOf(file) === folder) this.waiting.delete(file);
  }
}

/** Whether one of the package's files names both the patched object and the property. */
function mayHaveUsed({ sources }: PreloadedPackage, { owner, key }: Patch): boolean {
  const words = [/^\d+$/.test(key) ? undefined : key, owner].flatMap((word) =>
    word ? new RegExp(`(?<![\\w$])${escape(word)}(?![\\w$])`) : [],
  );
  return sources.some((source) => words.every((word) => word.test(source)));
}

function escape(text: string): string {
  return text.replace(/[^\w]/g, '\\$&');
}
