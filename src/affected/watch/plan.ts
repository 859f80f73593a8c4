/** Chooses the specs for one cycle of watch mode, and splits them into the nearest and the rest. */
import { displayPath } from '../../common/messages';
import { escapeRegExp } from '../../parse/text';
import { nearestAmong } from '../select/nearest';
import type { SpecRecord } from '../select/record';
import { type Reasons, type Selection, include, includeShared, selectSpecs } from '../select/select';
import type { SpecGraph } from '../select/spec-graph';
import type { Results } from '../worker/protocol';

/** What started a cycle. The last three are keys, and a new filter counts as `all`. */
export type Trigger = 'start' | 'save' | 'all' | 'failed' | 'rerun';

export interface CyclePlan extends Selection {
  /** The specs for each run: the nearest and then the rest, or all in one. None is empty. */
  runs: string[][];
  nearest: Reasons;
  /** The source of a regular expression for the titles of the tests to run. */
  grep: string | undefined;
}

export class Planner {
  readonly filters: { files?: RegExp; tests?: RegExp } = {};
  /** For each spec that failed, the full titles of the tests that did. A spec that could not load has none. */
  private readonly failedTests = new Map<string, string[]>();
  private lastSpecs: readonly string[] | undefined;
  /** With `--related` or `--changed`: the files that they named, and the snapshot's version at that time. */
  private named: { files: string[]; version: number } | undefined;
  private readonly record: SpecRecord;
  private readonly onlyNearest: boolean;

  constructor(record: SpecRecord, onlyNearest: boolean) {
    this.record = record;
    this.onlyNearest = onlyNearest;
  }

  /** From now on, only `files` and later saves select specs. */
  limitTo(files: string[]): void {
    this.named = { files, version: this.record.snapshot.version };
  }

  /** The specs that have not passed since a change affected them. */
  affected(graph: SpecGraph): Selection {
    const selection = this.record.select(graph);
    if (!this.named) return selection;
    const { files, version } = this.named;
    const named = selectSpecs(graph, [...new Set([...files, ...this.record.snapshot.changedSince(version)])]);
    for (const spec of named.reasons.keys()) if (!selection.reasons.has(spec)) named.reasons.delete(spec);
    return { ...named, retries: selection.retries };
  }

  plan(trigger: Trigger, graph: SpecGraph): CyclePlan {
    const selection = this.selectFor(trigger, graph);
    const { reasons, retries } = selection;
    for (const spec of reasons.keys()) if (this.filters.files?.test(displayPath(spec)) === false) reasons.delete(spec);
    const isByChange = trigger === 'save' || (trigger === 'start' && !this.named);
    const nearest: Reasons = isByChange ? nearestAmong([...reasons.keys()], graph, this.record) : new Map();
    if (isByChange && this.onlyNearest) for (const spec of reasons.keys()) if (!nearest.has(spec)) reasons.delete(spec);
    // A save that affects no spec is no reason to run the failing ones again.
    if (trigger === 'save' && [...reasons.keys()].every((spec) => retries.has(spec))) reasons.clear();
    includeShared(graph, selection);

    const specs = graph.specs.filter((spec) => reasons.has(spec));
    // Every run loads the shared files, so the tests in one of them would run twice.
    const canSplit = !graph.shared.some((file) => reasons.has(file));
    const runs = canSplit
      ? [specs.filter((spec) => nearest.has(spec)), specs.filter((spec) => !nearest.has(spec))]
      : [specs];
    return { ...selection, nearest, runs: runs.filter((run) => run.length > 0), grep: this.grepFor(trigger, specs) };
  }

  /** Call this after each run of `plan`. */
  noteRun(plan: CyclePlan, specs: readonly string[], { failedTests }: Results): void {
    this.lastSpecs = plan.runs.flat();
    for (const spec of specs) this.failedTests.set(spec, []);
    for (const { spec, title } of failedTests) this.failedTests.get(spec)?.push(title);
  }

  private selectFor(trigger: Trigger, graph: SpecGraph): Selection {
    if (trigger === 'start' && this.named) return selectSpecs(graph, this.named.files);
    if (trigger === 'start' || trigger === 'save') return this.affected(graph);
    const selection = selectSpecs(graph, []);
    if (trigger === 'failed') {
      const failed = graph.specs.filter((spec) => this.record.outcomeOf(graph, spec) === 'failed');
      include(selection, failed, 'it failed last time');
    } else {
      const last = trigger === 'rerun' && this.lastSpecs;
      include(selection, last ? [...last, ...this.affected(graph).reasons.keys()] : graph.specs, 'it was asked for');
    }
    return selection;
  }

  private grepFor(trigger: Trigger, specs: readonly string[]): string | undefined {
    const titles = specs.map((spec) => this.failedTests.get(spec) ?? []);
    if (trigger !== 'failed' || titles.some((each) => each.length === 0)) return this.filters.tests?.source;
    return `^(${titles.flat().map(escapeRegExp).join('|')})( |$)`;
  }
}

/** A pattern that is not a valid regular expression is taken as plain text. */
export function patternOf(text: string): RegExp | undefined {
  try {
    return text === '' ? undefined : new RegExp(text, 'i');
  } catch {
    return new RegExp(escapeRegExp(text), 'i');
  }
}
