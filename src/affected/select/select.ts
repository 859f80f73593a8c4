/** Selects the specs that changed files can affect. A spec whose dependencies are not fully known is selected too. */
import { basename, dirname, relative, sep } from 'node:path';
import { displayPath, formatFileList, log, pluralize } from '../../common/messages';
import { LOCKFILES } from '../../resolve/lockfiles';
import { SOURCE } from '../../scan/targets';
import { EVERY_RUN, PROCESS } from '../protocol';
import { ignoredAmong } from './git';
import type { SpecGraph } from './spec-graph';
import { readsFiles, unknownDependencies } from './unknown-dependencies';

export interface Selection {
  /** Nearest to a change first. */
  specs: string[];
  /** Why every spec was selected, if so. */
  reasonsForAll: string[];
  /** Why specs were added beyond those that depend on a change. */
  notes: string[];
  /** A changed file is read only once per process, so the worker must be replaced. */
  restart: boolean;
}

/** Adds specs to the selection as a precaution, with the reason to show. */
type Include = (specs: readonly string[], why: string) => void;

const CONFIGURATION =
  /^(\.mocharc\..*|package\.json|[jt]sconfig(\..+)?\.json|\.(babel|swc)rc(\..*)?|babel\.config\..*|\.env(\..*)?)$/;
const FIXTURES = /(^|[\\/._-])(fixtures?|snapshots?|testdata)[\\/._-]/i;

export function isConfiguration(file: string): boolean {
  return CONFIGURATION.test(basename(file)) || LOCKFILES.includes(basename(file));
}

const isInFixtures = (file: string): boolean => FIXTURES.test(relative(process.cwd(), file));

/** `anyCreated` says that one of the changed files is new since the last run. */
export function selectSpecs(graph: SpecGraph, changed: readonly string[], anyCreated = false): Selection {
  const changes = changed.map((file) => describeChange(graph, file));
  const filesOf = (kind: ChangeKind): string[] => changes.filter((each) => each.kind === kind).map(({ file }) => file);
  const affected = graph.withDependents(changes.flatMap(({ file, users }) => [file, ...users]));
  const restart = affected.has(PROCESS) || filesOf('configuration').length > 0;

  const reasonsForAll = filesOf('unknown').map((file) => `cannot tell which ones use ${displayPath(file)}`);
  if (restart) reasonsForAll.push('the change affects the configuration');
  else if (affected.has(EVERY_RUN)) reasonsForAll.push('the change affects a file that every run loads');

  const allSpecs = new Set(graph.specs);
  const selected = new Set([...affected].filter((file) => allSpecs.has(file)));
  if (reasonsForAll.length > 0)
    return { specs: [...new Set([...selected, ...allSpecs])], reasonsForAll, notes: [], restart };

  const notes: string[] = [];
  const include: Include = (specs, why) => {
    const added = specs.filter((spec) => !selected.has(spec));
    for (const spec of added) selected.add(spec);
    if (added.length > 0) notes.push(`including ${pluralize(added.length, 'spec')} to be safe: ${why}`);
  };
  const fixtures = filesOf('fixture');
  if (fixtures.length > 0) include(graph.unobserved, `no run has shown whether they read ${formatFileList(fixtures)}`);
  includeBuildUsers(graph, filesOf('unused source'), include);
  if (changed.length > 0) includeUnknownUsers(graph, changed, anyCreated, selected, include);
  for (const file of selected.size > 0 ? graph.shared : []) {
    if (allSpecs.has(file)) include([file], `${displayPath(file)} has root hooks`);
  }
  return { specs: [...selected], reasonsForAll, notes, restart };
}

/** A `fixture` is data that a spec was seen to read. An `unknown` file is data that any spec might read. */
type ChangeKind = 'configuration' | 'module' | 'unused source' | 'fixture' | 'unknown';

function describeChange(graph: SpecGraph, file: string): { file: string; kind: ChangeKind; users: string[] } {
  const loaders = graph.loadersOf(file);
  const readers = graph.readersOf(file);
  let kind: ChangeKind = readers.length > 0 ? 'fixture' : 'unknown';
  if (isConfiguration(file)) kind = 'configuration';
  else if (graph.isModule(file) || (SOURCE.test(file) && loaders.length > 0)) kind = 'module';
  else if (SOURCE.test(file) && !isInFixtures(file)) kind = 'unused source';
  return { file, kind, users: [...loaders, ...readers] };
}

/** Git ignores build output such as `dist/a.js`, so only its source, which nothing loads, shows up as changed. */
function includeBuildUsers(graph: SpecGraph, sources: readonly string[], include: Include): void {
  if (sources.length === 0 || graph.unobserved.length === 0) return;
  const built = [...ignoredAmong([...graph.files.keys()].filter((file) => file.startsWith(process.cwd() + sep)))];
  if (built.length === 0) return;
  const why = `git ignores ${formatFileList(built)}, which may be built from ${formatFileList(sources)}`;
  include(graph.specsUsing(built, graph.unobserved), why);
}

/** Includes the specs that use a file which could load or read a changed file without the graph showing it. */
function includeUnknownUsers(
  graph: SpecGraph,
  changed: readonly string[],
  anyCreated: boolean,
  selected: ReadonlySet<string>,
  include: Include,
): void {
  const hasConditions = graph.suite.nodeFlags.some((flag) => /^(-C|--conditions)\b/.test(flag));
  const dataFile = changed.find((file) => isLikelyData(graph, file));
  for (const scanned of graph.files.values()) {
    if (selected.size === graph.specs.length) return;
    const mayRead = readsFiles(scanned) && (dataFile ?? changed.find((file) => scanned.text.includes(basename(file))));
    const unknown = unknownDependencies(scanned, hasConditions);
    const why = unknown?.why ?? (mayRead && `may read ${displayPath(mayRead)}`);
    // A run does not show which files were looked for and missing, so a new file may affect an observed spec too.
    const candidates = unknown?.isUnobservable || (anyCreated && !mayRead) ? graph.specs : graph.unobserved;
    if (!why || candidates.every((spec) => selected.has(spec))) continue;
    include(graph.specsUsing([scanned.file], candidates), `${displayPath(scanned.file)} ${why}`);
  }
}

/** Whether a spec might read `file` as text. One spec may require a JSON file or a fixture that another reads. */
function isLikelyData(graph: SpecGraph, file: string): boolean {
  if (!graph.isModule(file)) return graph.specs.some((spec) => file.startsWith(dirname(spec) + sep));
  return (!SOURCE.test(file) || isInFixtures(file)) && !graph.specs.includes(file);
}

export function logSelection(selection: Selection, total: number, changed: readonly string[], verb = 'running'): void {
  const count = `${selection.specs.length} of ${pluralize(total, 'spec')}`;
  if (changed.length === 0) log('nothing has changed, so no spec runs');
  else if (selection.specs.length === 0) log(`${count} affected by ${formatFileList(changed)}`);
  else log(`${verb} ${count}, affected by ${formatFileList(changed)}`);
  const reasons = [...selection.reasonsForAll.map((why) => `${verb} all specs: ${why}`), ...selection.notes];
  for (const reason of reasons.slice(0, 3)) log(reason);
  if (reasons.length > 3) log(`and ${pluralize(reasons.length - 3, 'more reason')}`);
}
