/** Finds the changed files that `--related` and `--changed` name. */
import { dirname, parse, sep } from 'node:path';
import { notFound } from '../../common/errors';
import { displayPath } from '../../common/messages';
import { projectRoot } from '../../common/options';
import { absolutePath, isInPackage, isInside } from '../../common/paths';
import { kindOnDisk } from '../../files/stamp';
import { lookups } from '../../handles/entries';
import { spelledAsOnDisk } from '../../scan/targets';
import type { TestRequest } from '../worker/protocol';
import { filesWithPrefix } from './computed-paths';
import { changedSince, commitAt, ignoredAmong } from './git';
import { isConfiguration, isDataFile, sourceFolders } from './project-files';
import { readsFiles } from './source-hints';
import type { SpecGraph } from './spec-graph';

export function namedChanges({ related = [], changed }: TestRequest, graph: SpecGraph): string[] {
  const fromGit = changed ? relevantFiles(changedSince(changed.ref), graph) : [];
  return [...new Set([...relatedFiles(related, graph), ...fromGit])];
}

/** A repository may hold other projects. Their code counts only if it is loaded or linked, but their data may be read. */
function relevantFiles(fromGit: string[], graph: SpecGraph): string[] {
  const readsAny = [...graph.files.values()].some(readsFiles);
  const linked = sourceFolders();
  const used = linked.filter((dir) => [...graph.files.keys()].some((file) => isInside(dir, file)));
  const isRelevant = (file: string): boolean => {
    if (graph.isLoaded(file)) return true;
    if (isInside(projectRoot, file)) return !isInPackage(file);
    // A deletion or a broken package.json may be the very reason that nothing of a linked package is loaded now.
    if (!isDataFile(file) && !kindOnDisk(file)) return true;
    if ((isConfiguration(file) ? linked : used).some((dir) => isInside(dir, file))) return true;
    return isConfiguration(file) ? isInside(dirname(file), projectRoot) : isDataFile(file) && readsAny;
  };
  return fromGit.flatMap((path) => filesAt(path, 'exact') ?? path).filter(isRelevant);
}

function relatedFiles(related: string[], graph: SpecGraph): string[] {
  const files = related.flatMap((given) => {
    const path = absolutePath('--related', given, () => process.cwd());
    const found = filesAt(path, 'any extension');
    if (found) return found;
    if (wasDeleted(path, graph)) return path;
    throw notFound(`--related got ${displayPath(path)}, which does not exist and is never required. Check the path.`);
  });
  // A data file that git ignores is dropped, unless something is known to load or read it.
  const isUsed = (file: string): boolean => graph.isLoaded(file) || graph.readersOf(file).length > 0;
  const ignored = ignoredAmong(files.filter((file) => isDataFile(file) && !isUsed(file)));
  return files.filter((file) => !ignored.has(file));
}

/** Tells a deleted file from a typing error: the source still mentions it, or git lists it as changed. */
function wasDeleted(path: string, graph: SpecGraph): boolean {
  const isMentioned = [...graph.files.values()].some(({ text }) => text.includes(`/${parse(path).name}`));
  return isMentioned || (commitAt('HEAD') !== undefined && changedSince(undefined).includes(path));
}

/** The real path of the file at `path`, or the real paths of the files in that folder. */
function filesAt(path: string, spelling: 'exact' | 'any extension'): string[] | undefined {
  const lookup = lookups.path(path);
  lookup.read();
  const { found } = lookup;
  if (!found || (spelling === 'exact' && !lookup.entry(path))) return undefined;
  const real = spelledAsOnDisk(found.path);
  return found.kind === 'file' ? [real] : filesWithPrefix(real + sep);
}
