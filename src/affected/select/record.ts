/** Knows how each spec last ended and what has changed since, and so which specs have to run now. */
import { sep } from 'node:path';
import { displayPath, log } from '../../common/messages';
import { kindOnDisk } from '../../files/stamp';
import { isRelmodFile, isTracked } from '../../files/tracked';
import type { ParseCache } from '../../scan/graph';
import { EVERY_RUN, type Outcome, type Results, type Usage } from '../worker/protocol';
import { Instrumenter, type MarkedFiles } from './instrument';
import { type Selection, include, selectSpecs } from './select';
import { isSharedSpec } from './shared-specs';
import { Snapshot, type SnapshotData, wasWrittenSince } from './snapshot';
import { type Observed, type SpecGraph, addTo } from './spec-graph';
import { readStored, writeStored } from './store';

interface SpecState {
  outcome: Outcome;
  /** The version of the snapshot that `outcome` is known to hold for. */
  version: number;
}

/** For each file, and each dependent that ran some of its code, the fingerprints of those functions. */
export type Executed = Map<string, Map<string, string[]>>;

interface RecordData {
  snapshot: SnapshotData;
  observed: Observed;
  executed: Executed;
  /** These two only save parsing the files again. */
  parsed: ParseCache;
  marked: MarkedFiles;
  /** The state of each spec, for each set of mocha's options and Node's version. The latest set is last. */
  states: Map<string, Map<string, SpecState>>;
  /** For each spec that failed, the specs of that run. */
  failedAmong: Map<string, string[]>;
}

export interface RecordedRun {
  graph: SpecGraph;
  /** The files that mocha was given. */
  files: string[];
  /** The time and the snapshot's version as it began. */
  startedAt: number;
  version: number;
  results: Results;
  usage: Usage | undefined;
  isOutput(path: string): boolean;
}

const MAX_OPTION_SETS = 8;
const WHY_AGAIN = { failed: 'it failed last time', skipped: 'it skipped a test last time', passed: undefined };

export class SpecRecord {
  private readonly data: RecordData = readStored() ?? {
    snapshot: { version: 0, entries: new Map() },
    observed: { required: new Map(), read: new Map(), shared: new Set() },
    executed: new Map(),
    parsed: new Map(),
    marked: new Map(),
    states: new Map(),
    failedAmong: new Map(),
  };
  readonly snapshot: Snapshot = new Snapshot(this.data.snapshot);
  readonly observed: Observed = this.data.observed;
  readonly executed: Executed = this.data.executed;
  readonly parsed: ParseCache = this.data.parsed;
  readonly instrumenter: Instrumenter = new Instrumenter(this.data.marked);

  /** Brings the snapshot up to date, and returns what has changed. */
  refresh(isOutput?: (path: string) => boolean): string[] {
    const changed = this.snapshot.update(isOutput);
    // Every spec that depends on a changed file runs again, and shows what that file uses now.
    for (const file of changed) for (const uses of [this.observed.required, this.observed.read]) uses.delete(file);
    return changed;
  }

  /** `undefined` if the spec has never run to its end with these options. */
  outcomeOf(graph: SpecGraph, spec: string): Outcome | undefined {
    return this.statesFor(graph).get(spec)?.outcome;
  }

  /** Those of `specs` that have run before, in groups, each with the files that have changed since. */
  changesFor(graph: SpecGraph, specs: readonly string[]): { specs: string[]; changed: string[] }[] {
    const states = this.statesFor(graph);
    const versions = new Set(specs.flatMap((spec) => states.get(spec)?.version ?? []));
    return [...versions].map((version) => ({
      specs: specs.filter((spec) => states.get(spec)?.version === version),
      changed: this.snapshot.changedSince(version),
    }));
  }

  /** The specs that have not passed, or that a change has affected since. The others are noted as up to date. */
  select(graph: SpecGraph): Selection {
    const states = this.statesFor(graph);
    const selection = selectSpecs(graph, []);
    for (const { specs, changed } of this.changesFor(graph, graph.specs)) {
      const found = selectSpecs(graph, changed);
      for (const spec of specs) {
        const state = states.get(spec) as SpecState;
        // The changes so far have been ruled out for it, and need not be looked at again.
        if (!found.reasons.has(spec)) state.version = this.snapshot.version;
        const why = found.reasons.get(spec) ?? WHY_AGAIN[state.outcome];
        if (why) selection.reasons.set(spec, why);
        if (why && !found.reasons.has(spec)) selection.retries.add(spec);
      }
      // A group that is further behind has all the changes of the others.
      if (changed.length > selection.changed.length) selection.changed = changed;
      for (const why of found.precautions) selection.precautions.add(why);
    }
    const whyNew = this.data.states.size > 1 ? 'it has not run with these options and versions' : 'it has not run yet';
    for (const spec of graph.specs) if (!states.has(spec)) selection.reasons.set(spec, whyNew);
    return selection;
  }

  /** A spec may have failed because of another. If nothing has changed for it, it must not pass by running alone. */
  includeCompanions(graph: SpecGraph, selection: Selection): void {
    for (const spec of selection.retries) {
      const others = new Set(this.data.failedAmong.get(spec));
      const companions = graph.specs.filter((each) => others.has(each));
      include(selection, companions, `${displayPath(spec)} failed in the same run, and nothing has changed for it`);
    }
  }

  /** Returns the files that changed during the run, other than its own output. */
  addRun(run: RecordedRun): string[] {
    const { graph, files, version, results, usage } = run;
    const states = this.statesFor(graph);
    for (const file of files) {
      const outcome = results.outcomes[file];
      if (outcome) states.set(file, { outcome, version });
      if (outcome === 'failed') this.data.failedAmong.set(file, files);
      else if (outcome) this.data.failedAmong.delete(file);
      const isShared = results.withRootHooks.includes(file) || isSharedSpec(file, graph.files.get(file)?.text ?? '');
      if (isShared) this.observed.shared.add(file);
      else if (results.hasEnded) this.observed.shared.delete(file);
    }
    const unseen = usage ? this.addUses(run, usage) : [];
    if (usage) this.addExecuted(run, usage);
    const changed = this.refresh(run.isOutput);
    // These were not followed as the run began, so only their times can show an edit.
    const edited = unseen.filter((path) => wasWrittenSince(path, run.startedAt) && !run.isOutput(path));
    this.snapshot.markChanged(edited);
    // The other specs have yet to pass under a root hook that this run was the first to show.
    const newlyShared = results.withRootHooks.find((file) => !graph.shared.includes(file));
    const others = newlyShared ? [...states.keys()].filter((spec) => !files.includes(spec)) : [];
    for (const spec of others) states.delete(spec);
    if (newlyShared && others.length > 0)
      log(`${displayPath(newlyShared)} adds root hooks, so the other specs are affected`);
    return [...changed, ...edited];
  }

  save(): void {
    const { states, executed, failedAmong, parsed, marked } = this.data;
    for (const options of [...states.keys()].slice(0, -MAX_OPTION_SETS)) states.delete(options);
    for (const byFile of [...states.values(), executed, failedAmong, parsed, marked]) {
      for (const file of byFile.keys()) if (!kindOnDisk(file)) byFile.delete(file);
    }
    const versions = [...states.values()].flatMap((bySpec) => [...bySpec.values()].map(({ version }) => version));
    this.snapshot.forgetDeleted(versions.reduce((a, b) => Math.min(a, b), Infinity));
    writeStored(this.data);
  }

  private statesFor({ suite }: SpecGraph): Map<string, SpecState> {
    const options = `${process.version} ${suite.fingerprint}`;
    const states = this.data.states.get(options) ?? new Map<string, SpecState>();
    this.data.states.delete(options);
    this.data.states.set(options, states);
    return states;
  }

  /** Returns the paths that the snapshot did not have. */
  private addUses({ graph }: RecordedRun, { required, read, loaded }: Usage): string[] {
    const { observed } = this;
    for (const [dependent, files] of Object.entries(required)) addTo(observed.required, dependent, ...files);
    for (const [dependent, paths] of Object.entries(read)) addTo(observed.read, dependent, ...paths);
    const explained = new Set(Object.values(required).flat());
    const modules = loaded.filter((file) => !isRelmodFile(file) && !file.includes(`${sep}.cache${sep}`));
    // Nothing shows which spec needs such a module. A package may have imported it, for example.
    for (const file of modules) {
      if (isTracked(file) && !explained.has(file) && !graph.files.has(file)) addTo(observed.required, EVERY_RUN, file);
    }
    return this.snapshot.use([...explained, ...Object.values(read).flat(), ...modules]);
  }

  /** A dependent that was cut short keeps its old list, so that it is still among the nearest when it runs again. */
  private addExecuted({ files, results }: RecordedRun, usage: Usage): void {
    const { meanings } = this.instrumenter;
    const isWholeRun = results.hasEnded && files.every((file) => results.outcomes[file]);
    const dependents = isWholeRun ? [...files, ...Object.keys(usage.executed)] : Object.keys(results.outcomes);
    for (const dependent of new Set(dependents)) {
      const ran = new Map<string, Set<string>>();
      for (const { file, fingerprints } of usage.executed[dependent]?.flatMap((id) => meanings[id] ?? []) ?? []) {
        addTo(ran, file, ...fingerprints);
      }
      for (const byDependent of this.executed.values()) byDependent.delete(dependent);
      for (const [file, fingerprints] of ran) {
        this.executed.set(file, (this.executed.get(file) ?? new Map()).set(dependent, [...fingerprints]));
      }
    }
  }
}
