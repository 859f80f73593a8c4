/** The parsed arguments of `relmod test`, and the changed files that they name. */
import { dirname, sep } from 'node:path';
import { notFound } from '../common/errors';
import { displayPath } from '../common/messages';
import { projectRoot } from '../common/options';
import { absolutePath } from '../common/paths';
import { isTracked } from '../files/tracked';
import { lookups } from '../handles/entries';
import { spelledAsOnDisk } from '../scan/targets';
import { filesWithPrefix } from './select/computed-paths';
import { changedSince, ignoredAmong, isRef } from './select/git';
import { isConfiguration } from './select/select';
import type { SpecGraph } from './select/spec-graph';

export interface TestRequest {
  /** The arguments for mocha: specs and mocha's own flags. */
  args: string[];
  watch: boolean;
  list: boolean;
  affected: boolean;
  why: boolean;
  clear: boolean;
  /** A shell command to run before the specs. */
  before: string | undefined;
  related: string[] | undefined;
  changed: { ref: string | undefined } | undefined;
}

export type ChangeFinder = (graph: SpecGraph) => string[];

/**
 * Finds the files that `--related` and `--changed` name. Git is asked at once, so that its errors come before any other
 * work. The returned function does the rest, which needs the graph.
 */
export function requestedChanges({ related, changed }: TestRequest): ChangeFinder | undefined {
  if (!related && !changed) return undefined;
  const fromGit = changed ? changedSince(changed.ref) : [];
  return (graph) => {
    const isLoaded = (file: string): boolean => graph.isModule(file) || graph.loadersOf(file).length > 0;
    // A repository may hold other projects. Their files matter only if this project loads them.
    const isInProject = (file: string): boolean =>
      file.startsWith(projectRoot + sep) || (isConfiguration(file) && projectRoot.startsWith(dirname(file) + sep));
    const differing = fromGit
      .flatMap((path) => filesAt(path, 'exact') ?? path)
      .filter((file) => isLoaded(file) || (isInProject(file) && isTracked(file)));

    const named = (related ?? []).flatMap((given) => {
      const path = absolutePath('--related', given, () => process.cwd());
      const files = filesAt(path, 'any extension');
      if (files || isLoaded(path) || (isRef('HEAD') && changedSince(undefined).includes(path))) return files ?? path;
      throw notFound(`--related got ${displayPath(path)}, which does not exist and is never required. Check the path.`);
    });
    const ignored = ignoredAmong(named.filter((file) => !isLoaded(file) && file.startsWith(process.cwd() + sep)));
    return [...new Set([...named.filter((file) => !ignored.has(file)), ...differing])];
  };
}

/** The real path of the file at `path`, or the real paths of the files in that folder. */
export function filesAt(path: string, spelling: 'exact' | 'any extension'): string[] | undefined {
  const lookup = lookups.path(path);
  lookup.read();
  const { found } = lookup;
  if (!found || (spelling === 'exact' && !lookup.entry(path))) return undefined;
  const real = spelledAsOnDisk(found.path);
  return found.kind === 'file' ? [real] : filesWithPrefix(real + sep);
}
