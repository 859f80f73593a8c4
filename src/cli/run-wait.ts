/** Waits for the next save, while the app is not running. */
import { fileStamp } from '../files/stamp';
import { isTracked, matches } from '../files/tracked';
import { projectRoot } from '../options';
import { listed } from '../report';
import type { Settings } from '../server/protocol';
import { awaitSaves } from '../server/saves';
import { sourcesUnder } from '../server/sources';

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
  const sources = (): string[] => sourcesUnder(projectRoot, (path) => isTracked(path) && !matches(ignore, path));
  const contentOf = (file: string): string | null => fileStamp(file).lookNow() ?? null;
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
    if (waiting) then(`${listed(changed)} changed`);
  };
  let timer = setTimeout(look, POLL_MS);
  return () => {
    waiting = false;
    clearTimeout(timer);
  };
}
