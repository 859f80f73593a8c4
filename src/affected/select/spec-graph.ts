/** The dependency graph of the specs: the edges found in the source, plus those observed in earlier runs. */
import { basename, dirname, extname, resolve, sep } from 'node:path';
import { memoize } from '../../common/memoize';
import { kindOnDisk } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { reachable } from '../../graph/walk';
import { isPath } from '../../resolve/resolution';
import { type Graph, type Scanned, linkedFiles, scan } from '../../scan/graph';
import { SOURCE, targetsOf } from '../../scan/targets';
import { EVERY_RUN, PROCESS, type RunResult, type Suite, type FileUse } from '../protocol';
import { filesWithPrefix, prefixesOf } from './computed-paths';
import { hasTests, isSharedSpec } from './shared-specs';

type MultiMap = Map<string, Set<string>>;

function add(uses: MultiMap, key: string, value: string): void {
  uses.set(key, (uses.get(key) ?? new Set<string>()).add(value));
}

/** The paths that each file required, read and listed in the runs so far. */
export class ObservedDependencies {
  readonly required: MultiMap = new Map();
  readonly read: MultiMap = new Map();
  readonly listed: MultiMap = new Map();
  /** The specs whose last run recorded all of their dependencies. */
  readonly completeSpecs = new Set<string>();

  record(ran: readonly string[], result: RunResult | undefined): void {
    for (const spec of ran) this.completeSpecs.delete(spec);
    for (const spec of result?.complete ?? []) this.completeSpecs.add(spec);
    for (const kind of ['required', 'read', 'listed'] as const) {
      for (const [user, path] of result?.[kind] ?? []) add(this[kind], user, path);
    }
  }

  /** Call when `file` changes. Its specs are about to run again, which records its new dependencies. */
  forget(file: string): void {
    for (const uses of [this.required, this.read, this.listed]) uses.delete(file);
  }
}

/** The project's files that a flag such as `--require` can mean. */
function filesNamed(name: string): string[] {
  const targets = [resolve(name), name].flatMap((specifier) => targetsOf(process.cwd(), '', specifier, 'require'));
  return targets.filter(isTracked);
}

export function realFile(path: string): string {
  return targetsOf(dirname(path), '', path, 'require')[0] ?? path;
}

const isLoadable = (file: string): boolean => SOURCE.test(file) || file.endsWith('.json');
const withoutExtension = (path: string): string => path.slice(0, path.length - extname(path).length);

export class SpecGraph {
  readonly suite: Suite;
  readonly files: Graph;
  /** Real paths, in mocha's order. */
  readonly specs: string[];
  /** Spec files that every run loads, because other specs rely on them. Those without tests are not in `specs`. */
  readonly shared: string[];
  /** Node itself loads a project module before mocha, as with `--import`. Only a new process reloads it. */
  readonly hasPreloads: boolean;
  /** The specs for which only the source tells what they depend on. */
  readonly unobserved: string[];
  private readonly observed: ObservedDependencies;
  /** For each file, the files that load it. `dependencies` is the reverse. */
  private readonly dependents: MultiMap = new Map();
  private readonly dependencies = new Map<string, string[]>();
  private readonly readers: MultiMap = new Map();
  /** Files that are required or imported, going by the source or by a run. */
  private readonly modules = new Set<string>();
  private readonly prefixes: FileUse[] = [];

  constructor(suite: Suite, observed: ObservedDependencies = new ObservedDependencies()) {
    this.suite = suite;
    this.observed = observed;
    const flagValues = suite.nodeFlags.map((flag) => flag.replace(/^-[^=]*(=|$)/, '')).filter(Boolean);
    const roots = { [EVERY_RUN]: suite.setup, [PROCESS]: [...suite.settings, ...flagValues] };
    const files = [...new Set(suite.specs.map(realFile))];
    const entries = [...files];
    for (const [user, names] of Object.entries(roots)) {
      const found = names.flatMap(filesNamed);
      entries.push(...found);
      // Add the unresolved paths too, so that deleting such a file is noticed.
      for (const file of [...found, ...names.flatMap((name) => [resolve(name), resolve(`${name}.js`)])])
        add(this.dependents, file, user);
    }

    const modulesWithPrefix = memoize((prefix) => filesWithPrefix(prefix).filter(isLoadable));
    for (const file of entries) this.modules.add(file);
    this.files = scan(entries, (scanned) => this.addEdges(scanned, modulesWithPrefix));

    const setup = new Set(suite.setup.flatMap(filesNamed));
    const scannedAs = (file: string): Scanned => this.files.get(file) as Scanned;
    this.shared = files.filter((file) => !setup.has(file) && isSharedSpec(scannedAs(file)));
    for (const file of this.shared) add(this.dependents, file, EVERY_RUN);
    this.specs = files.filter((file) => hasTests(scannedAs(file)) || !(setup.has(file) || this.shared.includes(file)));

    for (const [user, paths] of observed.read) for (const path of paths) add(this.readers, path, user);
    this.unobserved = this.specs.filter((spec) => !observed.completeSpecs.has(spec));
    this.hasPreloads = flagValues.flatMap(filesNamed).some((file) => scannedAs(file).failure === undefined);
  }

  isModule(file: string): boolean {
    return this.modules.has(file);
  }

  /** Whether a run before this graph was built read `file`. */
  wasRead(file: string): boolean {
    return this.readers.has(file);
  }

  /** The files that load `file`, or would load it if it existed. */
  loadersOf(file: string): string[] {
    const byPrefix = this.prefixes.filter(([, prefix]) => file.startsWith(prefix) && isLoadable(file));
    const former = kindOnDisk(file) ? [] : this.formerLoadersOf(file);
    return [...(this.dependents.get(file) ?? []), ...byPrefix.map(([user]) => user), ...former];
  }

  /** The files that read `file` in a run, or listed a folder that contains it. */
  readersOf(file: string): string[] {
    const holds = (dir: string): boolean => file === dir || file.startsWith(dir + sep);
    const listers = [...this.observed.listed].filter(([, dirs]) => [...dirs].some(holds)).map(([user]) => user);
    return [...(this.readers.get(file) ?? []), ...listers];
  }

  /** `files` and everything that depends on them, nearest first. */
  withDependents(files: Iterable<string>): Set<string> {
    return reachable(files, (file) => this.dependents.get(file) ?? []);
  }

  /** Returns the `candidates` that depend on one of `files`. */
  specsUsing(files: readonly string[], candidates: readonly string[]): string[] {
    const users = this.withDependents(files);
    return candidates.filter((spec) => users.has(spec) || users.has(EVERY_RUN) || users.has(PROCESS));
  }

  /** `files`, the files that every run loads, and everything that those depend on. */
  dependenciesOf(files: readonly string[]): Scanned[] {
    const always = [...this.dependents].filter(([, users]) => users.has(EVERY_RUN)).map(([file]) => file);
    const found = reachable([...files, ...always], (file) => this.dependencies.get(file) ?? []);
    return [...found].flatMap((file) => this.files.get(file) ?? []);
  }

  /** Records the edges from a scanned file, and returns the files to scan next. */
  private addEdges(scanned: Scanned, modulesWithPrefix: (prefix: string) => string[]): string[] {
    const { file } = scanned;
    const linked = linkedFiles(scanned);
    const named = [...linked, ...(this.observed.required.get(file) ?? [])];
    for (const child of named) this.modules.add(child);
    const prefixes = prefixesOf(scanned);
    for (const prefix of prefixes) this.prefixes.push([file, prefix]);
    const children = [...named, ...scanned.mentions, ...prefixes.flatMap(modulesWithPrefix)];
    for (const child of children) add(this.dependents, child, file);
    // Scan only code that exists: a mentioned path may be an image, and an observed module may have been deleted.
    const isCode = (child: string): boolean => SOURCE.test(child) || this.modules.has(child) || extname(child) === '';
    const known = new Set(linked);
    const followed = children.filter((child) => known.has(child) || (isCode(child) && kindOnDisk(child) === 'file'));
    this.dependencies.set(file, followed);
    return followed;
  }

  /** The files with a specifier that may have resolved to `deleted`, and now resolves elsewhere or not at all. */
  private formerLoadersOf(deleted: string): string[] {
    const stems = [deleted, withoutExtension(deleted)];
    if (withoutExtension(basename(deleted)) === 'index') stems.push(dirname(deleted));
    const lastName = (path: string): string => withoutExtension(basename(path));
    const names = stems.map(lastName);
    const isModuleName = isLoadable(deleted);
    const mayHaveLoaded = ({ file, links, unresolvedMentions: lost }: Scanned): boolean =>
      [...links, ...lost.map((specifier) => ({ specifier, file: undefined }))].some(({ specifier, file: target }) => {
        if (!isPath(specifier)) return isModuleName && (target === undefined || names.includes(lastName(specifier)));
        const path = resolve(dirname(file), specifier);
        if (stems.includes(path) || (SOURCE.test(path) && stems.includes(withoutExtension(path)))) return true;
        // The deleted file may have been that folder's `main`.
        return target === undefined && isModuleName && deleted.startsWith(path + sep);
      });
    return [...this.files.values()].filter(mayHaveLoaded).map(({ file }) => file);
  }
}
