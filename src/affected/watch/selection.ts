/** Chooses the specs and tests for one cycle of watch mode. */
import { displayPath } from '../../common/messages';
import { escapeRegExp } from '../../parse/text';
import type { SpecRecord } from '../record/record';
import { type Reasons, selectSpecs } from '../select/select';
import type { SpecGraph } from '../select/spec-graph';

/** What started a cycle. `related` is the start with `--related` or `--changed`. `follow-up` is asked for by a run. */
export type Trigger = 'start' | 'related' | 'save' | 'follow-up' | 'all' | 'failed' | 'filter' | 'rerun';

export interface Filters {
  files?: RegExp;
  tests?: RegExp;
}

export interface Cycle {
  trigger: Trigger;
  graph: SpecGraph;
  record: SpecRecord;
  changed: string[];
  /** The specs that there were in the last cycle. */
  knownSpecs: ReadonlySet<string>;
  /** Specs that have to run whatever has changed, each with why. */
  mustRun: ReadonlyMap<string, string>;
  lastSpecs: readonly string[] | undefined;
}

/** A pattern that is not a valid regular expression is taken as plain text. */
export function patternOf(text: string): RegExp {
  try {
    return new RegExp(text, 'i');
  } catch {
    return new RegExp(escapeRegExp(text), 'i');
  }
}

/** `hidden` counts the specs that only the file filter keeps from running. */
export function selectForCycle(cycle: Cycle, filters: Filters): { reasons: Reasons; hidden: number } {
  let found: Reasons | undefined;
  const byGraph = (spec: string): string[] =>
    (found ??= selectSpecs(cycle.graph, cycle.changed).reasons).get(spec) ?? [];
  const reasonsFor = (spec: string): string[] =>
    cycle.trigger === 'related' ? byGraph(spec) : (requested(cycle, spec) ?? affected(cycle, spec, byGraph));
  const all = inOrder(cycle)
    .map((spec) => [spec, reasonsFor(spec)] as const)
    .filter(([, why]) => why.length > 0);
  const shown = all.filter(([spec]) => filters.files?.test(displayPath(spec)) ?? true);
  return { reasons: new Map(shown), hidden: all.length - shown.length };
}

/** After a save, the nearest specs come first. Not if mocha sorts them, or if what one spec does can affect the next. */
function inOrder({ trigger, graph, changed }: Cycle): string[] {
  const specs = new Set(graph.specs);
  if (trigger !== 'save' || graph.suite.sort || graph.shared.some((file) => specs.has(file))) return graph.specs;
  return [...new Set([...graph.withDependents(changed), ...specs])].filter((file) => specs.has(file));
}

/** The reason, if a key asked for the spec. */
function requested({ trigger, record, lastSpecs }: Cycle, spec: string): string[] | undefined {
  if (trigger === 'all' || trigger === 'filter') return ['it was asked for'];
  if (trigger === 'rerun' && (lastSpecs?.includes(spec) ?? true)) return ['it was in the last run'];
  return trigger === 'failed' && record.specs.get(spec)?.status === 'failed' ? ['it failed last time'] : undefined;
}

function affected(cycle: Cycle, spec: string, byGraph: (spec: string) => string[]): string[] {
  const { trigger, record, changed, knownSpecs, mustRun } = cycle;
  if (trigger === 'start' || !knownSpecs.has(spec)) return record.reasonsFor(spec);
  const { status, changes = [] } = record.specs.get(spec) ?? {};
  if (mustRun.has(spec)) return [...changes, mustRun.get(spec) as string];
  if (changed.length === 0) return trigger === 'save' || trigger === 'follow-up' ? changes : [];
  // The record is complete only for a spec that passed.
  return changes.length > 0 || status === 'passed' ? changes : byGraph(spec);
}
