/** Knows what each spec depended on when it last ran, and so which specs have to run now. */
import { sep } from 'node:path';
import { memoize } from '../../common/memoize';
import { displayPath } from '../../common/messages';
import { kindOnDisk } from '../../files/stamp';
import type { Observation, Suite } from '../protocol';
import { isSharedSpec } from '../select/shared-specs';
import { realFile } from '../select/spec-graph';
import { bitsOf, membersOf, union } from './bits';
import { type Input, InputReader, isCode } from './inputs';
import { RunInputs } from './run-inputs';
import { type RecordedInput, type RecordedSpec, Store } from './store';

export interface FinishedRun {
  suite: Suite;
  /** The spec files that it loaded, and those of them that every run loads. */
  files: string[];
  shared: string[];
  startedAt: number;
  /** `undefined` if the process died. */
  observation: Observation | undefined;
  /** The specs ran only to be recorded in more detail, so their earlier record is not kept. */
  replacesRecord?: boolean;
}

export const TIMED_OUT = 'a test timed out, and recording functions may have slowed it down';

const MAX_CHANGES = 3;

export class SpecRecord {
  readonly fingerprint: string;
  readonly specs: Map<string, RecordedSpec>;
  private readonly inputs: RecordedInput[];
  private readonly store: Store;
  /** The position of each input, built on first use. */
  private positions: Map<string, number> | undefined;

  constructor({ fingerprint }: Suite) {
    this.fingerprint = fingerprint;
    this.store = new Store(fingerprint);
    ({ inputs: this.inputs, specs: this.specs } = this.store.read());
  }

  /** The spec files that are known to be needed by every run. */
  get shared(): string[] {
    return [...this.specs].filter(([, { isShared }]) => isShared).map(([file]) => file);
  }

  /** The files and folders that specs have loaded, read or looked for. */
  get paths(): Set<string> {
    return new Set(this.inputs.map(({ path }) => path).filter(Boolean));
  }

  /** Why the spec has to run. Empty if it passed, and nothing that it depends on has changed since. */
  reasonsFor(file: string): string[] {
    const spec = this.specs.get(file);
    if (!spec) return ['it has not run yet'];
    const status = { passed: [], failed: ['it failed last time'], unfinished: ['it did not run in full last time'] };
    return [...spec.changes, ...status[spec.status]];
  }

  /** Compares every input with the disk, and notes each change on the specs that depend on it. Returns the files whose code changed. */
  refresh(reader: InputReader = new InputReader()): string[] {
    const changed: number[] = [];
    for (const [position, input] of this.inputs.entries()) {
      if (isCode(input) && input.content === reader.content(input.path)) continue;
      const value = reader.value(input);
      if (value !== input.value) changed.push(position);
      Object.assign(input, { value, content: isCode(input) ? reader.content(input.path) : '' });
    }
    const all = bitsOf(changed);
    const descriptions = new Map<bigint, string[]>();
    for (const spec of this.specs.values()) {
      const own = spec.inputs & all;
      if (own === 0n) continue;
      if (!descriptions.has(own)) descriptions.set(own, this.describe(membersOf(own), reader));
      spec.changes = [...new Set([...spec.changes, ...(descriptions.get(own) ?? [])])].slice(0, MAX_CHANGES);
    }
    return changed
      .map((position) => this.inputs[position] as Input)
      .filter(isCode)
      .map(({ path }) => path);
  }

  /** Call with the spec files that every run loads. A new one affects every spec. */
  addShared(files: readonly string[]): void {
    for (const file of files.filter((each) => !this.specOf(each).isShared)) {
      this.invalidate(this.specs.keys(), `${displayPath(file)} has root hooks or sets globals`);
    }
  }

  /** Makes `files` run again. */
  invalidate(files: Iterable<string>, why: string): void {
    for (const file of files) {
      const spec = this.specs.get(file);
      if (spec && !spec.changes.includes(why)) spec.changes = [why, ...spec.changes].slice(0, MAX_CHANGES);
    }
  }

  /**
   * Records a run. Returns whether it showed that other specs have to run as well. A warm process does not see a
   * package read a file that it has cached, so the specs go on depending on `keptPaths`, if they did before.
   */
  update(run: FinishedRun, keptPaths: ReadonlySet<string> = new Set()): boolean {
    const { suite, files, startedAt, observation } = run;
    const ran = new Set(files);
    const others = suite.specs.map(realFile).filter((file) => !ran.has(file));
    if (!observation) {
      for (const file of files) this.specs.set(file, { ...this.specOf(file), status: 'failed', changes: [] });
      return false;
    }
    const [passed, failed] = [new Set(observation.passed), new Set(observation.failed)];
    const hasFailedAsItIs = (file: string): boolean =>
      this.specs.get(file)?.status === 'failed' && this.specs.get(file)?.changes.length === 0;
    const recovered = files.find((file) => passed.has(file) && hasFailedAsItIs(file));
    const unchanged = new Set(files.filter((file) => this.reasonsFor(file).length === 0));
    for (const file of files) this.specs.set(file, { ...this.specOf(file), changes: [] });

    const reader = new InputReader();
    this.refresh(reader);
    const shared = [...new Set([...run.shared, ...observation.withRootHooks.filter((file) => files.includes(file))])];
    const found = new RunInputs({ ...suite, specs: files }, shared, observation, reader, (input) =>
      this.positionOf(input, reader),
    );
    // An unchanged spec runs the same code as last time, when it may have been recorded apart from its neighbours.
    const functions = this.inputsWhere(({ kind, key }) => kind === 'function' && key !== '');
    const inputs = files.map((file) => {
      const { inputs: earlier, changes } = this.specOf(file);
      const isRepeat = !run.replacesRecord && unchanged.has(file) && passed.has(file) && changes.length === 0;
      return isRepeat ? earlier | (found.of(file) & ~functions) : found.of(file);
    });

    const isOutput = (file: string): boolean => observation.written.some((path) => (file + sep).startsWith(path + sep));
    const editedMeanwhile = this.inputsWhere(
      (input) => !reader.writtenSince(input, startedAt).every(isOutput),
      union(inputs),
    );
    const kept = this.inputsWhere(({ kind, path }) => kind !== 'function' && keptPaths.has(path));
    const newlyShared = shared.find((file) => !run.shared.includes(file));
    for (const [index, file] of files.entries()) {
      const status = failed.has(file) ? 'failed' : passed.has(file) ? 'passed' : 'unfinished';
      const before = this.specOf(file);
      const own = (inputs[index] ?? 0n) | (status === 'passed' ? before.inputs & kept : before.inputs);
      // The specs may have seen either version of such a file.
      const changes = this.describe(membersOf(own & editedMeanwhile), reader);
      const isShared =
        shared.includes(file) &&
        (status !== 'passed' || observation.withRootHooks.includes(file) || isSharedSpec(file));
      this.specs.set(file, {
        inputs: own,
        status: status === 'unfinished' && before.status === 'failed' ? 'failed' : status,
        changes,
        isShared,
      });
    }

    if (newlyShared !== undefined)
      this.invalidate(
        [...this.specs.keys()].filter((file) => !ran.has(file)),
        `${displayPath(newlyShared)} adds root hooks`,
      );
    // It may fail only after some other spec has run, as it would under mocha.
    if (recovered !== undefined && others.length > 0) {
      this.invalidate(
        [...others, ...files],
        `${displayPath(recovered)} failed before, and passed without the other specs`,
      );
    }
    return others.length > 0 && (newlyShared ?? recovered) !== undefined;
  }

  /** Forgets the specs that have been deleted. One that this command was not given may still be in use. */
  save(): void {
    for (const file of this.specs.keys()) if (!kindOnDisk(file)) this.specs.delete(file);
    this.store.write({ inputs: this.inputs, specs: this.specs });
  }

  /** The specs that passed, and that load one of `files`, whether or not they ran any of its functions. */
  specsLoading(files: readonly string[]): string[] {
    const wanted = new Set(files);
    const loading = this.inputsWhere(({ kind, path, key }) => kind === 'function' && key === '' && wanted.has(path));
    return [...this.specs]
      .filter(([, { inputs, status }]) => status === 'passed' && (inputs & loading) !== 0n)
      .map(([file]) => file);
  }

  private specOf(file: string): RecordedSpec {
    return this.specs.get(file) ?? { inputs: 0n, status: 'unfinished', changes: [], isShared: false };
  }

  private inputsWhere(test: (input: Input) => boolean, among?: bigint): bigint {
    const candidates = among === undefined ? [...this.inputs.keys()] : membersOf(among);
    return bitsOf(candidates.filter((position) => test(this.inputs[position] as Input)));
  }

  /** When a file's top-level code changes, its functions may be numbered differently, so they are left out. */
  private describe(positions: readonly number[], reader: InputReader): string[] {
    const inputs = positions.map((position) => this.inputs[position] as Input);
    const idsIn = memoize((file) =>
      inputs.filter(({ kind, path }) => kind === 'function' && path === file).map(({ key }) => key),
    );
    const outermost: Input[] = [];
    for (const input of inputs) {
      if (outermost.length === MAX_CHANGES) break;
      if (input.kind !== 'function' || !idsIn(input.path).some((id) => input.key.startsWith(`${id}.`)))
        outermost.push(input);
    }
    return [...new Set(outermost.map((input) => reader.describeChange(input)))];
  }

  private positionOf(input: Input, reader: InputReader): number {
    const nameOf = ({ kind, path, key }: Input): string => `${kind}\0${path}\0${key}`;
    this.positions ??= new Map(this.inputs.map((each, position) => [nameOf(each), position]));
    let position = this.positions.get(nameOf(input));
    if (position === undefined) {
      const content = isCode(input) ? reader.content(input.path) : '';
      position = this.inputs.push({ ...input, value: reader.value(input), content }) - 1;
      this.positions.set(nameOf(input), position);
    }
    return position;
  }
}
