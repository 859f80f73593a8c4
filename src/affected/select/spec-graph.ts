/** The dependency graph of the specs: the edges found in the source, plus those observed in a run. */
import { dirname, extname, resolve } from 'node:path';
import { memoize } from '../../common/memoize';
import { CODE_FILE } from '../../common/paths';
import { kindOnDisk } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { reachable } from '../../graph/walk';
import { aliasFinder } from '../../resolve/tsconfig-aliases';
import { type Graph, type ParseCache, type Scanned, linkedFiles, scan } from '../../scan/graph';
import { targetsOf, targetsWithAliases } from '../../scan/targets';
import { type Suite, EVERY_RUN } from '../worker/protocol';
import { filesWithPrefix, prefixesOf } from './computed-paths';
import { hasRedirects, hasTests, setsUpOtherSpecs } from './source-hints';

type MultiMap = Map<string, Set<string>>;

/** What earlier runs have shown. It adds edges to those that are found in the source, and never hides one. */
export interface Observed {
  /** For each module or spec, the project's modules that it required. */
  required: MultiMap;
  /** For each module or spec, the files that it read or looked for, and the folders that it listed. */
  read: MultiMap;
  /** The modules and specs that started a process or a thread. */
  spawners: Set<string>;
  /** The spec files that others relied on when they last ran. One may add root hooks through a package, for example. */
  alwaysLoaded: Set<string>;
}

export function addTo(map: MultiMap, key: string, ...values: string[]): void {
  const set = map.get(key) ?? new Set<string>();
  for (const value of values) set.add(value);
  map.set(key, set);
}

/** The project's files that a flag such as `--require` can mean. */
function filesNamed(name: string): string[] {
  const targets = [resolve(name), name].flatMap((specifier) => targetsOf(process.cwd(), '', specifier, 'require'));
  return targets.filter(isTracked);
}

function realFile(path: string): string {
  return targetsOf(dirname(path), '', path, 'require')[0] ?? path;
}

const isLoadable = (file: string): boolean => CODE_FILE.test(file) || file.endsWith('.json');

export class SpecGraph {
  readonly suite: Suite;
  readonly observed: Observed;
  readonly files: Graph;
  /** Real paths, in mocha's order. A file that prepares for the others, and seems to have no tests, is left out. */
  readonly specs: string[];
  /** The spec files that every run loads, because other specs rely on them. */
  readonly alwaysLoaded: string[];
  /** A bare specifier may resolve to another file than the graph shows, as with Node's `--conditions`. */
  readonly hasRedirects: boolean;
  /** For each file, the files that load it. */
  private readonly dependents: MultiMap = new Map();
  /**
   * Files that are required or imported. Of those seen only in a run, just code files count, so that a changed data
   * file still selects every spec.
   */
  private readonly modules = new Set<string>();
  /** All that mocha would load, with the files that `specs` leaves out. */
  private readonly specFiles: string[];
  private readonly aliasesIn = aliasFinder();
  private readonly modulesWithPrefix = memoize((prefix) => filesWithPrefix(prefix).filter(isLoadable));

  constructor(suite: Suite, observed: Observed, parsed?: ParseCache) {
    this.suite = suite;
    this.observed = observed;
    // Such as `./hooks.js` in `--import=./hooks.js`.
    const flagValues = suite.nodeFlags.map((flag) => flag.replace(/^-[^=]*(=|$)/, '')).filter(Boolean);
    const setup = [...suite.setup, ...flagValues].flatMap(filesNamed);
    this.hasRedirects = hasRedirects(suite.nodeFlags);

    this.specFiles = [...new Set(suite.specs.map(realFile))];
    const seenInEveryRun = [...(observed.required.get(EVERY_RUN) ?? [])];
    const seenCode = seenInEveryRun.filter((file) => CODE_FILE.test(file) && kindOnDisk(file));
    const entries = [...this.specFiles, ...setup, ...seenCode];
    for (const file of entries) this.modules.add(file);
    this.files = scan(entries, (scanned) => this.addEdges(scanned), parsed);

    const textOf = (file: string): string => this.files.get(file)?.text ?? '';
    const isNeededByOtherSpecs = (file: string): boolean =>
      observed.alwaysLoaded.has(file) || setsUpOtherSpecs(file, textOf(file));
    this.alwaysLoaded = this.specFiles.filter((file) => !setup.includes(file) && isNeededByOtherSpecs(file));
    const inEveryRun = new Set([...setup, ...this.alwaysLoaded]);
    const withTests = this.specFiles.filter((file) => !inEveryRun.has(file) || hasTests(textOf(file)));
    this.specs = withTests.length > 0 ? withTests : this.specFiles;
    for (const file of [...inEveryRun, ...seenInEveryRun]) addTo(this.dependents, file, EVERY_RUN);
  }

  isModule(file: string): boolean {
    return this.modules.has(file);
  }

  /** Unlike `isModule`, this also holds for a link to a module, and for a path that is given to a loader. */
  isLoaded(file: string): boolean {
    return this.isModule(file) || this.loadersOf(file).length > 0;
  }

  /** Whether it is a module, other than a spec, that no `require` was seen to load. */
  isOnlyImported(file: string): boolean {
    if (!this.isModule(file) || this.specFiles.includes(file)) return false;
    return ![...this.observed.required.values()].some((files) => files.has(file));
  }

  /** The files to give mocha, in its own order, for it to run `specs`. */
  filesToRun(specs: readonly string[]): string[] {
    const wanted = new Set([...specs, ...this.alwaysLoaded]);
    return this.specFiles.filter((file) => wanted.has(file));
  }

  /** The modules and specs that were seen to read `path`. */
  readersOf(path: string): string[] {
    return [...this.observed.read].filter(([, paths]) => paths.has(path)).map(([user]) => user);
  }

  /** The files that load `file`, or its current target if it is a link. */
  loadersOf(file: string): string[] {
    return [file, realFile(file)].flatMap((path) => [...this.dependentsOf(path)]);
  }

  dependentsOf(file: string): Iterable<string> {
    return this.dependents.get(file) ?? [];
  }

  /** The specs that depend on one of `files`. */
  specsUsing(files: readonly string[]): string[] {
    const users = reachable(files, (file) => this.dependentsOf(file));
    return this.specs.filter((spec) => users.has(spec) || users.has(EVERY_RUN));
  }

  /** Records the edges from a scanned file, and returns the files to scan next. */
  private addEdges(scanned: Scanned): string[] {
    const { file } = scanned;
    const inSource = [...linkedFiles(scanned), ...this.typeFilesOf(scanned)];
    const seenInRun = [...(this.observed.required.get(file) ?? [])];
    const possible = [...scanned.mentions, ...prefixesOf(scanned).flatMap(this.modulesWithPrefix)];
    for (const child of [...inSource, ...seenInRun.filter((each) => CODE_FILE.test(each))]) this.modules.add(child);
    const children = [...inSource, ...seenInRun, ...possible];
    for (const child of children) addTo(this.dependents, child, file);
    // Scan only code that exists: a mentioned path may be an image, and an observed module may have been deleted.
    const isCode = (child: string): boolean =>
      CODE_FILE.test(child) || this.modules.has(child) || extname(child) === '';
    const linked = new Set(linkedFiles(scanned));
    return children.filter((child) => linked.has(child) || (isCode(child) && kindOnDisk(child) === 'file'));
  }

  /** The files that a file takes types from. It depends on them, because a compiler such as ts-node may check types. */
  private typeFilesOf({ file, typeImports }: Scanned): string[] {
    const aliases = this.aliasesIn(dirname(file));
    const names = typeImports.flatMap((specifier) => [specifier, `${specifier.replace(/\.js$/, '')}.d.ts`]);
    return names.flatMap((specifier) => targetsWithAliases(file, specifier, 'require', aliases)).filter(isTracked);
  }
}
