/** What the command line asks for, and the changed files that it names. */
import { dirname, sep } from 'node:path';
import { notFound } from '../common/errors';
import { displayPath } from '../common/messages';
import { projectRoot } from '../common/options';
import { absolutePath } from '../common/paths';
import { isTracked } from '../files/tracked';
import { lookups } from '../handles/entries';
import { changedSince, ignoredAmong, isRef } from './select/git';
import { isConfiguration } from './select/select';
import type { Reach } from './select/spec-graph';
import { filesFrom } from './select/unknown-dependencies';

export interface TestRequest {
  /** For mocha: specs and its own flags. */
  args: string[];
  watch: boolean;
  list: boolean;
  related: string[] | undefined;
  changed: { ref: string | undefined } | undefined;
}

/** Returns a function, so that git's refusal comes before any work, and the rest when the graph is known. */
export function changesOf({ related, changed }: TestRequest): ((reach: Reach) => string[]) | undefined {
  if (!related && !changed) return undefined;
  const fromGit = changed ? changedSince(changed.ref) : [];
  return (reach) => {
    const isLoaded = (file: string): boolean => reach.isModule(file) || reach.loadersOf(file).length > 0;
    // A repository may hold other projects. Their files matter only if ours load them.
    const isOurs = (file: string): boolean =>
      file.startsWith(projectRoot + sep) || (isConfiguration(file) && projectRoot.startsWith(dirname(file) + sep));
    const differing = fromGit
      .flatMap((path) => filesAt(path, 'exact') ?? path)
      .filter((file) => isLoaded(file) || (isOurs(file) && isTracked(file)));

    const named = (related ?? []).flatMap((given) => {
      const path = absolutePath('--related', given, () => process.cwd());
      const files = filesAt(path, 'any extension');
      if (files || isLoaded(path) || (isRef('HEAD') && changedSince(undefined).includes(path))) return files ?? path;
      throw notFound(
        `--related got ${displayPath(path)}, which does not exist and which nothing asks for. Check the path.`,
      );
    });
    const ignored = ignoredAmong(named.filter((file) => !isLoaded(file) && file.startsWith(process.cwd() + sep)));
    return [...new Set([...named.filter((file) => !ignored.has(file)), ...differing])];
  };
}

/** The real paths of the file, or of the files in the folder. */
export function filesAt(path: string, spelling: 'exact' | 'any extension'): string[] | undefined {
  const lookup = lookups.path(path);
  lookup.read();
  const { found } = lookup;
  if (!found || (spelling === 'exact' && !lookup.entry(path))) return undefined;
  return found.kind === 'file' ? [found.path] : filesFrom(found.path + sep);
}
