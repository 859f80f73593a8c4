/** Finds the selected specs that are nearest to the changes. They run first, and with `--nearest` alone. */
import { memoize } from '../../common/memoize';
import { displayPath } from '../../common/messages';
import { readSource } from '../../files/stamp';
import { isConfiguration } from './file-kinds';
import { fingerprintsOf, labelIn, outlineOf } from '../../parse/outline';
import type { SpecRecord } from './record';
import { type Reasons, selectSpecs } from './select';
import type { SpecGraph } from './spec-graph';

/** Those of `specs` that are new, failed last time, ran an edited function or read an edited file. */
export function nearestAmong(specs: readonly string[], graph: SpecGraph, record: SpecRecord): Reasons {
  const nearest: Reasons = new Map();
  const nearTo = memoize((file) => specsNear(file, graph, record));
  for (const group of record.changesFor(graph, specs)) {
    for (const spec of group.specs) {
      const file = group.changed.find((each) => nearTo(each).has(spec));
      if (file !== undefined) nearest.set(spec, nearTo(file).get(spec) as string);
    }
  }
  for (const spec of specs.filter((each) => !nearest.has(each))) {
    const outcome = record.outcomeOf(graph, spec);
    if (outcome === undefined) nearest.set(spec, 'it has not run yet');
    else if (outcome === 'failed') nearest.set(spec, 'it failed last time');
  }
  return nearest;
}

function specsNear(file: string, graph: SpecGraph, record: SpecRecord): Reasons {
  const name = displayPath(file);
  const readers = isConfiguration(file) ? [] : graph.readersOf(file);
  // Nothing is known that could narrow it down, as for a variable, a package, or a file that only another process uses.
  if (!graph.isModule(file) && readers.length === 0) return selectSpecs(graph, [file]).reasons;

  const reasons: Reasons = new Map();
  const add = (specs: readonly string[], why: string): void => {
    for (const spec of specs) if (!reasons.has(spec)) reasons.set(spec, why);
  };
  const dependents = graph.specsUsing([file]);
  const byDependent = record.executed.get(file);
  // The functions of a spec, an ES module or a JSON file are not told apart.
  if (!byDependent?.has(file)) add(dependents, graph.specs.includes(file) ? `${name} changed` : `it loads ${name}`);
  else {
    const outline = outlineOf(file, readSource(file));
    const current = new Set(outline && fingerprintsOf(outline).values());
    for (const [dependent, fingerprints] of byDependent) {
      const edited = fingerprints.find((each) => !current.has(each));
      if (edited === undefined) continue;
      // Code that one spec has left running, such as a timer's, may be credited to a spec that never loads it.
      const specs = graph.specsUsing([dependent]).filter((spec) => dependents.includes(spec));
      add(specs, `${labelIn(edited)} in ${name} changed`);
    }
  }
  add(graph.specsUsing(readers), `it read ${name}`);
  return reasons;
}
