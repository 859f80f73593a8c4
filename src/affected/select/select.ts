/** Selects the specs that changed files can affect. A spec whose dependencies are not fully known is selected too. */
import { basename, dirname, relative, sep } from 'node:path';
import { displayPath, formatFileList, log, pluralize } from '../../common/messages';
import { LOCKFILES } from '../../resolve/lockfiles';
import { DECLARATIONS, SOURCE } from '../../scan/targets';
import { EVERY_RUN, PROCESS } from '../protocol';
import { ignoredAmong } from './git';
import type { SpecGraph } from './spec-graph';
import { BABEL_FILES, readsFiles, unknownDependencies } from './unknown-dependencies';

/** The selected specs, in the order to run them, each with why it was selected. */
export type Reasons = Map<string, string[]>;

export interface Selection {
  /** Nearest to a change first. */
  reasons: Reasons;
  /** Why every spec was selected, if so. */
  reasonsForAll: string[];
  /** Why specs were added beyond those that depend on a change. */
  notes: string[];
}

/** Adds specs to the selection as a precaution, with the reason to show. */
type Include = (specs: readonly string[], why: string) => void;

const CONFIGURATION =
  /^(\.mocharc\..*|mocha\.opts|package\.json|\.pnp\.c?js|[jt]sconfig(\..+)?\.json|\.(babel|swc)rc(\..*)?|babel\.config\..*|\.env(\..*)?)$/;
/** The usual names of those files, and the files in which package managers list what they have installed. */
export const CONFIGURATION_FILES: readonly string[] = [
  ...['package.json', 'tsconfig.json', 'jsconfig.json', '.swcrc', '.env', '.env.test', '.pnp.cjs'],
  ...['.package-lock.json', '.modules.yaml', '.yarn-integrity'].map((name) => `node_modules/${name}`),
  ...BABEL_FILES,
  ...LOCKFILES,
];
const MENTIONS_MARKDOWN = /['"`.](md|markdown[\w-]*|marked|remark[\w-]*)['"`]/i;
const FIXTURES = /(^|[\\/._-])(fixtures?|snapshots?|testdata)[\\/._-]/i;

export function isConfiguration(file: string): boolean {
  return CONFIGURATION.test(basename(file)) || LOCKFILES.includes(basename(file));
}

export const isInFixtures = (file: string): boolean => FIXTURES.test(relative(process.cwd(), file));
export const isDocument = (file: string): boolean => /\.(md|markdown)$/i.test(file) && !isInFixtures(file);

export function selectSpecs(graph: SpecGraph, changed: readonly string[]): Selection {
  const changes = changed.map((file) => describeChange(graph, file));
  const filesOf = (kind: ChangeKind): string[] => changes.filter((each) => each.kind === kind).map(({ file }) => file);
  const causes = new Map(changes.flatMap(({ file, users }) => [file, ...users].map((user) => [user, file] as const)));
  for (const file of changed) causes.set(file, file);
  // A map visits the entries that are added while it is iterated, so this goes outwards from the changes.
  for (const [file, cause] of causes) {
    for (const user of graph.dependentsOf(file)) if (!causes.has(user)) causes.set(user, cause);
  }

  const reasonsForAll = filesOf('unknown').map((file) => `cannot tell which ones use ${displayPath(file)}`);
  if (causes.has(PROCESS) || filesOf('configuration').length > 0)
    reasonsForAll.push('the change affects the configuration');
  else if (causes.has(EVERY_RUN)) reasonsForAll.push('the change affects a file that every run loads');

  const allSpecs = new Set(graph.specs);
  const reasons: Reasons = new Map();
  for (const [file, cause] of causes) {
    if (allSpecs.has(file)) reasons.set(file, [file === cause ? 'it changed' : `it depends on ${displayPath(cause)}`]);
  }
  const notes: string[] = [];
  if (reasonsForAll.length > 0) {
    for (const spec of allSpecs) if (!reasons.has(spec)) reasons.set(spec, reasonsForAll.slice(0, 1));
    return { reasons, reasonsForAll, notes };
  }

  const include: Include = (specs, why) => {
    const added = specs.filter((spec) => !reasons.has(spec));
    for (const spec of added) reasons.set(spec, [why]);
    if (added.length > 0) notes.push(`including ${pluralize(added.length, 'spec')} to be safe: ${why}`);
  };
  includeBuildUsers(
    graph,
    [...filesOf('unused source'), ...filesOf('module')].filter((file) => !allSpecs.has(file)),
    include,
  );
  if (changed.length > 0) includeUnknownUsers(graph, changed, reasons, include);
  for (const file of reasons.size > 0 ? graph.shared : []) {
    if (allSpecs.has(file)) include([file], `${displayPath(file)} has root hooks`);
  }
  return { reasons, reasonsForAll, notes };
}

/** An `unknown` file is data that any spec might read. A `document` is read only by specs whose source suggests it. */
type ChangeKind = 'configuration' | 'module' | 'unused source' | 'document' | 'unknown';

function describeChange(graph: SpecGraph, file: string): { file: string; kind: ChangeKind; users: string[] } {
  const users = graph.loadersOf(file);
  let kind: ChangeKind = 'unknown';
  // A declaration file can hold global types, which no import shows.
  if (isConfiguration(file) || (graph.checksTypes && DECLARATIONS.test(file))) kind = 'configuration';
  else if (graph.isModule(file) || (SOURCE.test(file) && users.length > 0)) kind = 'module';
  else if (SOURCE.test(file) && !isInFixtures(file)) kind = 'unused source';
  else if (isDocument(file) && !isBesideSpecs(graph, file)) kind = 'document';
  return { file, kind, users };
}

/** Git ignores build output such as `dist/a.js`, so only its source shows up as changed. */
function includeBuildUsers(graph: SpecGraph, sources: readonly string[], include: Include): void {
  if (sources.length === 0) return;
  const built = [...ignoredAmong([...graph.files.keys()].filter((file) => file.startsWith(process.cwd() + sep)))];
  if (built.length === 0 || sources.every((file) => built.includes(file))) return;
  include(
    graph.specsUsing(built),
    `git ignores ${formatFileList(built)}, which may be built from ${formatFileList(sources)}`,
  );
}

/** Includes the specs that use a file which could load or read a changed file without the graph showing it. */
function includeUnknownUsers(graph: SpecGraph, changed: readonly string[], selected: Reasons, include: Include): void {
  const document = changed.find(isDocument);
  const dataFile = changed.find((file) => isLikelyData(graph, file)) ?? document;
  for (const scanned of graph.files.values()) {
    if (selected.size === graph.specs.length) return;
    const mayRead = readsFiles(scanned)
      ? (dataFile ?? changed.find((file) => scanned.text.includes(basename(file))))
      : MENTIONS_MARKDOWN.test(scanned.text) && document;
    const why =
      unknownDependencies(scanned, graph.hasConditions)?.why ?? (mayRead && `may read ${displayPath(mayRead)}`);
    if (why) include(graph.specsUsing([scanned.file]), `${displayPath(scanned.file)} ${why}`);
  }
}

function isBesideSpecs(graph: SpecGraph, file: string): boolean {
  return graph.specs.some((spec) => file.startsWith(dirname(spec) + sep));
}

/** Whether a spec might read `file` as text. One spec may require a JSON file or a fixture that another reads. */
function isLikelyData(graph: SpecGraph, file: string): boolean {
  if (!graph.isModule(file)) return isBesideSpecs(graph, file);
  return (!SOURCE.test(file) || isInFixtures(file)) && !graph.specs.includes(file);
}

export function logSelection(selection: Selection, total: number, changed: readonly string[], verb = 'running'): void {
  const count = `${selection.reasons.size} of ${pluralize(total, 'spec')}`;
  if (changed.length === 0) log('nothing has changed, so no spec runs');
  else if (selection.reasons.size === 0) log(`${count} affected by ${formatFileList(changed)}`);
  else log(`${verb} ${count}, affected by ${formatFileList(changed)}`);
  const reasons = [...selection.reasonsForAll.map((why) => `${verb} all specs: ${why}`), ...selection.notes];
  for (const reason of reasons.slice(0, 3)) log(reason);
  if (reasons.length > 3) log(`and ${pluralize(reasons.length - 3, 'more reason')}`);
}

export function logNoneAffected(total: number): void {
  log(`0 of ${pluralize(total, 'spec')} affected: nothing that the specs use has changed since they passed`);
}

/** For `--why`. */
export function logReasons(reasons: Reasons): void {
  for (const [spec, why] of reasons) log(`${displayPath(spec)}: ${why.join('; ')}`);
}
