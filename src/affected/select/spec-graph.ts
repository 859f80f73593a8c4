/** The dependency graph of the specs: the edges found in the source, plus those observed in a run. */
import { basename, dirname, extname, resolve, sep } from 'node:path';
import { memoize } from '../../common/memoize';
import { kindOnDisk, readSource } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { reachable } from '../../graph/walk';
import { isPath } from '../../resolve/resolution';
import { aliasFinder } from '../../resolve/tsconfig-aliases';
import { type Graph, type Scanned, linkedFiles, scan } from '../../scan/graph';
import { SOURCE, candidatesFor, targetsOf } from '../../scan/targets';
import { EVERY_RUN, PROCESS, type Suite } from '../protocol';
import { filesWithPrefix, prefixesOf } from './computed-paths';
import { hasTests, isSharedSpec } from './shared-specs';
import { checksTypes } from './unknown-dependencies';

type MultiMap = Map<string, Set<string>>;

function add(uses: MultiMap, key: string, value: string): void {
  uses.set(key, (uses.get(key) ?? new Set<string>()).add(value));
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

export interface SpecFiles {
  /** Real paths, in mocha's order. */
  files: string[];
  /** The `files` that every run loads, because other specs rely on them. */
  shared: string[];
  /** The `files`, except those that only prepare for others and have no tests. */
  specs: string[];
}

/** `knownShared` were found in earlier runs. Of the other files, only those that `mayBeShared` accepts are read. */
export function classifySpecs(
  suite: Suite,
  knownShared: readonly string[],
  mayBeShared: (file: string) => boolean = () => true,
): SpecFiles {
  const files = [...new Set(suite.specs.map(realFile))];
  const setup = new Set(suite.setup.flatMap(filesNamed));
  const isShared = (file: string): boolean => knownShared.includes(file) || (mayBeShared(file) && isSharedSpec(file));
  const shared = files.filter((file) => !setup.has(file) && isShared(file));
  const specs = files.filter((file) => !(setup.has(file) || shared.includes(file)) || hasTests(readSource(file)));
  return { files, shared, specs };
}

/** Parses what the specs load, so that a later `SpecGraph` finds it in the scanner's cache. */
export function parseAhead(specs: readonly string[]): void {
  scan([...specs], linkedFiles);
}

export class SpecGraph {
  readonly suite: Suite;
  readonly files: Graph;
  readonly specs: string[];
  readonly shared: string[];
  /** Node itself loads a project module before mocha, as with `--import`. Only a new process reloads it. */
  readonly hasPreloads: boolean;
  /** With Node's `--conditions`, a bare specifier may resolve to another file than the graph shows. */
  readonly hasConditions: boolean;
  /** ts-node checks types as it loads each file, so a file also depends on those that it takes only types from. */
  readonly checksTypes: boolean;
  /** For each file, the files that load it. `dependencies` is the reverse. */
  private readonly dependents: MultiMap = new Map();
  private readonly dependencies: MultiMap = new Map();
  /** Files that are required or imported, going by the source or by a run. */
  private readonly modules = new Set<string>();
  /** For each file, the fixed start of each path that it computes. */
  private readonly prefixes = new Map<string, string[]>();
  private readonly required: ReadonlyMap<string, string[]>;
  private readonly specFiles: string[];
  private readonly aliasesIn = aliasFinder();

  /** `required` has the modules that each file was seen to load in a run. */
  constructor(suite: Suite, knownShared: readonly string[] = [], required: ReadonlyMap<string, string[]> = new Map()) {
    this.suite = suite;
    this.required = required;
    const { files, specs, shared } = classifySpecs(suite, knownShared);
    [this.specFiles, this.specs, this.shared] = [files, specs, shared];
    for (const file of shared) this.link(EVERY_RUN, file);

    const flagValues = suite.nodeFlags.map((flag) => flag.replace(/^-[^=]*(=|$)/, '')).filter(Boolean);
    const roots = { [EVERY_RUN]: suite.setup, [PROCESS]: [...suite.settings, ...flagValues] };
    const entries = [...files, ...[...required.values()].flat()];
    for (const [user, names] of Object.entries(roots)) {
      const found = [...names.flatMap(filesNamed), ...(required.get(user) ?? [])];
      entries.push(...found);
      // Add the unresolved paths too, so that deleting such a file is noticed.
      for (const file of [...found, ...names.flatMap((name) => [resolve(name), resolve(`${name}.js`)])])
        this.link(user, file);
    }
    const setupFiles = Object.values(roots).flat().flatMap(filesNamed);
    this.checksTypes = checksTypes([
      ...suite.setup,
      ...flagValues,
      ...setupFiles.filter((file) => SOURCE.test(file)).map(readSource),
    ]);
    this.hasConditions = suite.nodeFlags.some((flag) => /^(-C|--conditions)\b/.test(flag));

    const modulesWithPrefix = memoize((prefix) => filesWithPrefix(prefix).filter(isLoadable));
    for (const file of entries) this.modules.add(file);
    this.files = scan(entries, (scanned) => this.addEdges(scanned, modulesWithPrefix));
    this.hasPreloads = flagValues.flatMap(filesNamed).some((file) => this.files.get(file)?.failure === undefined);
  }

  isModule(file: string): boolean {
    return this.modules.has(file);
  }

  inMochaOrder(specFiles: readonly string[]): string[] {
    const wanted = new Set(specFiles);
    return this.specFiles.filter((file) => wanted.has(file));
  }

  prefixesOf(file: string): string[] {
    return this.prefixes.get(file) ?? [];
  }

  /** The files that load `file`, or would load it if it existed. */
  loadersOf(file: string): string[] {
    const byPrefix = [...this.prefixes].filter(
      ([, all]) => isLoadable(file) && all.some((prefix) => file.startsWith(prefix)),
    );
    const former = kindOnDisk(file) ? [] : this.formerLoadersOf(file);
    return [...(this.dependents.get(file) ?? []), ...byPrefix.map(([user]) => user), ...former];
  }

  dependentsOf(file: string): Iterable<string> {
    return this.dependents.get(file) ?? [];
  }

  /** `files` and everything that depends on them, nearest first. */
  withDependents(files: Iterable<string>): Set<string> {
    return reachable(files, (file) => this.dependentsOf(file));
  }

  withDependencies(files: Iterable<string>): Set<string> {
    return reachable(files, (file) => this.dependencies.get(file) ?? []);
  }

  /** The specs that depend on one of `files`. */
  specsUsing(files: readonly string[]): string[] {
    const users = this.withDependents(files);
    return this.specs.filter((spec) => users.has(spec) || users.has(EVERY_RUN) || users.has(PROCESS));
  }

  /** `files`, the files that every run loads, and everything that those depend on. */
  dependenciesOf(files: readonly string[]): Scanned[] {
    return [...this.withDependencies([...files, EVERY_RUN])].flatMap((file) => this.files.get(file) ?? []);
  }

  private link(user: string, file: string): void {
    add(this.dependents, file, user);
    add(this.dependencies, user, file);
  }

  /** Records the edges from a scanned file, and returns the files to scan next. */
  private addEdges(scanned: Scanned, modulesWithPrefix: (prefix: string) => string[]): string[] {
    const { file } = scanned;
    const linked = linkedFiles(scanned);
    const named = [
      ...linked,
      ...(this.required.get(file) ?? []),
      ...(this.checksTypes ? this.typeFilesOf(scanned) : []),
    ];
    for (const child of named) this.modules.add(child);
    const prefixes = prefixesOf(scanned);
    if (prefixes.length > 0) this.prefixes.set(file, prefixes);
    const children = [...named, ...scanned.mentions, ...prefixes.flatMap(modulesWithPrefix)];
    for (const child of children) this.link(file, child);
    // Scan only code that exists: a mentioned path may be an image, and an observed module may have been deleted.
    const isCode = (child: string): boolean => SOURCE.test(child) || this.modules.has(child) || extname(child) === '';
    const known = new Set(linked);
    return children.filter((child) => known.has(child) || (isCode(child) && kindOnDisk(child) === 'file'));
  }

  private typeFilesOf({ file, typeImports }: Scanned): string[] {
    const aliases = this.aliasesIn(dirname(file));
    const names = typeImports.flatMap((specifier) => [specifier, `${specifier.replace(/\.js$/, '')}.d.ts`]);
    return names.flatMap((specifier) => candidatesFor(file, specifier, 'require', aliases)).filter(isTracked);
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
