/** The one set of rules that leads from changed files to specs. When it is unsure, it selects more. */
import { basename, dirname, sep } from 'node:path';
import { displayPath, formatFileList } from '../../common/messages';
import { CODE_FILE } from '../../common/paths';
import { kindOnDisk } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import type { Scanned } from '../../scan/graph';
import { DECLARATIONS } from '../../scan/targets';
import { declaresGlobalTypes } from '../worker/global-types';
import { EVERY_RUN } from '../worker/protocol';
import { ignoredAmong } from './git';
import { isConfiguration, isDocument, isInFixtures, isVariable } from './project-files';
import { readsFiles, whyLoadsAnyModule, whyUsesAnyFile } from './source-hints';
import type { SpecGraph } from './spec-graph';

export interface Reason {
  /** A `precaution` adds a spec that is not known to depend on a change. A `retry` is for a failed or skipped test. */
  kind: 'change' | 'precaution' | 'retry';
  why: string;
  /** Why it is among the nearest specs, if it is. */
  near?: string;
}

/** For each selected spec, why it was selected. */
export type Selection = Map<string, Reason>;

const MENTIONS_MARKDOWN = /['"`.](md|markdown[\w-]*|marked|remark[\w-]*)['"`]/i;

export function specsAffectedBy(graph: SpecGraph, changed: string[]): Selection {
  const selection: Selection = new Map();
  if (changed.length === 0) return selection;
  const causes = findCauses(graph, changed);
  for (const spec of graph.specs) {
    const cause = causes.get(spec);
    if (cause === undefined) continue;
    selection.set(spec, { kind: 'change', why: cause === spec ? 'it changed' : `it depends on ${displayPath(cause)}` });
  }

  const inEveryRun = causes.get(EVERY_RUN);
  const whyAll = changed.map((file) => whyEverySpec(graph, file)).find(Boolean);
  if (whyAll) {
    include(selection, graph.specs, whyAll);
  } else if (inEveryRun) {
    include(selection, graph.specs, `every run uses ${displayPath(inEveryRun)}`);
  } else {
    const sources = changed.filter((file) => !isDocument(file) && !graph.specs.includes(file));
    includeBuildUsers(graph, sources, selection);
    includeUnknownUsers(graph, changed, sources.length > 0, selection);
    includeSpawners(graph, selection);
  }
  return selection;
}

/** Adds specs as a precaution. */
export function include(selection: Selection, specs: readonly string[], why: string): void {
  for (const spec of specs) if (!selection.has(spec)) selection.set(spec, { kind: 'precaution', why });
}

export function keepOnly(selection: Selection, isKept: (spec: string, reason: Reason) => unknown): void {
  for (const [spec, reason] of selection) if (!isKept(spec, reason)) selection.delete(spec);
}

/** Adds the specs that run whenever any does. */
export function includeAlwaysLoaded(graph: SpecGraph, selection: Selection): void {
  for (const file of selection.size > 0 ? graph.alwaysLoaded : []) {
    if (graph.specs.includes(file)) include(selection, [file], `${displayPath(file)} has root hooks`);
  }
}

/** Only a run can show that no spec uses a file. Without one, a package may load it, as `config` and `knex` do. */
export function includeForUnusedCode(graph: SpecGraph, changed: string[], selection: Selection): void {
  const file = changed.find((each) => CODE_FILE.test(each) && !graph.isLoaded(each));
  if (file) include(selection, graph.specs, `no spec names ${displayPath(file)}, but a package may load it`);
}

/** For each file that depends on a change, the nearest changed file. */
function findCauses(graph: SpecGraph, changed: readonly string[]): Map<string, string> {
  const causes = new Map(changed.map((file) => [file, file]));
  for (const file of changed) {
    // A package that lists a folder may import what is in it, and no hook sees that.
    const listers = graph.isOnlyImported(file) ? graph.readersOf(dirname(file) + sep) : [];
    for (const user of [...graph.loadersOf(file), ...graph.readersOf(file), ...listers])
      if (!causes.has(user)) causes.set(user, file);
  }
  // A map visits the entries that are added while it is iterated, so this goes outwards from the changes.
  for (const [file, cause] of causes) {
    for (const user of graph.dependentsOf(file)) if (!causes.has(user)) causes.set(user, cause);
  }
  return causes;
}

/** Says why the graph cannot tell which specs a change affects, if it cannot. */
function whyEverySpec(graph: SpecGraph, file: string): string | undefined {
  if (isVariable(file)) return `the environment variable ${file.slice(1)} changed`;
  if (isConfiguration(file)) return `${displayPath(file)} is configuration`;
  if (DECLARATIONS.test(file) || declaresGlobalTypes(file)) return `${displayPath(file)} may have global types`;
  // Markdown beside the specs is likely to be a fixture.
  if (isDocument(file) && !graph.specs.some((spec) => file.startsWith(dirname(spec) + sep))) return undefined;
  if (!isTracked(file)) return `${displayPath(file)} belongs to a package, or is in the \`ignore\` option`;
  // The graph no longer shows who used it.
  if (!kindOnDisk(file)) return `${displayPath(file)} was deleted`;
  const isCode = CODE_FILE.test(file);
  if (isCode && graph.isModule(file)) return undefined;
  // Whatever has read it, such as a package, may keep the text for a later spec.
  if (graph.readersOf(file).length > 0) return `${displayPath(file)} is read as a file, so any spec may use it`;
  if (graph.isModule(file)) return undefined;
  // Code that nothing loads affects no spec by itself, unless it is a fixture, which is likely to be read as text.
  if (isCode && (!isInFixtures(file) || graph.loadersOf(file).length > 0)) return undefined;
  return `${displayPath(file)} is not a module, so any spec may use it`;
}

/** Git ignores build output such as `dist/a.js`, so perhaps only its source is among the changes. */
function includeBuildUsers(graph: SpecGraph, sources: string[], selection: Selection): void {
  if (sources.length === 0) return;
  const built = [...ignoredAmong([...graph.files.keys()])];
  if (built.length === 0 || sources.every((file) => built.includes(file))) return;
  const why = `git ignores ${formatFileList(built)}, which may be built from ${formatFileList(sources)}`;
  include(selection, graph.specsUsing(built), why);
}

/** Includes the specs that depend on a file which may use a changed one without the graph showing it. */
function includeUnknownUsers(graph: SpecGraph, changed: string[], hasSources: boolean, selection: Selection): void {
  for (const scanned of graph.files.values()) {
    if (selection.size === graph.specs.length) return;
    const read = mayBeReadBy(scanned, changed, graph);
    let why = whyUsesAnyFile(scanned);
    if (hasSources) why ??= whyLoadsAnyModule(scanned, graph.hasRedirects);
    if (read) why ??= `may read ${displayPath(read)}`;
    if (why) include(selection, graph.specsUsing([scanned.file]), `${displayPath(scanned.file)} ${why}`);
  }
}

/** Includes the specs that depend on a file which was seen to start a process, through whichever package. */
function includeSpawners(graph: SpecGraph, selection: Selection): void {
  for (const file of graph.observed.spawners) {
    const name = file === EVERY_RUN ? '--parallel, a root hook or a setup file' : displayPath(file);
    include(selection, graph.specsUsing([file]), `${name} starts processes or threads`);
  }
}

/** The first of `changed` that a file's code may read as text, or find in a folder's listing. */
function mayBeReadBy(scanned: Scanned, changed: string[], graph: SpecGraph): string | undefined {
  // A package, such as a Markdown linter, may do the reading.
  if (!readsFiles(scanned)) return changed.find((file) => isDocument(file) && MENTIONS_MARKDOWN.test(scanned.text));
  // Loaded code is taken to be read only by name. But one spec may require JSON or a fixture that another reads.
  const isOnlyLoaded = (file: string): boolean =>
    graph.specs.includes(file) || (graph.isLoaded(file) && CODE_FILE.test(file) && !isInFixtures(file));
  return changed.find((file) => !isOnlyLoaded(file) || scanned.text.includes(basename(file)));
}
