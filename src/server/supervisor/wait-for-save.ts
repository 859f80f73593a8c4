/** Waits for the next save, while the app is not running. */
import { formatFileList } from '../../common/messages';
import { projectRoot } from '../../common/options';
import { beginCheck } from '../../files/change-source';
import { InputSnapshot } from '../../files/input-snapshot';
import { awaitSaves } from '../../files/saves';
import { fileStamp } from '../../files/stamp';
import { isTracked, matchesGlobs } from '../../files/tracked';
import type { Settings } from '../settings';
import { sourcesUnder } from '../sources';

const POLL_MS = 100;

/**
 * `seen` has the content hashes that the app last saw. The fix may be in a file that it never loaded, so all other
 * source files count too. Returns a function that cancels the wait.
 */
export function awaitSave(
  { ignore }: Settings,
  seen: ReadonlyMap<string, string | null>,
  then: (cause: string) => void,
): () => void {
  const sources = (): string[] => sourcesUnder(projectRoot, (path) => isTracked(path) && !matchesGlobs(ignore, path));
  const snapshot = new InputSnapshot();
  for (const [file, content] of seen) snapshot.addInput(fileStamp(file), content ?? undefined);
  for (const file of sources()) snapshot.addInput(fileStamp(file), fileStamp(file).readFresh());
  let waiting = true;
  const poll = async (): Promise<void> => {
    const began = performance.now();
    for (const file of sources()) snapshot.addInput(fileStamp(file), undefined);
    beginCheck();
    const changed = snapshot.filesFor(snapshot.changedInputs());
    if (changed.length === 0)
      return void (timer = setTimeout(poll, Math.max(POLL_MS, 20 * (performance.now() - began))));
    await awaitSaves(changed);
    if (waiting) then(`${formatFileList(changed)} changed`);
  };
  let timer = setTimeout(poll, POLL_MS);
  return () => {
    waiting = false;
    snapshot.clearInputs();
    clearTimeout(timer);
  };
}
