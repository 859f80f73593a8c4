/**
 * Knows how each spec last ended and whether a change has affected it since, and so which specs have to run now. The
 * steps of a command or a save are `refresh`, `applyChanges`, `specsDue`, `addRun` and `save`.
 */
import { sep } from 'node:path';
import { displayPath, log } from '../../common/messages';
import { kindOnDisk } from '../../files/stamp';
import { isRelmodFile, isTracked } from '../../files/tracked';
import type { ParseCache } from '../../scan/graph';
import type { RunResult } from '../worker/launch';
import { type Outcome, type Usage, EVERY_RUN } from '../worker/protocol';
import { type Functions, findNearest } from './nearest';
import { type Reason, type Selection, include, includeForUnusedCode, specsAffectedBy } from './select';
import { Snapshot } from './snapshot';
import { setsUpOtherSpecs } from './source-hints';
import { type Observed, type SpecGraph, addTo } from './spec-graph';
import { readStored, writeStored } from './store';

/** Each run of a spec replaces its state. */
interface SpecState {
  outcome: Outcome;
  /** It passed in a run that watch mode had to end, so the pass is not saved for later commands. */
  isUnproven?: boolean | undefined;
  /** The files of root hooks that it ran with. */
  hooks: string[];
  /** Set once a change has affected it. */
  affected?: Reason;
  /** If it failed: the full `titles` of the tests that did, and the specs that it ran `among`. */
  failure?: { titles: string[]; among: string[] };
}

/** Why a spec runs again although no change has affected it. */
const RETRIES: Record<Outcome, Reason | undefined> = {
  failed: { kind: 'retry', why: 'it failed last time', near: 'it failed last time' },
  skipped: { kind: 'retry', why: 'it skipped a test last time' },
  passed: undefined,
};

/** All that is stored between commands. */
const emptyRecord = {
  files: new Map() as Snapshot['entries'],
  /** What `refresh` has found, and `applyChanges` has yet to turn into affected specs. */
  pending: [] as string[],
  /** The changes that the affected specs are waiting to run for. They are only shown. */
  causes: [] as string[],
  states: new Map<string, SpecState>(),
  /** The `Suite.fingerprint` that the states are for. */
  fingerprint: '',
  observed: { required: new Map(), read: new Map(), spawners: new Set(), alwaysLoaded: new Set() } as Observed,
  functions: { marks: {}, executed: {} } as Functions,
  /** Saves parsing the files again. */
  parsed: new Map() as ParseCache,
};

export class SpecRecord {
  readonly data: typeof emptyRecord = readStored() ?? structuredClone(emptyRecord);
  readonly snapshot: Snapshot = new Snapshot(this.data.files);
  /** The states began with `assumeOnly`, and must not be saved. */
  isAssumed = false;

  /** Brings the snapshot up to date. Returns what has changed, which is then pending. */
  refresh(isOutput?: (path: string) => boolean): string[] {
    const changed = this.snapshot.update(isOutput);
    // Every spec that depends on a changed file runs again, and shows what that file uses now.
    const { required, read, spawners } = this.data.observed;
    for (const file of changed) for (const uses of [required, read, spawners]) uses.delete(file);
    this.addChanges(changed);
    return changed;
  }

  addChanges(paths: readonly string[]): void {
    this.data.pending = [...new Set([...this.data.pending, ...paths])];
  }

  /** Marks the specs that the pending changes affect. `graph` must have been read after those were found. */
  applyChanges(graph: SpecGraph): void {
    const { data } = this;
    const { states } = data;
    const { fingerprint } = graph.suite;
    const changed = data.pending.splice(0);
    if (!graph.specs.some((spec) => states.get(spec)?.affected)) data.causes = [];
    if (data.fingerprint !== fingerprint) this.affectAllBut([], 'it last ran with other options or versions');
    data.fingerprint = fingerprint;
    if (changed.length === 0 || states.size === 0) return;
    data.causes = [...new Set([...data.causes, ...changed])];
    const selection = specsAffectedBy(graph, changed);
    findNearest(selection, changed, graph, data.functions);
    for (const [spec, reason] of selection) {
      const state = states.get(spec);
      // A spec that is nearest to an earlier change stays so until it has run.
      if (state && !state.affected?.near) state.affected = reason;
    }
    // The graph has only this command's specs, so it cannot show that the changes leave any others alone.
    this.affectAllBut(graph.specs, 'it was left out of a command that found changes');
  }

  /** For `--related` and `--changed`: takes it that every spec has passed, and that only `changed` have changed since. */
  assumeOnly(changed: string[], graph: SpecGraph): void {
    const selection = specsAffectedBy(graph, changed);
    includeForUnusedCode(graph, changed, selection);
    const passed = { outcome: 'passed', hooks: graph.alwaysLoaded };
    const states = new Map(graph.specs.map((spec) => [spec, { ...passed, affected: selection.get(spec) }]));
    Object.assign(this.data, { states, pending: [], causes: changed, fingerprint: graph.suite.fingerprint });
    this.isAssumed = true;
  }

  /** The specs that have not passed, or that a change has affected since. */
  specsDue(graph: SpecGraph): Selection {
    const selection: Selection = new Map();
    const inSuite = new Set(graph.filesToRun(graph.specs));
    const hooksDiffer = ({ hooks }: SpecState): boolean =>
      graph.alwaysLoaded.some((file) => !hooks.includes(file)) || hooks.some((file) => !inSuite.has(file));
    for (const spec of graph.specs) {
      const state = this.data.states.get(spec);
      const retry = state && RETRIES[state.outcome];
      if (!state) selection.set(spec, nearReason('it has not run yet'));
      else if (state.affected) selection.set(spec, { ...state.affected, near: state.affected.near ?? retry?.near });
      else if (hooksDiffer(state)) selection.set(spec, nearReason('it last ran with other root hooks'));
      else if (retry) selection.set(spec, retry);
    }
    return selection;
  }

  /** Adds the specs that a selected spec has to pass beside. */
  includeFailedWith(graph: SpecGraph, selection: Selection): void {
    for (const spec of [...selection.keys()]) {
      include(selection, this.failedWith(spec, graph), `one of them may be why ${displayPath(spec)} failed last time`);
    }
  }

  /** `files` are those that mocha was given. Returns the paths that the run used and that the snapshot did not have. */
  addRun(graph: SpecGraph, files: string[], run: RunResult): string[] {
    this.addRootHooks(graph, files, run);
    this.addOutcomes(graph, files, run);
    if (!run.usage) return [];
    for (const [dependent, fingerprints] of Object.entries(run.usage.executed)) {
      // Such a spec keeps its old list, so that it is still among the nearest when it runs again.
      const wasCutShort = files.includes(dependent) && !run.outcomes[dependent];
      if (!wasCutShort) this.data.functions.executed[dependent] = fingerprints;
    }
    return this.addUses(graph, run.usage);
  }

  /** Also forgets the files that are gone. */
  save(): void {
    const { states, parsed, functions } = this.data;
    for (const file of [...states.keys(), ...parsed.keys()].filter((each) => !kindOnDisk(each))) {
      for (const byFile of [states, parsed]) byFile.delete(file);
      for (const byFile of [functions.marks, functions.executed]) delete byFile[file];
    }
    const proven = new Map([...states].filter(([, state]) => !state.isUnproven));
    if (!this.isAssumed) writeStored({ ...this.data, states: proven });
  }

  private addOutcomes(graph: SpecGraph, files: string[], run: RunResult): void {
    const { failedTests, usage, wasForcedToExit } = run;
    const { states } = this.data;
    const hooks = files.filter(
      (file) => graph.alwaysLoaded.includes(file) || this.data.observed.alwaysLoaded.has(file),
    );
    for (const [file, outcome] of outcomesToRecord(graph, files, run)) {
      if (outcome === 'failed') {
        const titles = failedTests.filter(({ spec }) => spec === file).map(({ title }) => title);
        states.set(file, { outcome, hooks, failure: { titles, among: files } });
      } else if (this.failedWith(file, graph).some((other) => !files.includes(other))) {
        log(`${displayPath(file)} passed, but counts as failing until it passes beside the specs that it failed with`);
      } else if (usage) {
        // A pass counts only if it is known which files it depends on.
        states.set(file, { outcome, hooks, isUnproven: wasForcedToExit });
      }
    }
  }

  /** If `spec` has failed and nothing has changed for it, the specs of that run. One of them may have been the cause. */
  private failedWith(spec: string, graph: SpecGraph): string[] {
    const { failure, affected } = this.data.states.get(spec) ?? {};
    if (!failure || affected) return [];
    const among = new Set(failure.among);
    return graph.specs.filter((each) => among.has(each));
  }

  /** Notes which files the other specs rely on, so that even the edit that removes such a hook affects them all. */
  private addRootHooks(graph: SpecGraph, files: string[], { withRootHooks, ending }: RunResult): void {
    const { alwaysLoaded } = this.data.observed;
    for (const file of files) {
      const text = graph.files.get(file)?.text ?? '';
      if (withRootHooks.includes(file) || setsUpOtherSpecs(file, text)) alwaysLoaded.add(file);
      else if (ending !== 'early') alwaysLoaded.delete(file);
    }
    const added = withRootHooks.find((file) => !graph.alwaysLoaded.includes(file));
    if (added !== undefined && graph.specs.some((spec) => !files.includes(spec)))
      log(`${displayPath(added)} adds root hooks, so the other specs are affected`);
  }

  /** Marks every spec that has run, other than `specs`, as affected and among the nearest. */
  private affectAllBut(specs: readonly string[], why: string): void {
    const spared = new Set(specs);
    for (const [spec, state] of this.data.states) if (!spared.has(spec)) state.affected = nearReason(why);
  }

  private addUses(graph: SpecGraph, { required, read, spawners, loaded }: Usage): string[] {
    const { observed } = this.data;
    for (const [dependent, files] of Object.entries(required)) addTo(observed.required, dependent, ...files);
    for (const [dependent, paths] of Object.entries(read)) addTo(observed.read, dependent, ...paths);
    // Every run reports this again, so it is forgotten once `--parallel` is left out, for example.
    observed.spawners.delete(EVERY_RUN);
    for (const dependent of spawners) observed.spawners.add(dependent);
    const explained = new Set(Object.values(required).flat());
    // A module in a `.cache` folder is a tool's output, and not something that the user edits.
    const modules = loaded.filter((file) => !isRelmodFile(file) && !file.includes(`${sep}.cache${sep}`));
    // If nothing shows which spec needs a module, as when a package has imported it, every spec may.
    for (const file of modules) {
      if (isTracked(file) && !explained.has(file) && !graph.files.has(file)) addTo(observed.required, EVERY_RUN, file);
    }
    return this.snapshot.use([...explained, ...Object.values(read).flat(), ...modules]);
  }
}

/**
 * A file that `graph.specs` leaves out may have tests after all, but runs again only if another spec does. So if it has
 * failed or skipped a test, that counts for the other specs too.
 */
function outcomesToRecord(graph: SpecGraph, files: string[], { outcomes }: RunResult): [string, Outcome][] {
  const ofLeftOut = files.filter((file) => !graph.specs.includes(file)).map((file) => outcomes[file]);
  if (ofLeftOut.includes('failed')) return files.map((file) => [file, 'failed']);
  const ifPassed = ofLeftOut.includes('skipped') ? 'skipped' : 'passed';
  return Object.entries(outcomes).map(([file, outcome]) => [file, outcome === 'passed' ? ifPassed : outcome]);
}

const nearReason = (why: string): Reason => ({ kind: 'change', why, near: why });
