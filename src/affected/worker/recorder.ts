/** Records what each spec and module requires, reads and runs, and tells the command what is being written. */
import { isBuiltin } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, isAbsolute, join, resolve, sep } from 'node:path';
import { memoize } from '../../common/memoize';
import { projectRoot } from '../../common/options';
import { isInside } from '../../common/paths';
import { observeSpawns } from '../../effects/spawns';
import { stackScripts } from '../../files/call-stack';
import { walkFolders } from '../../files/folders';
import { type Access, type AccessKind, observeFs } from '../../files/observer';
import { kindOnDisk, statOf } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { importedFiles } from '../../loader/ahead/es-modules';
import { cached } from '../../loader/cache';
import { tryResolve } from '../../loader/detached-module';
import type { Parent } from '../../loader/node';
import { aroundModuleCode, aroundRequires } from '../../loader/wrappers';
import { isScript } from '../../parse/hints';
import type { Channel } from '../../process/channel';
import { declaresGlobalTypes } from './global-types';
import { type Marks, addMarks, codeHash, enableMarks, takeExecuted } from './marks';
import { projectMocha } from './project-mocha';
import { type Message, type Report, type RunRequest, type Usage, EVERY_RUN, isWithin } from './protocol';

/** Tests of error handling ask for longer paths than any file has. */
const MAX_PATH_LENGTH = 4096;

export class Recorder {
  private isOn = false;
  private readonly channel: Channel<Report, Message>;
  /** c8 needs the code as it is on disk. */
  private readonly canMark = !process.env.NODE_V8_COVERAGE;
  /** These three are by dependent, as in `Usage`. */
  private readonly required = memoize(() => new Set<string>());
  private readonly read = memoize(() => new Set<string>());
  private readonly executed = memoize(() => new Set<string>());
  private readonly spawners = new Set<string>();
  private readonly written = new Set<string>();
  private readonly temporaryFolder = tmpdir();
  private startedAt = 0;
  /** Set once the command has said what to run. */
  private request: RunRequest | undefined;
  /** The spec that is loading or running. */
  private spec = EVERY_RUN;
  /** The project's modules whose top-level code is running, outermost first. */
  private readonly loading: string[] = [];
  /** Node or a compiler is looking for a module, or reading it. */
  private isInLoader = false;

  /** Some packages copy the functions of `fs` as they load, so create this before any does. */
  constructor(channel: Channel<Report, Message>) {
    this.channel = channel;
    if (this.canMark) enableMarks();
    observeFs({ wants: (path, kind) => this.wants(path, kind), onAccess: (access) => this.onAccess(access) });
    observeSpawns(({ isForHooks }) => {
      // Loader hooks, and a compiler's process, are given the file that is being loaded.
      if (this.isOn && !this.isInLoader && !isForHooks) for (const user of this.users) this.spawners.add(user);
    });
  }

  /** Call this before any of the project's code runs. */
  start(): void {
    this.startedAt = Date.now();
    this.isOn = true;
    aroundRequires((specifier, parent, proceed) =>
      this.runIn('loader', () => {
        if (!isBuiltin(specifier)) this.onRequire(specifier, parent);
        return proceed();
      }),
    );
    aroundModuleCode((file, code, run) =>
      this.runIn('module', () => (isTracked(file) ? this.runModule(file, code, run) : run())),
    );
  }

  /** Until `beginRun`. The search for specs is no part of any spec's result. */
  pause(): void {
    this.isOn = false;
  }

  beginRun(request: RunRequest): void {
    this.isOn = true;
    this.request = request;
  }

  /** What runs from now on runs for `spec`. */
  switchTo(spec: string): void {
    this.creditFunctions();
    this.spec = spec;
  }

  /** Returns `undefined` if there is no telling what was used. */
  finish(): Usage | undefined {
    this.isOn = false;
    // No hook of ours sees an ES module load.
    const imported = importedFiles();
    if (!imported) return undefined;
    this.creditFunctions();
    // What the run itself wrote is no input, unless it is still there and outside the temporary folder.
    const isLasting = (path: string): boolean =>
      !isWithin(this.written, path) || (!this.isInTemporaryFolder(path) && kindOnDisk(path) !== undefined);
    const loaded = [...Object.keys(require.cache), ...imported.filter((file) => kindOnDisk(file))];
    return {
      required: toLists(this.required.all, isLasting),
      read: toLists(this.read.all, isLasting),
      spawners: [...this.spawners],
      executed: toLists(this.executed.all, () => true),
      loaded: loaded.filter((file) => !isTracked(file) || isLasting(file)),
    };
  }

  /** What a use counts for: the module whose top-level code is running, or else the spec. */
  private get dependent(): string {
    return this.loading.at(-1) ?? this.spec;
  }

  /** The dependent, and each module on the stack. Those may keep a text, or a process, for a later spec. */
  private get users(): string[] {
    return [this.dependent, ...stackScripts(30).filter(isTracked)];
  }

  private runIn(place: 'loader' | 'module', work: () => unknown): unknown {
    const before = this.isInLoader;
    this.isInLoader = place === 'loader';
    try {
      return work();
    } finally {
      this.isInLoader = before;
    }
  }

  private onRequire(specifier: string, parent: Parent): void {
    const from = parent?.filename ?? '';
    // With `createRequire`, a package such as `config` can name any path of the project as the parent.
    const isByProject = isTracked(from) && (cached(from) === parent || stackScripts(20).includes(from));
    // Resolving costs time, and nearly all that a package requires is in a package.
    const path = specifier.startsWith('.') ? resolve(dirname(from), specifier) : specifier;
    if (!isTracked(from) && !isTracked(path)) return;
    // Ask Node, so that a resolver that the project has installed takes part.
    const file = tryResolve(specifier, isAbsolute(from) ? from : resolve('index.js'));
    if (file === undefined || !isTracked(file)) return;
    // `import` gives no parent.
    const isByImportOrMocha = from === '' || from.startsWith(projectMocha().dir + sep);
    if (isByProject) this.required(from).add(file);
    else if (isByImportOrMocha) this.required(this.dependent).add(file);
    // Any other package may keep the module, and hand it to any later spec.
    else this.required(EVERY_RUN).add(file);
  }

  /** What runs while a module loads may go into its exports, so it counts for that module. */
  private runModule(file: string, code: string, run: (code?: string) => unknown): unknown {
    this.creditFunctions();
    this.loading.push(file);
    try {
      const marks = this.knownOrNewMarks(file, code);
      return run(marks ? addMarks(code, marks) : code);
    } finally {
      this.creditFunctions();
      this.loading.pop();
    }
  }

  /** Any edit to a spec makes it one of the nearest, so it needs no marks. */
  private knownOrNewMarks(file: string, code: string): Marks | null {
    if (!this.canMark || !this.request || this.request.files?.includes(file)) return null;
    const known = this.request.marks?.[file];
    return known?.hash === codeHash(code) ? known : this.channel.ask<Marks | null>({ type: 'compiled', file, code });
  }

  /** Counts the functions that have run since the last call for the current dependent. Call it before that changes. */
  private creditFunctions(): void {
    const executed = this.executed(this.dependent);
    for (const fingerprint of takeExecuted()) executed.add(fingerprint);
  }

  private isInTemporaryFolder(path: string): boolean {
    return path.startsWith(this.temporaryFolder + sep) && !isInside(projectRoot, path);
  }

  private wants(path: string, kind: AccessKind): boolean {
    if (!this.isOn || kind === 'watch' || path.length > MAX_PATH_LENGTH || !isTracked(path)) return false;
    if (kind === 'write') return !this.written.has(path);
    // mocha checks that each spec exists.
    if (kind === 'exists' && this.request?.files?.includes(path)) return false;
    if (this.isInLoader && isPartOfRequire(path, kind)) return false;
    if (kind !== 'list' && this.read(this.dependent).has(path)) return false;
    if (!this.isInTemporaryFolder(path)) return true;
    // Most of the temporary folder is the run's own output, under new names each time. What is older may be a fixture.
    return !this.isInLoader && (statOf(path)?.ctimeMs ?? Infinity) <= this.startedAt;
  }

  private onAccess({ path, kind, name, recursive, script }: Access): void {
    if (kind === 'write') {
      // With `recursive`, the folder may exist already, and hold the user's own files.
      if (name === 'mkdir') return;
      this.written.add(path);
      return this.channel.report({ type: 'writing', path });
    }
    // mocha's argument parser lists folders, to find a `package.json`.
    if (this.dependent === EVERY_RUN && script?.includes(`${sep}escalade${sep}`)) return;
    let paths = [kind === 'list' ? listingOf(path) : path];
    if (recursive) paths = pathsReadUnder(path, kind === 'read');
    // A compiler's settings and global types hold for every file.
    const users = this.isInLoader ? [EVERY_RUN] : this.users;
    for (const user of users) for (const each of paths) this.read(user).add(each);
  }
}

/** The search for a module, and the read of its source, which `onRequire` covers. A loader also reads settings and types. */
function isPartOfRequire(path: string, kind: AccessKind): boolean {
  return kind !== 'read' || (isScript(path) && !declaresGlobalTypes(path));
}

/** A path that ends with a separator stands for the folder's listing. */
const listingOf = (folder: string): string => join(folder, sep);

function toLists(sets: Map<string, Set<string>>, isKept: (item: string) => boolean): Record<string, string[]> {
  return Object.fromEntries([...sets].map(([dependent, items]) => [dependent, [...items].filter(isKept)]));
}

/** The listing of `root` and of each folder below it, and with `withFiles` their files too. */
function pathsReadUnder(root: string, withFiles: boolean): string[] {
  if (kindOnDisk(root) !== 'folder') return [root];
  return [...walkFolders(root, (path) => !path.endsWith(`${sep}.git`))].flatMap(({ path, entries }) => [
    listingOf(path),
    ...(withFiles ? [...entries.keys()].map((name) => join(path, name)) : []),
  ]);
}
