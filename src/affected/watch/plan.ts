/** Chooses the specs for each cycle of watch mode, and says afterwards whether all that is affected has passed. */
import { displayPath, formatFileList, log, pluralize } from '../../common/messages';
import { whyNotMocha } from '../select/node-test';
import { type Selection, include, includeAlwaysLoaded, keepOnly, specsAffectedBy } from '../select/select';
import type { SpecGraph } from '../select/spec-graph';
import type { Session } from '../session';
import { escapeRegExp } from './keys';

/** What started a cycle. The last three are keys, and a new filter counts as `all`. */
export type Trigger = 'start' | 'save' | 'all' | 'failed' | 'rerun';

export interface Plan {
  /** The nearest specs. If the selection is not split, all the specs are here, and `rest` is empty. */
  first: string[];
  rest: string[];
  /** The source of a regular expression for the titles of the tests to run. */
  grep?: string | undefined;
}

export class Planner {
  filters: { file?: RegExp; test?: RegExp } = {};
  /** What Enter repeats. */
  private lastSpecs: string[] | undefined;
  private readonly session: Session;

  constructor(session: Session) {
    this.session = session;
  }

  /** Also says what it has chosen. */
  plan(trigger: Trigger, graph: SpecGraph): Plan {
    const selection = this.select(trigger, graph);
    const specs = graph.specs.filter((spec) => selection.has(spec));
    const isByChange = trigger === 'start' || trigger === 'save';
    if (graph.specs.length === 0) log('mocha finds no specs');
    else if (isByChange) this.session.logSelection(selection, graph);
    else if (trigger === 'failed' && specs.length === 0) log('no spec has failed');
    else log(`running ${specs.length} of ${pluralize(graph.specs.length, 'spec')}`);
    const refusal = whyNotMocha(specs);
    if (refusal) log(refusal);
    if (refusal || specs.length === 0) return { first: [], rest: [] };
    this.lastSpecs = specs;

    // The tests in a file that every run loads would run twice.
    const canSplit = isByChange && !graph.alwaysLoaded.some((file) => selection.has(file));
    const nearest = specs.filter((spec) => selection.get(spec)?.near);
    const first = canSplit && nearest.length > 0 ? nearest : specs;
    return { first, rest: specs.filter((spec) => !first.includes(spec)), grep: this.grepFor(trigger, specs) };
  }

  /** `graph` is missing if no spec could be selected. */
  logSummary(graph: SpecGraph | undefined): void {
    for (const [name, pattern] of Object.entries(this.filters)) {
      if (pattern) log(`${name} filter: /${pattern.source}/ (press a to clear it)`);
    }
    log(`${graph?.specs.length ? this.verdict(graph) : 'no specs ran'}; waiting for changes (press h for the keys)`);
  }

  private select(trigger: Trigger, graph: SpecGraph): Selection {
    const { record, request } = this.session;
    const selection = record.specsDue(graph);
    if (trigger === 'failed') keepOnly(selection, (spec) => record.data.states.get(spec)?.failure);
    else if (trigger === 'all') include(selection, graph.specs, 'it was asked for');
    else if (trigger === 'rerun') include(selection, this.lastSpecs ?? graph.specs, 'it was asked for');
    else if (request.nearest) keepOnly(selection, (_spec, { near }) => near);
    if (trigger === 'rerun') record.includeFailedWith(graph, selection);
    keepOnly(selection, (spec) => this.filters.file?.test(displayPath(spec)) ?? true);
    // A save that affects no spec is no reason to run the failing ones again.
    if (trigger === 'save' && [...selection.values()].every(({ kind }) => kind === 'retry')) selection.clear();
    includeAlwaysLoaded(graph, selection);
    return selection;
  }

  private grepFor(trigger: Trigger, specs: readonly string[]): string | undefined {
    const titles = specs.map((spec) => this.session.record.data.states.get(spec)?.failure?.titles ?? []);
    // A spec that could not load has no failed tests, and has to run whole.
    if (trigger !== 'failed' || titles.some((each) => each.length === 0)) return this.filters.test?.source;
    return `^(${titles.flat().map(escapeRegExp).join('|')})( |$)`;
  }

  private verdict(graph: SpecGraph): string {
    const { record } = this.session;
    // The pending changes are those that came during the cycle, and did not start another.
    const selection = new Map([...record.specsDue(graph), ...specsAffectedBy(graph, record.data.pending)]);
    const failing = graph.specs.filter((spec) => record.data.states.get(spec)?.failure);
    const others = [...selection.keys()].filter((spec) => !failing.includes(spec));
    const skipping = others.filter((spec) => selection.get(spec)?.kind === 'retry');
    const toRun = others.length - skipping.length;
    const parts: string[] = [];
    if (failing.length > 0) parts.push(`${pluralize(failing.length, 'spec')} failing: ${formatFileList(failing)}`);
    if (toRun > 0) parts.push(`${pluralize(toRun, 'affected spec')} still to run (press Enter)`);
    if (parts.length > 0) return parts.join('; ');
    if (skipping.length > 0) return `all affected specs pass, with tests skipped in ${formatFileList(skipping)}`;
    return 'all affected specs pass';
  }
}
