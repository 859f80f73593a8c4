/** The lines that watch mode prints before and after its runs. */
import { formatFileList, log, pluralize } from '../../common/messages';
import type { SpecRecord } from '../select/record';
import type { SpecGraph } from '../select/spec-graph';
import { logReasons, logSelection } from '../session';
import type { CyclePlan, Planner, Trigger } from './plan';

export function announce(trigger: Trigger, plan: CyclePlan, graph: SpecGraph, why: boolean): void {
  const specs = plan.runs.flat();
  if (graph.specs.length === 0) log('mocha finds no specs');
  else if (trigger === 'failed' && specs.length === 0) log('no spec has failed');
  else if (trigger === 'start' || trigger === 'save') logSelection(plan, graph.specs.length, 'running');
  else log(`running ${specs.length} of ${pluralize(graph.specs.length, 'spec')}`);
  if (why) logReasons(specs, plan.nearest, plan.reasons);
}

export function announceRun({ runs }: CyclePlan, specs: string[]): void {
  if (runs.length < 2) return;
  log(
    specs === runs[0]
      ? `first the nearest: ${formatFileList(specs)}`
      : `now the other ${pluralize(specs.length, 'spec')}`,
  );
}

/** Says whether everything that is affected has passed. `graph` is missing if no spec could be selected. */
export function logSummary(graph: SpecGraph | undefined, record: SpecRecord, planner: Planner): void {
  const { files, tests } = planner.filters;
  if (files) log(`file filter: /${files.source}/ (press a to clear it)`);
  if (tests) log(`test filter: /${tests.source}/ (press a to clear it)`);
  log(`${graph ? verdictOf(graph, record, planner) : 'no specs ran'}; waiting for changes (press h for the keys)`);
}

function verdictOf(graph: SpecGraph, record: SpecRecord, planner: Planner): string {
  const { reasons, retries } = planner.affected(graph);
  const failing = graph.specs.filter((spec) => record.outcomeOf(graph, spec) === 'failed');
  const waiting = [...reasons.keys()].filter((spec) => !retries.has(spec) && !failing.includes(spec));
  const skipping = [...retries].filter((spec) => !failing.includes(spec));
  const parts = [
    failing.length > 0 && `${pluralize(failing.length, 'spec')} failing: ${formatFileList(failing)}`,
    waiting.length > 0 && `${pluralize(waiting.length, 'affected spec')} still to run (press Enter)`,
  ].filter(Boolean);
  if (parts.length > 0) return parts.join('; ');
  if (graph.specs.length === 0) return 'no specs ran';
  return `all affected specs pass${skipping.length > 0 ? `, with tests skipped in ${formatFileList(skipping)}` : ''}`;
}
