/** Knows what each spec depended on when it last ran, and so which specs have to run now. */
import { sep } from 'node:path';
import { memoize } from '../../common/memoize';
import { displayPath } from '../../common/messages';
import { kindOnDisk } from '../../files/stamp';
import type { Observation, Suite } from '../protocol';
import type { Reasons } from '../select/select';
import { isSharedSpec } from '../select/shared-specs';
import { realFile } from '../select/spec-graph';
import { type Bits, bitsOf, membersOf, union } from './bits';
import { type CacheUsers, cacheableAmong, findCacheUsers, inputsOf, specsOf } from './cached-results';
import { type Input, InputReader, isCode } from './inputs';
import { RunInputs } from './run-inputs';
import { type RecordData, type RecordedSpec, Store } from './store';

export interface FinishedRun {
  suite: Suite;
  /** The spec files that it loaded, and those of them that every run loads. */
  files: string[];
  shared: string[];
  startedAt: number;
  /** `undefined` if the process died. */
  observation: Observation | undefined;
  /** Its result could differ from mocha's, because the process had run specs before or their order was changed. */
  isUnconfirmed?: boolean;
  /** The paths that packages had read in earlier runs of this process. They may not be seen to read them again. */
  keptPaths?: ReadonlySet<string>;
}

type ObservedRun = FinishedRun & { observation: Observation };

export const TIMED_OUT = 'a test timed out, and recording functions may have slowed it down';

const SHARED_BY_SOURCE = 'has root hooks or sets globals';
const MAX_CHANGES = 3;
/** If at least this many specs would be repeated, and fewer may use the cache, it is faster to run those instead. */
const MANY_SPECS = 10;
const NEW_SPEC: RecordedSpec = { inputs: 0n, status: 'unfinished', changes: [], isUnconfirmed: false };

export class SpecRecord {
  readonly fingerprint: string;
  readonly specs: Map<string, RecordedSpec>;
  /** The record is empty, and there is one for other settings. */
  readonly hasNewSettings: boolean;
  private readonly data: RecordData;
  private readonly store: Store;
  /** Holds the files as the latest `refresh` read them. */
  private reader!: InputReader;
  private changesSince = 0;
  /** The position of each input, built on first use. */
  private positions: Map<string, number> | undefined;

  constructor({ fingerprint }: Suite) {
    this.fingerprint = fingerprint;
    this.store = new Store(fingerprint);
    this.data = this.store.read();
    this.specs = this.data.specs;
    this.hasNewSettings = this.specs.size === 0 && this.store.hasOtherRecords();
  }

  /** The spec files that are known to be needed by every run. */
  get shared(): string[] {
    return this.specsWhere(({ affectsOthers }) => affectsOthers !== undefined);
  }

  /** The files and folders that specs have loaded, read or looked for. */
  get paths(): Set<string> {
    return new Set(this.data.inputs.map(({ path }) => path).filter(Boolean));
  }

  /** Whether a spec may use any file of the project, as one that starts processes may. */
  get usesEveryFile(): boolean {
    return this.data.inputs.some(({ kind }) => kind === 'project');
  }

  /** The specs that passed and are unchanged, but have to run in a new process before that can be trusted. */
  get unconfirmed(): string[] {
    return this.upToDateSpecs().filter((file) => this.specOf(file).isUnconfirmed);
  }

  /** Why the spec has to run. Empty if it passed, and nothing that it depends on has changed since. */
  reasonsFor(file: string): string[] {
    const spec = this.specs.get(file);
    if (!spec) return [`it has not run ${this.hasNewSettings ? 'with these options and versions' : 'yet'}`];
    const status = { passed: [], failed: ['it failed last time'], unfinished: ['it did not run in full last time'] };
    return [...spec.changes, ...status[spec.status]];
  }

  /** Adds the specs that run although they are not selected, for `--why`. */
  withSharedSpecs(reasons: Reasons): Reasons {
    const shared = reasons.size > 0 ? this.shared.filter((file) => !reasons.has(file)) : [];
    const why = (file: string): string[] => [`it is part of every run, because it ${this.specOf(file).affectsOthers}`];
    return new Map([...reasons, ...shared.map((file) => [file, why(file)] as const)]);
  }

  /** Compares every input with the disk, and notes each change on the specs that depend on it. */
  refresh(): void {
    const { data } = this;
    const reader = (this.reader = new InputReader());
    [this.changesSince, data.refreshedAt] = [data.refreshedAt, Date.now()];
    const positions: number[] = [];
    for (const [position, input] of data.inputs.entries()) {
      if (isCode(input) && input.content === reader.content(input.path)) continue;
      const value = reader.value(input);
      if (value !== input.value) positions.push(position);
      Object.assign(input, { value, content: isCode(input) ? reader.content(input.path) : '' });
    }
    const changed = bitsOf(positions);
    const used = this.noteChanges(changed);
    data.sets.unchecked |= cacheableAmong(data, used | (changed & data.sets.dropped));
  }

  /** Call with the spec files that every run loads. A new one affects every spec. */
  addShared(files: readonly string[]): void {
    for (const file of files.filter((each) => this.specOf(each).affectsOthers === undefined)) {
      this.invalidate(this.specs.keys(), `${displayPath(file)} ${SHARED_BY_SOURCE}`);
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
   * Decides how the next run finds out whether a change reaches other specs through a cache. Returns the specs that it
   * has to repeat, which are among `repeatable`. Where a repeat cannot tell, the other specs are selected instead.
   */
  planRepeat(repeatable: readonly string[]): string[] {
    const { sets } = this.data;
    const known = sets.unchecked & (sets.cached | sets.dropped);
    this.selectCacheUsers(findCacheUsers(this.data, known, this.upToDateSpecs()));
    sets.dropped &= ~known;

    const cacheUsers = findCacheUsers(this.data, sets.unchecked & ~known, this.upToDateSpecs());
    const unchecked = inputsOf(cacheUsers);
    const users = this.specsWhere(({ inputs }) => (inputs & unchecked) !== 0n);
    const isSlower = users.length >= MANY_SPECS && users.length > specsOf(cacheUsers).length;
    const canRepeat = users.length > 0 && !isSlower && users.every((file) => repeatable.includes(file));
    sets.unchecked = canRepeat ? unchecked : 0n;
    // If the last run failed, it made no repeat. Its specs that passed must then run once more.
    if (canRepeat) this.noteChanges(unchecked);
    else this.selectCacheUsers(cacheUsers);
    return canRepeat ? users : [];
  }

  /** In place of `planRepeat`: the specs that a change may reach through a cache become `unconfirmed`. */
  planConfirmation(): void {
    const { sets } = this.data;
    for (const file of specsOf(findCacheUsers(this.data, sets.unchecked, this.upToDateSpecs()))) {
      this.specOf(file).isUnconfirmed = true;
    }
    sets.unchecked = 0n;
  }

  /** Takes the result of running unchanged specs in a new process. */
  confirm(files: readonly string[], failed: readonly string[]): void {
    for (const file of files) this.specOf(file).isUnconfirmed = false;
    for (const file of failed) this.specOf(file).status = 'failed';
  }

  /** Records a run. Returns `'more'` if it showed that other specs have to run as well. */
  update(run: FinishedRun): 'done' | 'more' {
    const { files, observation } = run;
    if (!observation) {
      for (const file of files) this.specs.set(file, { ...this.specOf(file), status: 'failed', changes: [] });
      return 'done';
    }
    const ran = new Set(files);
    const others = run.suite.specs.map(realFile).filter((file) => !ran.has(file));
    const checked = observation.repeat ? this.data.sets.unchecked : 0n;
    this.data.sets.unchecked &= ~checked;
    const recovered = observation.passed.find((file) => this.hasFailedAsItIs(file));

    const found = this.recordSpecs({ ...run, observation });
    const notRun = this.specsWhere((_spec, file) => !ran.has(file));
    const newlyShared = Object.entries(observation.affectOthers).filter(([file]) => !run.shared.includes(file));
    for (const [file, how] of newlyShared) this.invalidate(notRun, `${displayPath(file)} ${how}`);
    // It may fail only after some other spec has run, as it would under mocha.
    if (recovered !== undefined && others.length > 0) {
      const why = `${displayPath(recovered)} failed before, and passed without the other specs`;
      this.invalidate([...others, ...files], why);
    }
    const foundCache = checked !== 0n && this.selectAfterRepeat(checked, found, { ...run, observation });
    return others.length > 0 && (newlyShared.length > 0 || recovered !== undefined || foundCache) ? 'more' : 'done';
  }

  /** Forgets the specs that have been deleted. One that this command was not given may still be in use. */
  save(): void {
    for (const file of this.specsWhere((_spec, each) => !kindOnDisk(each))) {
      this.data.sets.dropped |= cacheableAmong(this.data, this.specOf(file).inputs);
      this.specs.delete(file);
    }
    this.store.write(this.data);
  }

  /** Whether the spec failed last time, and nothing has changed since. */
  private hasFailedAsItIs(file: string): boolean {
    const { status, changes } = this.specOf(file);
    return status === 'failed' && changes.length === 0;
  }

  /** Stores the inputs and the status of each spec in the run. */
  private recordSpecs(run: ObservedRun): RunInputs {
    const { suite, files, observation, keptPaths = new Set() } = run;
    const unchanged = new Set(this.upToDateSpecs());
    for (const file of files) this.specs.set(file, { ...this.specOf(file), changes: [] });
    this.refresh();
    const shared = [...new Set([...run.shared, ...Object.keys(observation.affectOthers)])];
    const found = new RunInputs({ ...suite, specs: files }, shared, observation, this.reader, (input) =>
      this.positionOf(input),
    );
    const observed = new Map(files.map((file) => [file, found.of(file)]));
    const edited = this.editedDuring(run, union(observed.values()));
    const kept = this.inputsWhere(({ kind, path }) => kind !== 'function' && keptPaths.has(path));
    const functions = this.inputsWhere(({ kind, key }) => kind === 'function' && key !== '');
    const [passed, failed] = [new Set(observation.passed), new Set(observation.failed)];

    let dropped = 0n;
    for (const [file, seen] of observed) {
      const before = this.specOf(file);
      const hasPassed = passed.has(file);
      // An unchanged spec runs the same functions as last time, when they may have been recorded more exactly.
      const keepsFunctions = hasPassed && unchanged.has(file) && !before.changes.length && found.isApproximate(file);
      if (keepsFunctions) observed.delete(file);
      // A spec that did not pass may have stopped before it used some of its inputs.
      const earlier = hasPassed && !keepsFunctions ? before.inputs & kept : before.inputs;
      const inputs = earlier | (keepsFunctions ? seen & ~functions : seen);
      dropped |= before.inputs & ~inputs;
      // Its effect on other specs may not show if it failed early, or if a package still had it from the last run.
      const mayBeHidden = !hasPassed || run.isUnconfirmed;
      const affectsOthers =
        observation.affectOthers[file] ??
        (run.shared.includes(file) && isSharedSpec(file) ? SHARED_BY_SOURCE : undefined) ??
        (mayBeHidden ? before.affectsOthers : undefined);
      this.specs.set(file, {
        inputs,
        status: hasPassed ? 'passed' : failed.has(file) || before.status === 'failed' ? 'failed' : 'unfinished',
        changes: this.describe(inputs & edited),
        affectsOthers,
        isUnconfirmed: run.isUnconfirmed === true,
      });
    }
    const notRecorded = this.specsWhere((_spec, file) => !observed.has(file));
    this.data.sets.dropped |= inputsOf(findCacheUsers(this.data, cacheableAmong(this.data, dropped), notRecorded));
    return found;
  }

  /** The inputs that were saved while the run went on, so that the specs may have seen either version. */
  private editedDuring({ startedAt, observation }: ObservedRun, among: Bits): Bits {
    const isOutput = (file: string): boolean => observation.written.some((path) => (file + sep).startsWith(path + sep));
    return this.inputsWhere((input) => !this.reader.writtenSince(input, startedAt).every(isOutput), among);
  }

  /** Selects the specs that may use those `checked` inputs which the repeat skipped. Returns whether there are any. */
  private selectAfterRepeat(checked: Bits, found: RunInputs, { files, observation }: ObservedRun): boolean {
    const skipped = checked & ~this.inputsWhere(found.usedAgain(), checked);
    if (observation.repeat?.hasPassed) this.data.sets.cached |= skipped;
    const notRun = this.upToDateSpecs().filter((file) => !files.includes(file));
    const cacheUsers = findCacheUsers(this.data, skipped, notRun);
    // The specs that have just run may be what fills the cache, so they run with the others.
    this.selectCacheUsers(cacheUsers.map(({ inputs, specs }) => ({ inputs, specs: [...specs, ...files] })));
    return cacheUsers.length > 0;
  }

  private selectCacheUsers(cacheUsers: readonly CacheUsers[]): void {
    for (const { inputs, specs } of cacheUsers) {
      this.invalidate(specs, `${this.describe(inputs)[0]}, and its result may be cached`);
    }
  }

  /** Notes `changed` on the specs that have those inputs. Returns the ones that any spec has. */
  private noteChanges(changed: Bits): Bits {
    const descriptions = new Map<Bits, string[]>();
    for (const spec of this.specs.values()) {
      const own = spec.inputs & changed;
      if (own === 0n) continue;
      if (!descriptions.has(own)) descriptions.set(own, this.describe(own));
      spec.changes = [...new Set([...spec.changes, ...(descriptions.get(own) ?? [])])].slice(0, MAX_CHANGES);
    }
    return union(descriptions.keys());
  }

  /** The specs that passed, and have no reason to run. */
  private upToDateSpecs(): string[] {
    return this.specsWhere(({ status, changes }) => status === 'passed' && changes.length === 0);
  }

  private specOf(file: string): RecordedSpec {
    return this.specs.get(file) ?? { ...NEW_SPEC };
  }

  private specsWhere(test: (spec: RecordedSpec, file: string) => boolean): string[] {
    return [...this.specs].filter(([file, spec]) => test(spec, file)).map(([file]) => file);
  }

  private inputsWhere(test: (input: Input, position: number) => boolean, among?: Bits): Bits {
    const { inputs } = this.data;
    const candidates = among === undefined ? [...inputs.keys()] : membersOf(among);
    return bitsOf(candidates.filter((position) => test(inputs[position] as Input, position)));
  }

  /** When a file's top-level code changes, its functions may be numbered differently, so they are left out. */
  private describe(changed: Bits): string[] {
    const inputs = membersOf(changed).map((position) => this.data.inputs[position] as Input);
    const idsIn = memoize((file) =>
      inputs.filter(({ kind, path }) => kind === 'function' && path === file).map(({ key }) => key),
    );
    const outermost: Input[] = [];
    for (const input of inputs) {
      if (outermost.length === MAX_CHANGES) break;
      if (input.kind === 'project' && outermost.some(({ kind }) => kind === 'project')) continue;
      if (input.kind === 'code' && idsIn(input.path).length > 0) continue;
      if (input.kind !== 'function' || !idsIn(input.path).some((id) => input.key.startsWith(`${id}.`)))
        outermost.push(input);
    }
    return [...new Set(outermost.map((input) => this.reader.describeChange(input, this.changesSince)))];
  }

  private positionOf(input: Input): number {
    const { reader, data } = this;
    const nameOf = ({ kind, path, key }: Input): string => `${kind}\0${path}\0${key}`;
    this.positions ??= new Map(data.inputs.map((each, position) => [nameOf(each), position]));
    let position = this.positions.get(nameOf(input));
    if (position === undefined) {
      const content = isCode(input) ? reader.content(input.path) : '';
      position = data.inputs.push({ ...input, value: reader.value(input), content }) - 1;
      this.positions.set(nameOf(input), position);
    }
    return position;
  }
}
