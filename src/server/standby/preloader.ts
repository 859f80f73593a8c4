/** Loads packages in a standby process, and watches each one to learn whether loading it early could be noticed. */
import fs from 'node:fs';
import Module, { isBuiltin } from 'node:module';
import { basename, dirname, join } from 'node:path';
import timers from 'node:timers';
import { types } from 'node:util';
import { reachable } from '../../graph/walk';
import { cached, cachedFiles, uncache } from '../../loader/cache';
import { resolveFile } from '../../loader/node';
import { aroundModuleCode, aroundRequires } from '../../loader/wrappers';
import { packageOf } from '../package-name';
import type { PackageEntry } from '../protocol';
import { type Guards, installGuards } from './guards';
import { canPreload } from './packages';
import { type Patch, PropertySnapshot, snapshotBuiltIns, snapshotLoader } from './properties';

// Saved before the guards replace them.
const { readFileSync, statSync } = fs;
const { setImmediate } = timers;

/** Code that asks which module is main, or who required it, would get the standby's answer and keep it. */
const USES_MODULE_TREE = /\b(?:require\.(?:main|cache|extensions)|process\.mainModule|module\.parent)\b/;
/** These only test whether the file is the main script. */
const IS_MAIN_TEST = /require\.main\s*[!=]==?\s*module\b|\bmodule\s*[!=]==?\s*require\.main|!module\.parent\b(?!\.)/g;
const COMMENT_LINE = /^\s*(?:\/\/|\/?\*).*/gm;

export interface PreloadedPackage {
  folder: string;
  /** The text of its files. V8 keeps these strings anyway. */
  sources: string[];
  /** The variables of `process.env` that it read while it loaded, and whether it listed them all. */
  envReads: Set<string>;
  listsEnv: boolean;
  /** The files of other packages that it required. */
  dependencies: Set<string>;
  /** What it changed in their exports, as moment-timezone does in moment's. This is undone until the app requires it. */
  patches: Patch[];
  /** The packages whose patches were on the exports that it got. */
  sawPatchesOf: Set<PreloadedPackage>;
}

export interface Preloaded {
  guards: Guards;
  /** By file. */
  modules: Map<string, NodeJS.Module>;
  /** By folder. */
  packages: ReadonlyMap<string, PreloadedPackage>;
  /** By file, the exports that one package got from another. */
  sharedExports: ReadonlyMap<string, PropertySnapshot>;
  /** All the packages' patches, oldest first. */
  patches: Patch[];
}

export class Preloader {
  private readonly packages = new Map<string, PreloadedPackage>();
  /** By folder, what packages did that the app could notice. If there are any, this process is unusable. */
  readonly rejected = new Map<string, string>();
  private readonly skip: ReadonlySet<string>;
  private readonly entries: PackageEntry[];
  private readonly usedByApp: ReadonlySet<string | undefined>;
  private readonly loadedBefore = new Set(cachedFiles());
  private readonly stamps = new Map<string, number | undefined>();
  /** The packages that are loading, innermost last, each with the exports that it got from other packages. */
  private readonly loading: { pkg: PreloadedPackage; received: PropertySnapshot[] }[] = [];
  /** The package that was loaded last. Its promises and ticks run after it has left `loading`. */
  private latest: PreloadedPackage | undefined;
  /** Each patch to a package's exports, oldest first, with the package that made it. */
  private readonly patches = new Map<Patch, PreloadedPackage>();
  private readonly guards: Guards;
  private builtIns: PropertySnapshot[];
  private isWatching = true;

  constructor(entries: PackageEntry[], skip: string[]) {
    this.entries = entries;
    this.skip = new Set(skip);
    this.usedByApp = new Set(entries.filter(({ byApp }) => byApp).map(({ file }) => packageOf(file)));
    aroundRequires((specifier, parent, proceed) =>
      this.isWatching ? this.onRequire(specifier, parent, proceed) : proceed(),
    );
    aroundModuleCode((file, source, run) => (this.isWatching && this.onSource(file, source), run()));
    this.guards = installGuards({
      onAction: (name) => this.current && this.forbid(this.current, `it uses ${name}`),
      onEnvRead: (name) => {
        if (name !== undefined) this.current?.envReads.add(name);
        else if (this.current) this.current.listsEnv = true;
      },
    });
    this.builtIns = [snapshotBuiltIns(), snapshotLoader()];
  }

  /** Loads one entry in each turn, so that the process can be put to use before all have loaded. */
  async load(): Promise<void> {
    const parent = new Module(__filename);
    for (const { file } of this.entries) {
      const folder = packageOf(file);
      if (!this.isWatching) return;
      if (!folder || cached(file) || this.skip.has(folder) || this.rejected.has(folder)) continue;
      if (!canPreload(file) || stampOf(file) === undefined || this.isPlugin(file, folder)) continue;
      try {
        parent.require(file);
      } catch {
        this.reject(this.packageAt(folder), 'it threw');
      }
      await new Promise((resolve) => setImmediate(resolve));
      if (this.isWatching) this.checkBuiltIns();
      this.latest = undefined;
    }
  }

  /** The packages that the next standby must leave to the app: the rejected ones, and all that depend on them. */
  packagesToSkip(): string[] {
    const dependents = (folder: string): string[] =>
      [...this.packages.values()]
        .filter(({ dependencies }) => [...dependencies].some((file) => packageOf(file) === folder))
        .map((pkg) => pkg.folder);
    return [...reachable([...this.rejected.keys()], dependents)];
  }

  hasChangedFiles(): boolean {
    for (const [file, stamp] of this.stamps) if (stampOf(file) !== stamp) return true;
    return false;
  }

  /** Stops watching, and takes the preloaded modules out of `require.cache`. */
  finish(): Preloaded {
    this.isWatching = false;
    this.latest = undefined;
    this.builtIns = [];
    this.guards.remove();
    for (const [patch, pkg] of [...this.patches].reverse()) {
      if (!patch.undo()) this.reject(pkg, `it patches another package for good: ${patch.key}`);
    }
    const shared = new Set([...this.packages.values()].flatMap(({ dependencies }) => [...dependencies]));
    const sharedExports = new Map(
      [...shared].map((file) => [file, new PropertySnapshot().add(cached(file)?.exports, 1)]),
    );
    const modules = new Map<string, NodeJS.Module>();
    for (const file of this.stamps.keys()) {
      const entry = cached(file);
      if (entry) modules.set(file, entry);
      uncache(file, entry);
    }
    return { guards: this.guards, modules, packages: this.packages, sharedExports, patches: [...this.patches.keys()] };
  }

  private get current(): PreloadedPackage | undefined {
    return this.loading.at(-1)?.pkg ?? this.latest;
  }

  private packageAt(folder: string): PreloadedPackage {
    let pkg = this.packages.get(folder);
    if (!pkg) {
      pkg = {
        folder,
        sources: [],
        envReads: new Set(['TZ']),
        listsEnv: false,
        dependencies: new Set(),
        patches: [],
        sawPatchesOf: new Set(),
      };
      this.packages.set(folder, pkg);
      this.stamps.set(join(folder, 'package.json'), stampOf(join(folder, 'package.json')));
    }
    return pkg;
  }

  private onRequire(specifier: string, parent: NodeJS.Module | null | undefined, proceed: () => unknown): unknown {
    const file = isBuiltin(specifier) ? undefined : resolveFile(specifier, parent);
    const requirer = this.loading.at(-1);
    const folder = packageOf(file);
    if (file === undefined) return proceed();
    if (!folder || !canPreload(file) || this.skip.has(folder) || this.rejected.has(folder)) {
      if (this.current) this.forbid(this.current, `it requires ${file}`);
      return proceed();
    }
    if (!this.stamps.has(file) && !this.loadedBefore.has(file)) this.stamps.set(file, stampOf(file));
    const pkg = this.packageAt(folder);
    if (pkg === requirer?.pkg) return this.checkExports(pkg, proceed());

    requirer?.pkg.dependencies.add(file);
    if (requirer && this.usedByApp.has(folder) && !dependsOn(requirer.pkg.folder, folder))
      this.forbid(requirer.pkg, `it is a plugin for ${folder}`);
    const exports = cached(file) ? proceed() : this.loadPackage(pkg, proceed);
    if (requirer) requirer.received.push(this.receive(requirer.pkg, exports));
    return exports;
  }

  private receive(pkg: PreloadedPackage, exports: unknown): PropertySnapshot {
    const snapshot = new PropertySnapshot().add(exports, 1);
    for (const [patch, patcher] of this.patches) if (snapshot.has(patch.object)) pkg.sawPatchesOf.add(patcher);
    return snapshot;
  }

  private loadPackage(pkg: PreloadedPackage, proceed: () => unknown): unknown {
    this.checkBuiltIns();
    this.loading.push({ pkg, received: [] });
    try {
      return this.checkExports(pkg, proceed());
    } finally {
      this.checkBuiltIns();
      this.recordPatches();
      this.loading.pop();
      this.latest = pkg;
    }
  }

  private onSource(file: string, source: string): void {
    const pkg = this.packages.get(packageOf(file) ?? '');
    pkg?.sources.push(source);
    if (
      pkg &&
      USES_MODULE_TREE.test(source) &&
      USES_MODULE_TREE.test(source.replace(COMMENT_LINE, '').replace(IS_MAIN_TEST, ''))
    )
      this.forbid(pkg, `${file} looks at other modules`);
  }

  private checkExports(pkg: PreloadedPackage, exports: unknown): unknown {
    if (types.isModuleNamespaceObject(exports)) this.reject(pkg, 'Node cannot forget an ES module');
    return exports;
  }

  private checkBuiltIns(): void {
    const [patch] = this.builtIns.flatMap((snapshot) => snapshot.patches());
    if (!patch) return;
    if (this.current) this.reject(this.current, `it patches ${patch.owner ?? 'a built-in'}: ${patch.key}`);
    this.builtIns = [snapshotBuiltIns(), snapshotLoader()];
  }

  private recordPatches(): void {
    const { pkg, received = [] } = this.loading.at(-1) ?? {};
    if (!pkg) return;
    for (const patch of received.flatMap((snapshot) => snapshot.patches())) {
      // Several snapshots can show one patch, and it may be the work of a package that this one required.
      const isSame = ({ object, key, value }: Patch): boolean =>
        object === patch.object && key === patch.key && value === patch.value;
      if ([...this.patches.keys()].some(isSame)) continue;
      pkg.patches.push(patch);
      this.patches.set(patch, pkg);
    }
  }

  /**
   * Whether `file` is an optional part of a package that has loaded already, as `moment/locale/fr` is. Such a
   * file may change the package's private state, which would still show if the app no longer required it.
   */
  private isPlugin(file: string, folder: string): boolean {
    return this.entries.some((entry) => entry.file !== file && packageOf(entry.file) === folder && cached(entry.file));
  }

  private reject({ folder }: PreloadedPackage, why: string): void {
    if (!this.rejected.has(folder)) this.rejected.set(folder, why);
  }

  private forbid(pkg: PreloadedPackage, why: string): never {
    this.reject(pkg, why);
    throw new Error(`relmod cannot preload ${pkg.folder}, because ${why}`);
  }
}

function stampOf(file: string): number | undefined {
  try {
    return statSync(file).ctimeMs;
  } catch {
    return undefined;
  }
}

/** A package that requires another without listing it in `dependencies` expects to share the app's copy, and extend it. */
function dependsOn(folder: string, other: string): boolean {
  const scope = basename(dirname(other));
  const name = scope.startsWith('@') ? `${scope}/${basename(other)}` : basename(other);
  try {
    const manifest = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) as Record<string, object>;
    return name in { ...manifest.dependencies, ...manifest.optionalDependencies };
  } catch {
    return false;
  }
}
