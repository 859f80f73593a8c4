/** Knows how each spec last ended and whether a change has affected it since, and so which specs have to run now. */
import { sep } from 'node:path';
import { displayPath, log } from '../../common/messages';
import { kindOnDisk } from '../../files/stamp';
import { isRelmodFile, isTracked } from '../../files/tracked';
import type { ParseCache } from '../../scan/graph';
import type { RunResult } from '../worker/launch';
import { EVERY_RUN, type Outcome, type Usage } from '../worker/protocol';
import { type Functions, findNearest } from './nearest';
import { type Reason, type Selection, include, selectSpecs } from './select';
import { Snapshot } from './snapshot';
import { setsUpOtherSpecs } from './source-hints';
import { type Observed, type SpecGraph, addTo } from './spec-graph';
import { readStored, writeStored } from './store';

/** Each run of a spec replaces its state. */
interface SpecState {
  outcome: Outcome;
  /** Set once a change has affected it. */
  affected?: Reason;
  /** If it failed: the full titles of the tests that did, and the specs of that run. */
  failure?: { titles: string[]; among: string[] };
}

const RETRIES: Record<Outcome, Reason | undefined> = {
  failed: { kind: 'retry', why: 'it failed last time', near: 'it failed last time' },
  skipped: { kind: 'retry', why: 'it skipped a test last time' },
  passed: undefined,
};

const emptyRecord = {
  files: new Map() as Snapshot['entries'],
  /** What `refresh` has found, and `applyChanges` has yet to turn into affected specs. */
  pending: [] as string[],
  /** The changes that the affected specs are waiting to run for. They are only shown. */
  causes: [] as string[],
  states: new Map<string, SpecState>(),
  /** The `Suite.fingerprint` that the states are for. */
  fingerprint: '',
  observed: { required: new Map(), read: new Map(), alwaysLoaded: new Set() } as Observed,
  functions: { marks: {}, executed: {} } as Functions,
  /** Saves parsing the files again. */
  parsed: new Map() as ParseCache,
};

export class SpecRecord {
  readonly data: typeof emptyRecord = readStored() ?? structuredClone(emptyRecord);
  readonly snapshot: Snapshot = new Snapshot(this.data.files);
  private isAssumed = false;

  /** Brings the snapshot up to date, and returns what has changed. */
  refresh(isOutput?: (path: string) => boolean): string[] {
    const changed = this.snapshot.update(isOutput);
    // Every spec that depends on a changed file runs again, and shows what that file uses now.
    const { required, read } = this.data.observed;
    for (const file of changed) for (const uses of [required, read]) uses.delete(file);
    this.addChanges(changed);
    return changed;
  }

  addChanges(paths: readonly string[]): void {
    this.data.pending = [...new Set([...this.data.pending, ...paths])];
  }

  /** Marks the specs that the pending changes affect. `graph` must have been read after those were found. */
  applyChanges(graph: SpecGraph): void {
    const { data } = this;
    const { states, fingerprint } = data;
    const changed = data.pending.splice(0);
    if (!graph.specs.some((spec) => states.get(spec)?.affected)) data.causes = [];
    data.fingerprint = graph.suite.fingerprint;
    if (fingerprint !== data.fingerprint) this.affectAllBut([], 'it last ran with other options or versions');
    if (changed.length === 0 || states.size === 0) return;
    data.causes = [...new Set([...data.causes, ...changed])];
    const selection = selectSpecs(graph, changed);
    findNearest(selection, changed, graph, data.functions);
    for (const [spec, reason] of selection) {
      const state = states.get(spec);
      if (state && !state.affected?.near) state.affected = reason;
    }
    // The graph does not show what the other specs depend on.
    this.affectAllBut(graph.specs, 'it was left out of a command that found changes');
  }

  /** For `--related` and `--changed`: takes it that every spec passed before `changed` did. That is never saved. */
  assumeOnly(changed: string[], graph: SpecGraph): void {
    const selection = selectSpecs(graph, changed);
    const states = new Map(graph.specs.map((spec) => [spec, { outcome: 'passed', affected: selection.get(spec) }]));
    Object.assign(this.data, { states, pending: [], causes: changed, fingerprint: graph.suite.fingerprint });
    this.isAssumed = true;
  }

  /** The specs that have not passed, or that a change has affected since. */
  select(graph: SpecGraph): Selection {
    const selection: Selection = new Map();
    for (const spec of graph.specs) {
      const state = this.data.states.get(spec);
      const reason = state ? (state.affected ?? RETRIES[state.outcome]) : nearReason('it has not run yet');
      if (reason) selection.set(spec, { ...reason, near: reason.near ?? (state && RETRIES[state.outcome]?.near) });
    }
    return selection;
  }

  includeCompanions(graph: SpecGraph, selection: Selection): void {
    for (const spec of [...selection.keys()]) {
      const why = `one of them may be why ${displayPath(spec)} failed last time`;
      include(selection, this.companionsOf(spec, graph), why);
    }
  }

  /** `files` are those that mocha was given. Returns the paths that the run used and that the snapshot did not have. */
  addRun(graph: SpecGraph, files: string[], run: RunResult): string[] {
    const { states, observed, functions } = this.data;
    for (const file of files) {
      const outcome = run.outcomes[file];
      const titles = run.failedTests.filter(({ spec }) => spec === file).map(({ title }) => title);
      if (outcome && outcome !== 'failed' && this.companionsOf(file, graph).some((other) => !files.includes(other)))
        log(`${displayPath(file)} passed, but counts as failing until it passes beside the specs that it failed with`);
      else if (outcome)
        states.set(file, outcome === 'failed' ? { outcome, failure: { titles, among: files } } : { outcome });
      const isNeededByOtherSpecs =
        run.withRootHooks.includes(file) || setsUpOtherSpecs(file, graph.files.get(file)?.text ?? '');
      if (isNeededByOtherSpecs) observed.alwaysLoaded.add(file);
      else if (run.ending !== 'early') observed.alwaysLoaded.delete(file);
    }
    const withNewHooks = run.withRootHooks.find((file) => !graph.alwaysLoaded.includes(file));
    if (withNewHooks && graph.specs.some((spec) => !files.includes(spec))) {
      log(`${displayPath(withNewHooks)} adds root hooks, so the other specs are affected`);
    }
    if (withNewHooks) this.affectAllBut(files, `it has not run with the root hooks of ${displayPath(withNewHooks)}`);
    // A spec that was cut short keeps its old list, so that it is still among the nearest when it runs again.
    for (const [dependent, fingerprints] of Object.entries(run.usage?.executed ?? {})) {
      if (run.outcomes[dependent] || !files.includes(dependent)) functions.executed[dependent] = fingerprints;
    }
    return run.usage ? this.addUses(graph, run.usage) : [];
  }

  save(): void {
    const { states, parsed, functions } = this.data;
    for (const file of [...states.keys(), ...parsed.keys()].filter((each) => !kindOnDisk(each))) {
      for (const byFile of [states, parsed]) byFile.delete(file);
      for (const byFile of [functions.marks, functions.executed]) delete byFile[file];
    }
    if (!this.isAssumed) writeStored(this.data);
  }

  /** If `spec` has failed and nothing has changed for it, the specs of that run. One of them may have been the cause. */
  private companionsOf(spec: string, graph: SpecGraph): string[] {
    const { failure, affected } = this.data.states.get(spec) ?? {};
    const among = new Set(affected ? [] : failure?.among);
    return among.size > 0 ? graph.specs.filter((each) => among.has(each)) : [];
  }

  private affectAllBut(specs: readonly string[], why: string): void {
    const spared = new Set(specs);
    for (const [spec, state] of this.data.states) if (!spared.has(spec)) state.affected = nearReason(why);
  }

  private addUses(graph: SpecGraph, { required, read, loaded }: Usage): string[] {
    const { observed } = this.data;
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
}

const nearReason = (why: string): Reason => ({ kind: 'change', why, near: why });
