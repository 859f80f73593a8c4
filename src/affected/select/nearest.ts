/** Finds the specs that are nearest to a change. They run first, and with `--nearest` alone. */
import { displayPath } from '../../common/messages';
import { readSource } from '../../files/stamp';
import { fingerprintsOf, labelIn, outlineOf } from '../../parse/outline';
import type { Marks } from '../worker/marks';
import { isConfiguration } from './project-files';
import { type Selection, specsAffectedBy } from './select';
import type { SpecGraph } from './spec-graph';

/** What is known of the project's functions. It decides the order, and with `--nearest` which specs are left out. */
export interface Functions {
  /** By file, for the code that it last compiled to. */
  marks: Record<string, Marks | undefined>;
  /** For each module or spec, the fingerprints of the functions that ran for it. */
  executed: Record<string, string[]>;
}

/** Sets `near` for the selected specs that ran an edited function, or read an edited file. */
export function findNearest(selection: Selection, changed: string[], graph: SpecGraph, functions: Functions): void {
  /** A spec keeps the first reason that it gets. Without `why`, that is the reason that it was selected for. */
  const add = (specs: Iterable<string>, why?: string): void => {
    for (const spec of specs) {
      const reason = selection.get(spec);
      if (reason) reason.near ??= why ?? reason.why;
    }
  };
  const hasKnownUsers = (file: string): boolean =>
    graph.isModule(file) || (!isConfiguration(file) && graph.readersOf(file).length > 0);
  // Nothing is known that could narrow these down: variables, packages, and files that only another process uses.
  const others = changed.filter((file) => !hasKnownUsers(file));
  add(specsAffectedBy(graph, others).keys());

  for (const file of changed.filter(hasKnownUsers)) {
    if ([...selection.values()].every(({ near }) => near)) return;
    const name = displayPath(file);
    const dependents = graph.specsUsing([file]);
    const edited = editedFunctions(file, functions);
    if (!edited) add(dependents, graph.specs.includes(file) ? `${name} changed` : `it loads ${name}`);
    for (const [dependent, fingerprints] of Object.entries(functions.executed)) {
      const ran = fingerprints.find((each) => edited?.has(each));
      if (ran === undefined) continue;
      // Code that one spec has left running, such as a timer's, may be credited to a spec that never loads it.
      const specs = graph.specsUsing([dependent]).filter((spec) => dependents.includes(spec));
      add(specs, `${labelIn(ran)} in ${name} changed`);
    }
    add(graph.specsUsing(graph.readersOf(file)), `it read ${name}`);
  }
}

/** The old fingerprints of the file's edited functions. `undefined` if it last ran without marks, as a spec does. */
function editedFunctions(file: string, { marks, executed }: Functions): Set<string> | undefined {
  const known = marks[file];
  // Marks whose top-level code is not on record are from an earlier run than the file's last.
  if (!known?.atLoad.every((each) => executed[file]?.includes(each))) return undefined;
  const outline = outlineOf(file, readSource(file));
  const current = new Set(outline && fingerprintsOf(file, outline).values());
  const before = [...known.atLoad, ...known.places.flatMap(({ fingerprints }) => fingerprints)];
  return new Set(before.filter((each) => !current.has(each)));
}
