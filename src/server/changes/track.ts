/** Decides which files a running app depends on, besides the modules that it requires. */
import { callers } from '../../effects/owner';
import { setReadPolicy } from '../../effects/reads';
import { type MainScript, expectStartRequires } from '../../reload';
import { isEnvFile } from '../env-files';
import { restartFiles, trackRestartFiles } from './restart-files';

export interface TrackedApp {
  readonly entry: MainScript;
  readonly isStarting: boolean;
}

export function trackDependencies(app: TrackedApp): void {
  trackRestartFiles();
  setReadPolicy((path, readers) => {
    if (isEnvFile(path) && (readers.length > 0 || app.isStarting)) return [restartFiles];
    if (!app.isStarting) return readers;
    // No module is loading, so the data may end up in any module on the stack, or in the entry.
    return readers.length > 0 ? readers : [...callers(), app.entry.instance ?? restartFiles];
  });
  expectStartRequires(() => app.isStarting);
}
