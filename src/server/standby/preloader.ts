/** Loads packages in a standby process, and watches each one to learn whether loading it early could be noticed. */
import fs from 'node:fs';
import Module, { isBuiltin } from 'node:module';
import { join } from 'node:path';
import timers from 'node:timers';
import { types } from 'node:util';
import { memoize } from '../../common/memoize';
import { reachable } from '../../graph/walk';
import { cached, cachedFiles, uncache } from '../../loader/cache';
import { resolveFile } from '../../loader/node';
import { aroundModuleCode, aroundRequires } from '../../loader/wrappers';
import { withoutCommentLines } from '../../parse/text';
import { packageOf } from '../package-name';
import type { PackageEntry } from '../protocol';
import { applyEnvChanges } from './app-env';
import { type Guards, installGuards } from './guards';
import { canPreload } from './packages';
import { PatchRecorder } from './patch-recorder';
import { isPluginByExports, isPluginByName } from './plugins';
import type { PackageLoad, Preloaded } from './preloaded';
import { PropertySnapshot } from './properties';

// Saved before the guards replace them.
const { statSync } = fs;
const { setImmediate } = timers;

/** Code that asks which module is main, or who required it, would get the standby's answer and keep it. */
const USES_MODULE_TREE = /\b(?:require\.(?:main|cache|extensions)|process\.mainModule|module\.parent)\b/;
/** These only test whether the file is the main script. */
const IS_MAIN_TEST = /require\.main\s*[!=]==?\s*module\b|\bmodule\s*[!=]==?\s*require\.main|!module\.parent\b(?!\.)/g;
/** Node's own functions, such as `os.tmpdir()` and `new Date()`, read these without going through `process.env`. */
const READ_BY_NODE = ['TZ', 'TMPDIR', 'TMP', 'TEMP', 'HOME', 'USERPROFILE'];

export class Preloader {
  /** By folder, what packages did that the app could notice. If there are any, this process is unusable. */
  readonly rejected = new Map<string, string>();
  private readonly skip: ReadonlySet<string>;
  private readonly entries: PackageEntry[];
  private readonly usedByApp: ReadonlySet<string | undefined>;
  private readonly loadedBefore = new Set(cachedFiles());
  private readonly stamps = new Map<string, number | undefined>();
  /** For each file, the load that it was part of. */
  private readonly loads = new Map<string, PackageLoad>();
  private readonly sourcesOf = memoize((): string[] => []);
  /** The loads that are under way, innermost last. */
  private readonly loading: PackageLoad[] = [];
  /** The load that ended last. Its promises and ticks run after it has left `loading`. */
  private latest: PackageLoad | undefined;
  private env = applyEnvChanges({});
  private readonly guards: Guards;
  /** Unset once the preloading has finished. */
  private patches: PatchRecorder | undefined;

  constructor(entries: PackageEntry[], skip: string[]) {
    this.entries = entries;
    this.skip = new Set(skip);
    this.usedByApp = new Set(entries.filter(({ byApp }) => byApp).map(({ file }) => packageOf(file)));
    aroundRequires((specifier, parent, proceed) =>
      this.patches ? this.onRequire(specifier, parent, proceed) : proceed(),
    );
    aroundModuleCode((file, source, run) => (this.patches && this.onSource(file, source), run()));
    this.guards = installGuards({
      onAction: (name) => this.current && this.forbid(this.current, `it uses ${name}`),
      onEnvRead: (name) => {
        if (name !== undefined) this.current?.envReads.add(name);
        else if (this.current) this.current.listsEnv = true;
      },
    });
    this.patches = new PatchRecorder(({ folder }, why) => this.reject(folder, why));
  }

  /** Loads one entry in each turn, so that the process can be put to use before all have loaded. */
  async load(): Promise<void> {
    const parent = new Module(__filename);
    for (const { file, env } of this.entries) {
      const folder = packageOf(file);
      if (!this.patches) return;
      if (env) this.env = applyEnvChanges(env);
      if (!folder || cached(file) || this.skip.has(folder) || this.rejected.has(folder)) continue;
      if (!canPreload(file) || stampOf(file) === undefined || this.isOptionalPart(file, folder)) continue;
      try {
        parent.require(file);
      } catch {
        this.reject(folder, 'it threw');
      }
      await new Promise((resolve) => setImmediate(resolve));
      this.patches?.recordBuiltIns(this.latest);
      this.latest = undefined;
    }
  }

  /** The packages that the next standby must leave to the app: the rejected ones, and all that depend on them. */
  packagesToSkip(): string[] {
    const loads = [...new Set(this.loads.values())];
    const dependents = (folder: string): string[] =>
      loads
        .filter(({ dependencies }) => [...dependencies].some((file) => packageOf(file) === folder))
        .map((load) => load.folder);
    return [...reachable(this.rejected.keys(), dependents)];
  }

  hasChangedFiles(): boolean {
    for (const [file, stamp] of this.stamps) if (stampOf(file) !== stamp) return true;
    return false;
  }

  /** Stops watching, undoes the packages' patches, and takes their modules out of `require.cache`. */
  finish(): Preloaded {
    this.patches?.recordBuiltIns(this.latest);
    const patches = this.patches?.undoAll((file) => this.loads.get(file)) ?? [];
    this.patches = this.latest = undefined;
    this.guards.remove();
    applyEnvChanges({});
    const shared = new Set([...new Set(this.loads.values())].flatMap(({ dependencies }) => [...dependencies]));
    const sharedExports = new Map(
      [...shared].map((file) => [file, new PropertySnapshot().add(cached(file)?.exports, 1)]),
    );
    const modules: Preloaded['modules'] = new Map();
    for (const [file, load] of this.loads) {
      const module = cached(file);
      if (module) modules.set(file, { module, load });
      uncache(file, module);
    }
    return { guards: this.guards, modules, sharedExports, patches };
  }

  private get current(): PackageLoad | undefined {
    return this.loading.at(-1) ?? this.latest;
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
    if (folder === requirer?.folder) return this.loadFile(file, requirer, proceed);

    requirer?.dependencies.add(file);
    if (requirer && this.usedByApp.has(folder) && isPluginByName(requirer.folder, folder))
      this.forbid(requirer, `it is a plugin for ${folder}`);
    const exports = cached(file) ? proceed() : this.loadPackage(file, folder, proceed);
    if (requirer) this.patches?.watchExports(requirer, exports);
    return exports;
  }

  private loadPackage(file: string, folder: string, proceed: () => unknown): unknown {
    const load: PackageLoad = {
      file,
      folder,
      sources: this.sourcesOf(folder),
      env: this.env,
      envReads: new Set(READ_BY_NODE),
      listsEnv: false,
      dependencies: new Set(),
      patches: [],
      sawOnBuiltIns: [],
      sawOnExports: new Set(),
    };
    this.addStamp(join(folder, 'package.json'));
    this.patches?.recordBuiltIns(this.current);
    this.loading.push(load);
    try {
      const exports = this.loadFile(file, load, proceed);
      const host = [...load.dependencies].find(
        (each) => this.usedByApp.has(packageOf(each)) && isPluginByExports(exports, each),
      );
      if (host) this.reject(folder, `it is a plugin for ${packageOf(host)}`);
      return exports;
    } finally {
      this.patches?.recordAll(load);
      this.latest = this.loading.pop();
    }
  }

  private loadFile(file: string, load: PackageLoad, proceed: () => unknown): unknown {
    if (!this.loads.has(file) && !this.loadedBefore.has(file)) {
      this.addStamp(file);
      this.loads.set(file, load);
    }
    const exports = proceed();
    if (types.isModuleNamespaceObject(exports)) this.reject(load.folder, 'Node cannot forget an ES module');
    return exports;
  }

  private addStamp(file: string): void {
    if (!this.stamps.has(file)) this.stamps.set(file, stampOf(file));
  }

  private onSource(file: string, source: string): void {
    const load = this.loads.get(file);
    load?.sources.push(source);
    if (
      load &&
      USES_MODULE_TREE.test(source) &&
      USES_MODULE_TREE.test(withoutCommentLines(source).replace(IS_MAIN_TEST, ''))
    )
      this.forbid(load, `${file} looks at other modules`);
  }

  /**
   * Whether `file` is an optional part of a package that has loaded already, as `moment/locale/fr` is. Such a
   * file may change the package's private state, which would still show if the app no longer required it.
   */
  private isOptionalPart(file: string, folder: string): boolean {
    return this.entries.some(
      (entry) =>
        entry.file !== file && entry.file.startsWith(folder) && packageOf(entry.file) === folder && cached(entry.file),
    );
  }

  private reject(folder: string, why: string): void {
    if (!this.rejected.has(folder)) this.rejected.set(folder, why);
  }

  private forbid({ folder }: PackageLoad, why: string): never {
    this.reject(folder, why);
    throw new Error(`relmod cannot preload ${folder}, because ${why}`);
  }
}

function stampOf(file: string): number | undefined {
  try {
    return statSync(file).ctimeMs;
  } catch {
    return undefined;
  }
}
