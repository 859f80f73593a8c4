/** Works out the inputs of each spec in a run, from what the run was seen to do and from the graph. */
import { dirname, extname, join } from 'node:path';
import { memoize } from '../../common/memoize';
import { displayPath } from '../../common/messages';
import { projectRoot } from '../../common/options';
import { kindOnDisk } from '../../files/stamp';
import { TYPESCRIPT } from '../../parse/babel';
import { isPath } from '../../resolve/resolution';
import type { Scanned } from '../../scan/graph';
import { DECLARATIONS, SOURCE } from '../../scan/targets';
import {
  type Coverage,
  EVERY_RUN,
  type Functions,
  type Observation,
  PROCESS,
  type Script,
  type Suite,
  type Use,
} from '../protocol';
import { CONFIGURATION_FILES } from '../select/select';
import { SpecGraph } from '../select/spec-graph';
import { readsFiles, unknownDependencies } from '../select/unknown-dependencies';
import { type Bits, bitsOf, union } from './bits';
import { matcherFor } from './executed';
import { ALL_VARIABLES, BY_SPEC, type Input, type InputKind, type InputReader } from './inputs';

const ALWAYS_READ_VARIABLES = ['NODE_ENV', 'NODE_OPTIONS', 'NODE_PATH', 'TZ', 'BABEL_ENV', 'TS_NODE_PROJECT'];
const VARIABLE = /\benv(?:\??\.|\[['"`])([A-Za-z_]\w*)|\{([^{}]*)\}\s*=\s*process\.env\b/g;
/** A use of the environment that names no variable, such as `process.env[name]` or `parse(process.env)`. */
const ANY_VARIABLE =
  /\benv(?:\?\.)?\[(?!\s*(['"`])\w+\1\s*\])|(?<!\{[^{}.]*\}\s*=\s*)\bprocess\.env\b(?!\s*(\??\.|\[))/;
/** Stands in the graph for whatever loaded a file that ran, so that the file is scanned even if that is unknown. */
const UNKNOWN_LOADER = '\0unknown';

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
  /** The observed inputs of a file, together with those that are found by reading its source. */
  private readonly inputsOfFile = memoize((file) => union([this.sourceInputs(file), ...this.observed(file)]));
  /** For each script, a function that gives the inputs for some of its `ranges`. */
  private inputsOfScripts: ((ranges: readonly number[]) => number[])[] = [];
  private readonly recordedTogether = new Set<string>();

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
    for (const { file } of observation.coverage?.scripts ?? []) required(UNKNOWN_LOADER).push(file);
    this.graph = new SpecGraph(suite, shared, required.all);
    for (const use of observation.uses) this.addUse(use);
    if (observation.coverage) this.addCoverage(observation.coverage);
    this.addSettings();
  }

  of(spec: string): Bits {
    const roots = [spec, EVERY_RUN, PROCESS].flatMap((user) => [user, ...this.entered(user)]);
    return union(Array.from(this.graph.withDependencies(roots), this.inputsOfFile));
  }

  /** Whether the spec's functions could not be told from those of the specs that ran next to it. */
  isApproximate(spec: string): boolean {
    return this.recordedTogether.has(spec);
  }

  /** Whether the repeat used an input as often as the first run did, which shows that its result is not cached. */
  usedAgain(): (input: Input, position: number) => boolean {
    const { repeat } = this.observation;
    if (!repeat?.hasPassed) return () => false;
    const [again, less] = [repeat.ranAgain, repeat.ranLess].map((ran) => new Set(this.positionsOf(ran)));
    return ({ kind, path }, position) =>
      kind === 'function' ? again?.has(position) === true && !less?.has(position) : repeat.usedAgain.includes(path);
  }

  private positionsOf(ran: Functions): number[] {
    return ran.flatMap(({ script, ranges }) => this.inputsOfScripts[script]?.(ranges) ?? []);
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

  private addUse(use: Use): void {
    const positions = this.inputsOfUse(use);
    // A type checker applies declarations everywhere.
    const user = DECLARATIONS.test(use.path) ? PROCESS : use.user;
    for (const position of positions) this.observed(user).push(1n << BigInt(position));
  }

  private inputsOfUse({ user, kind, path, specifier, byPackage }: Use): number[] {
    const key = this.specs.has(user) ? BY_SPEC : '';
    switch (kind) {
      case 'module':
        // The graph has the edge. But a package may keep the module, and hand it to the next spec without a `require`.
        return byPackage && key ? [this.input(SOURCE.test(path) ? 'code' : 'file', path, key)] : [];
      case 'specifier':
        return [this.input('require', path, specifier)];
      case 'child':
        // In parallel mode, the processes are mocha's own workers.
        return this.graph.suite.parallel ? [] : this.everything('it starts processes');
      default:
        return !kindOnDisk(path) && this.isTemporary(path) ? [] : [this.input(kind, path, key)];
    }
  }

  private everything(why: string): number[] {
    return [this.input('project', '', why), this.input('env', '', ALL_VARIABLES)];
  }

  private isTemporary(path: string): boolean {
    return this.observation.written.some((written) => path.startsWith(written.replace(/XXXXXX$/, '')));
  }

  private addCoverage({ scripts, periods }: Coverage): void {
    this.inputsOfScripts = scripts.map((script) => this.scriptInputs(script));
    for (const { users, ran } of periods) {
      const executed = bitsOf(this.positionsOf(ran));
      const specs = users.filter((user) => this.specs.has(user));
      if (specs.length > 1) for (const spec of specs) this.recordedTogether.add(spec);
      const entered = ran.map(({ script }) => (scripts[script] as Script).file);
      for (const user of users) {
        this.observed(user).push(executed);
        for (const file of entered) this.entered(user).add(file);
      }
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
    return (ranges) => match(ranges).map((ran) => this.input('function', file, ran.id));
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
    if (ANY_VARIABLE.test(scanned.text)) positions.push(this.input('env', '', ALL_VARIABLES));
    return bitsOf([...positions, ...this.fallbackInputs(scanned)]);
  }

  /** A run does not show what a child process or a parallel worker uses, so these inputs are assumed from the source. */
  private fallbackInputs(scanned: Scanned): number[] {
    const name = displayPath(scanned.file);
    const { parallel } = this.graph.suite;
    const unknown = unknownDependencies(scanned, this.graph.hasConditions);
    // No hook sees an `import` of a module that is loaded already.
    const hasUnseenImport =
      scanned.computed.some(({ syntax, prefix }) => syntax === 'import' && !isPath(prefix)) ||
      (unknown !== undefined && scanned.links.some(({ syntax, file }) => syntax === 'import' && file === undefined));
    if (unknown && (unknown.isUnobservable || parallel || hasUnseenImport))
      return this.everything(`${name} ${unknown.why}`);
    // The `x` keeps `dirname` from going up when the prefix is a folder, such as `rules/`.
    const folders = this.graph.prefixesOf(scanned.file).map((prefix) => this.input('folder', dirname(`${prefix}x`)));
    if (!parallel) return folders;
    if (readsFiles(scanned)) return [this.input('project', '', `${name} reads files`)];
    return [...folders, this.input('data', '', 'reads are not recorded with --parallel')];
  }
}
