/** From changed files to the specs that they can reach. When in doubt, a spec runs. */
import { basename, dirname, relative, sep } from 'node:path';
import { displayPath, formatFileList, log, pluralize } from '../../common/messages';
import { SOURCE } from '../../scan/targets';
import { EVERY_RUN, PROCESS, type Suite } from '../protocol';
import { ignoredAmong } from './git';
import type { Reach, Seen } from './spec-graph';
import { doubtAbout, readsFiles } from './unknown-dependencies';

export interface Selection {
  /** Nearest to a change first. */
  specs: string[];
  /** Why there are more than the requires alone would give. */
  reasons: string[];
  /** What changed is read once in a process. */
  restart: boolean;
}

const CONFIGURATION =
  /^(\.mocharc\..*|package(-lock)?\.json|npm-shrinkwrap\.json|yarn\.lock|pnpm-lock\.yaml|bun\.lockb?|[jt]sconfig(\..+)?\.json|\.(babel|swc)rc(\..*)?|babel\.config\..*|\.env(\..*)?)$/;
const FIXTURES = /(^|[\\/._-])(fixtures?|snapshots?|testdata)[\\/._-]/i;

export function isConfiguration(file: string): boolean {
  return CONFIGURATION.test(basename(file));
}

/** `created` are those of `changed` that no run can have seen. */
export function select(
  suite: Suite,
  reach: Reach,
  seen: Seen,
  changed: readonly string[],
  created: ReadonlySet<string>,
): Selection {
  const reasons = new Set<string>();
  const isSpec = new Set(reach.specs);
  const unobserved = reach.specs.filter((spec) => !seen.observed.has(spec));
  const starts = new Set<string>();
  const fixtures: string[] = [];
  const unloaded: string[] = [];

  for (const file of changed) {
    const loaders = reach.loadersOf(file);
    const readers = reach.readersOf(file);
    for (const start of [file, ...loaders, ...readers]) starts.add(start);
    if (isConfiguration(file)) {
      starts.add(PROCESS);
    } else if (!isCode(file, reach, loaders)) {
      if (readers.length > 0) fixtures.push(file);
      else reasons.add(`${displayPath(file)} is no module, and no spec is known to read it, so all run`);
    } else if (!reach.isModule(file) && loaders.length === 0) {
      unloaded.push(file);
    }
  }
  const sure = reach.above(starts);
  const restart = sure.has(PROCESS);
  const isAll = reasons.size > 0 || restart || sure.has(EVERY_RUN);
  if (restart) reasons.add('the configuration depends on the change, so all run');
  else if (sure.has(EVERY_RUN)) reasons.add('a file that every run loads depends on the change, so all run');

  const chosen = new Set([...sure].filter((file) => isSpec.has(file)));
  const include = (specs: readonly string[], why: string): void => {
    const before = chosen.size;
    for (const spec of specs) chosen.add(spec);
    if (chosen.size > before && !isAll) reasons.add(`${pluralize(chosen.size - before, 'spec')} in doubt: ${why}`);
  };
  const reaching = (files: readonly string[], specs: readonly string[]): string[] => {
    const above = reach.above(files);
    return specs.filter((spec) => above.has(spec) || above.has(EVERY_RUN) || above.has(PROCESS));
  };
  if (isAll) include(reach.specs, '');
  if (fixtures.length > 0) include(unobserved, `no run has shown whether they read ${formatFileList(fixtures)}`);

  // A build's output is ignored, so only its source shows as changed.
  const mayBeBuilt = unloaded.length > 0 && unobserved.length > 0 ? [...reach.graph.keys()] : [];
  const built = [...ignoredAmong(mayBeBuilt.filter((file) => file.startsWith(process.cwd() + sep)))];
  if (built.length > 0)
    include(
      reaching(built, unobserved),
      `git ignores ${formatFileList(built)}, which may be built from ${formatFileList(unloaded)}`,
    );

  const conditions = suite.nodeFlags.some((flag) => /^(-C|--conditions)\b/.test(flag));
  const anyCreated = changed.some((file) => created.has(file));
  const specFolders = [...new Set(reach.specs.map((spec) => dirname(spec) + sep))];
  // What one spec requires, another may read.
  const strays = changed.filter((file) =>
    reach.isModule(file)
      ? !isSpec.has(file) && (!SOURCE.test(file) || isAmongFixtures(file))
      : specFolders.some((dir) => file.startsWith(dir)),
  );
  for (const scanned of changed.length > 0 ? reach.graph.values() : []) {
    if (chosen.size === isSpec.size) break;
    const asText = readsFiles(scanned) && (strays[0] ?? changed.find((file) => scanned.text.includes(basename(file))));
    const doubt =
      doubtAbout(scanned, conditions) ??
      (asText ? { why: `may read ${displayPath(asText)}`, lasting: false } : undefined);
    // A run shows what was loaded, but not what was looked for in vain.
    const candidates = doubt?.lasting || (anyCreated && !asText) ? reach.specs : unobserved;
    if (!doubt || candidates.every((spec) => chosen.has(spec))) continue;
    include(reaching([scanned.file], candidates), `${displayPath(scanned.file)} ${doubt.why}`);
  }
  for (const file of chosen.size > 0 ? reach.shared : []) {
    if (isSpec.has(file) && !chosen.has(file)) reasons.add(`${displayPath(file)} runs too, as it has root hooks`);
    if (isSpec.has(file)) chosen.add(file);
  }
  return { specs: [...chosen], reasons: [...reasons], restart };
}

/** As against a fixture, which anything may read. A source file that nothing loads is code, unless it lies among fixtures. */
function isCode(file: string, reach: Reach, loaders: readonly string[]): boolean {
  if (reach.isModule(file)) return true;
  return SOURCE.test(file) && (loaders.length > 0 || !isAmongFixtures(file));
}

function isAmongFixtures(file: string): boolean {
  return FIXTURES.test(relative(process.cwd(), file));
}

export function announce({ specs, reasons }: Selection, total: number, changed: readonly string[]): void {
  log(
    changed.length > 0
      ? `${specs.length} of ${pluralize(total, 'spec')} reach ${formatFileList(changed)}`
      : 'nothing has changed, so no spec runs',
  );
  for (const reason of reasons.slice(0, 3)) log(reason);
  if (reasons.length > 3) log(`and ${reasons.length - 3} more such reasons`);
}
