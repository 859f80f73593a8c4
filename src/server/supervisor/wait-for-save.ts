/** Waits for the next save, while the app is not running. */
import { formatFileList } from '../../common/messages';
import { projectRoot } from '../../common/options';
import { awaitSaves } from '../../files/saves';
import { fileStamp } from '../../files/stamp';
import { isTracked, matchesGlobs } from '../../files/tracked';
import type { Settings } from '../protocol';
import { sourcesUnder } from '../sources';

const POLL_MS = 100;

/**
 * `seen` is what the app knew of its files as it ended. The mend may be in one that it never reached, so the project's
 * other sources count too. Returns a function that ends the wait.
 */
export function awaitSave(
  { ignore }: Settings,
  seen: ReadonlyMap<string, string | null>,
  then: (cause: string) => void,
): () => void {
  const sources = (): string[] => sourcesUnder(projectRoot, (path) => isTracked(path) && !matchesGlobs(ignore, path));
  const contentOf = (file: string): string | null => fileStamp(file).readFresh() ?? null;
  const before = new Map([...sources().map((file) => [file, contentOf(file)] as const), ...seen]);
  let waiting = true;
  const look = async (): Promise<void> => {
    const began = performance.now();
    const changed = [...new Set([...before.keys(), ...sources()])].filter(
      (file) => contentOf(file) !== (before.get(file) ?? null),
    );
    if (changed.length === 0)
      return void (timer = setTimeout(look, Math.max(POLL_MS, 20 * (performance.now() - began))));
    await awaitSaves(changed);
    if (waiting) then(`${formatFileList(changed)} changed`);
  };
  let timer = setTimeout(look, POLL_MS);
  return () => {
    waiting = false;
    clearTimeout(timer);
  };
}
