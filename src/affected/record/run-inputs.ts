/** Works out the inputs of each spec in a run, from what the run was seen to do and from the graph. */
import { dirname, extname, join } from 'node:path';
import { memoize } from '../../common/memoize';
import { displayPath } from '../../common/messages';
import { projectRoot } from '../../common/options';
import { kindOnDisk } from '../../files/stamp';
import { reachable } from '../../graph/walk';
import { TYPESCRIPT } from '../../parse/babel';
import type { Outline, OutlinedFunction } from '../../parse/outline';
import { isPath } from '../../resolve/resolution';
import type { Scanned } from '../../scan/graph';
import { DECLARATIONS, SOURCE } from '../../scan/targets';
import { type Coverage, EVERY_RUN, type Observation, PROCESS, type Script, type Suite, type Use } from '../protocol';
import { CONFIGURATION_FILES } from '../select/select';
import { SpecGraph } from '../select/spec-graph';
import { readsFiles, unknownDependencies } from '../select/unknown-dependencies';
import { type Bits, bitsOf, union } from './bits';
import { functionsBehind } from './cached-calls';
import { matcherFor } from './executed';
import type { Input, InputKind, InputReader } from './inputs';

const ALWAYS_READ_VARIABLES = ['NODE_ENV', 'NODE_OPTIONS', 'NODE_PATH', 'TZ', 'BABEL_ENV', 'TS_NODE_PROJECT'];
const VARIABLE = /\benv(?:\??\.|\[['"`])([A-Za-z_]\w*)|\{([^{}]*)\}\s*=\s*process\.env\b/g;

export class RunInputs {
  private readonly graph: SpecGraph;
  private readonly reader: InputReader;
  private readonly positionOf: (input: Input) => number;
  private readonly observation: Observation;
  private readonly specs: ReadonlySet<string>;
  /** The inputs that were observed for each file, `EVERY_RUN` and `PROCESS`. */
  private readonly observed = memoize((): Bits[] => []);
  /** For each spec and `EVERY_RUN`, the files whose code ran for it. */
  private readonly entered = memoize(() => new Set<string>());
  /** Includes those that the file's source shows. */
  private readonly inputsOfFile = memoize((file) => union([this.sourceInputs(file), ...this.observed(file)]));
  private readonly cachedCalls = new Map<OutlinedFunction, number[]>();

  /** `suite.specs` are the files that the run loaded. `positionOf` gives an input its place in the record. */
  constructor(
    suite: Suite,
    shared: string[],
    observation: Observation,
    reader: InputReader,
    positionOf: (input: Input) => number,
  ) {
    this.reader = reader;
    this.positionOf = positionOf;
    this.observation = observation;
    this.specs = new Set(suite.specs);
    const required = memoize((): string[] => []);
    for (const { user, kind, path } of observation.uses) if (kind === 'module') required(user).push(path);
    // The graph must include every file that ran, even one that nothing is known to have loaded.
    for (const { file } of observation.coverage?.scripts ?? []) required('').push(file);
    this.graph = new SpecGraph(suite, shared, required.all);
    for (const use of observation.uses) this.addUse(use);
    if (observation.coverage) this.addCoverage(observation.coverage);
    this.addSettings();
  }

  of(spec: string): Bits {
    const roots = [spec, EVERY_RUN, PROCESS].flatMap((user) => [user, ...this.entered(user)]);
    return union(Array.from(this.graph.withDependencies(roots), this.inputsOfFile));
  }

  private input(kind: InputKind, path: string, key = ''): number {
    return this.positionOf({ kind, path, key });
  }

  private addSettings(): void {
    const folders = new Set([process.cwd(), projectRoot]);
    // In a workspace, the lockfile is further up.
    for (let dir = projectRoot; dirname(dir) !== dir; dir = dirname(dir)) {
      if (kindOnDisk(join(dirname(dir), 'package.json'))) folders.add(dirname(dir));
    }
    const files = [...folders].flatMap((dir) => CONFIGURATION_FILES.map((name) => join(dir, name)));
    const variables = ALWAYS_READ_VARIABLES.map((name) => this.input('env', '', name));
    this.observed(PROCESS).push(bitsOf([...files.map((file) => this.input('file', file)), ...variables]));
  }

  private addUse({ user, kind, path, specifier, callers = [] }: Use): void {
    // In parallel mode, the processes are mocha's own workers.
    if (kind === 'module' || (kind === 'process' && this.graph.suite.parallel)) return;
    let position: number;
    if (kind === 'specifier') position = this.input('require', path, specifier);
    else if (kind === 'process') position = this.input('project', '', 'it starts processes');
    else if (!kindOnDisk(path) && this.isTemporary(path)) return;
    else position = this.input(kind, path);
    // A helper that caches what it reads gives it to later specs too. A type checker applies declarations everywhere.
    const users = [
      user,
      ...callers.filter((file) => this.hasCache(file)),
      ...(DECLARATIONS.test(path) ? [PROCESS] : []),
    ];
    for (const each of users) this.observed(each).push(1n << BigInt(position));
  }

  private isTemporary(path: string): boolean {
    return this.observation.written.some((written) => path.startsWith(written.replace(/XXXXXX$/, '')));
  }

  private hasCache(file: string): boolean {
    const outline = this.specs.has(file) ? undefined : this.reader.outline(file);
    return (
      outline !== undefined &&
      (outline.memoized.size > 0 || [...outline.functions.values()].some(({ caches }) => caches))
    );
  }

  private addCoverage({ scripts, periods }: Coverage): void {
    const inputsOfScripts = scripts.map((script) => this.scriptInputs(script));
    for (const { users, ran } of periods) {
      const executed = bitsOf(ran.flatMap(({ script, ranges }) => inputsOfScripts[script]?.(ranges) ?? []));
      const fileOf = ({ script }: { script: number }): string => (scripts[script] as Script).file;
      // What ran while a module loaded may have gone into its exports, so it counts for every user of that module.
      const loaded = ran.filter(({ loaded }) => loaded).map(fileOf);
      for (const user of new Set([...users, ...loaded])) this.observed(user).push(executed);
      const entered = ran.map(fileOf);
      for (const user of users) for (const file of entered) this.entered(user).add(file);
    }
  }

  /** Returns a function that gives the inputs for those functions of the script that ran. */
  private scriptInputs(script: Script): (ranges: readonly number[]) => number[] {
    const { file } = script;
    if (this.wholeFileKind(file)) return () => [];
    const outline = this.reader.outline(file);
    const match = outline && matcherFor(script, outline);
    if (!match) {
      this.observed(file).push(bitsOf([this.input('code', file)]));
      return () => [];
    }
    return (ranges) =>
      match(ranges).flatMap((ran) => [this.input('function', file, ran.id), ...this.cachedBy(file, ran)]);
  }

  /** The functions that may have computed a value which `outlined` has kept from an earlier call. */
  private cachedBy(file: string, outlined: OutlinedFunction): number[] {
    const names = outlined.parent ? outlined.caches && outlined.calls : this.reader.outline(file)?.memoized;
    if (!names || (names.size === 0 && !outlined.caches)) return [];
    let positions = this.cachedCalls.get(outlined);
    if (!positions) {
      const outlines = new Map<string, Outline>();
      for (const each of this.graph.withDependencies([file])) {
        const outline = SOURCE.test(each) && this.reader.outline(each);
        if (outline) outlines.set(each, outline);
      }
      const nested = outlined.parent ? [...reachable([outlined], ({ children }) => children)] : [];
      const called = functionsBehind([...names, ...nested.flatMap(({ calls }) => [...calls])], outlines);
      positions = [...nested.map((each) => ({ file, outlined: each })), ...called].map((each) =>
        this.input('function', each.file, each.outlined.id),
      );
      this.cachedCalls.set(outlined, positions);
    }
    return positions;
  }

  /** How to compare a file whose functions are not followed one by one. */
  private wholeFileKind(file: string): 'file' | 'code' | undefined {
    // A type error in a function that never runs fails the file, and a comment can hide one.
    if ((!SOURCE.test(file) && extname(file) !== '') || (this.graph.checksTypes && TYPESCRIPT.test(file)))
      return 'file';
    const { coverage } = this.observation;
    return !coverage || this.graph.suite.parallel || this.specs.has(file) ? 'code' : undefined;
  }

  private sourceInputs(file: string): Bits {
    if (file === EVERY_RUN || file === PROCESS) return 0n;
    const scanned = this.graph.files.get(file);
    if (!scanned) return bitsOf([this.input('file', file)]);
    const positions = [this.input(this.wholeFileKind(file) ?? 'function', file)];
    for (const { specifier, syntax } of scanned.links) positions.push(this.input(syntax, file, specifier));
    for (const specifier of scanned.unresolvedMentions) positions.push(this.input('require', file, specifier));
    for (const [, name, names] of scanned.text.matchAll(VARIABLE)) {
      for (const each of name ? [name] : (names?.match(/\w+/g) ?? [])) positions.push(this.input('env', '', each));
    }
    return bitsOf([...positions, ...this.fallbackInputs(scanned)]);
  }

  /** The graph's rules, for what a run cannot show. */
  private fallbackInputs(scanned: Scanned): number[] {
    const name = displayPath(scanned.file);
    const { parallel } = this.graph.suite;
    const unknown = unknownDependencies(scanned, this.graph.hasConditions);
    // No hook sees an `import` of a module that is loaded already.
    const hasUnseenImport =
      scanned.computed.some(({ syntax, prefix }) => syntax === 'import' && !isPath(prefix)) ||
      (unknown !== undefined && scanned.links.some(({ syntax, file }) => syntax === 'import' && file === undefined));
    if (unknown && (unknown.isUnobservable || parallel || hasUnseenImport))
      return [this.input('project', '', `${name} ${unknown.why}`)];
    const folders = this.graph.prefixesOf(scanned.file).map((prefix) => this.input('folder', dirname(`${prefix}x`)));
    if (!parallel) return folders;
    if (readsFiles(scanned)) return [this.input('project', '', `${name} reads files`)];
    return [...folders, this.input('data', '', 'reads are not recorded with --parallel')];
  }
}
