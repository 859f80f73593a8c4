/** Changes that cannot be applied in a running process. */
import { dirname, join } from 'node:path';
import { projectRoot } from '../../common/options';
import { UNKNOWN_VALUE } from '../../files/input';
import { InputSnapshot } from '../../files/input-snapshot';
import { addPathInput, fileStamp, processStart } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { LOCKFILES } from '../../resolve/lockfiles';
import { envFilesIn } from '../env-files';
import { sourcesUnder } from '../sources';

/** Files that are only read at start-up (package.json, lockfiles, .env). Changing one restarts the app. */
export const restartFiles = new InputSnapshot();

export function trackRestartFiles(): void {
  const files = [
    ...['package.json', ...LOCKFILES].map((name) => join(projectRoot, name)),
    join(process.cwd(), '.env'),
    ...envFilesIn(process.execArgv),
  ];
  for (const file of files.filter(isTracked)) restartFiles.addInput(fileStamp(file), fileStamp(file).readFresh());
}

/** For an app that cannot be reloaded in place. A file saved since the process started counts as changed already. */
export function restartForAnySource(): void {
  for (const file of sourcesUnder(projectRoot, isTracked)) {
    addPathInput(restartFiles, file);
    const stamp = fileStamp(file);
    if (stamp.ctime > processStart && stamp.ctime <= Date.now() && /\.[cm]?[jt]sx?$/.test(file))
      restartFiles.setInput(stamp, UNKNOWN_VALUE);
  }
}

/** For an app that failed to start, where the fix may be to create a missing file. */
export function restartForNewFiles(): void {
  for (const folder of new Set(sourcesUnder(projectRoot, isTracked).map(dirname))) addPathInput(restartFiles, folder);
}

/** The restart files that have changed, as of the current check. Each change is returned only once. */
export function changedRestartFiles(): string[] {
  const changed = restartFiles.changedInputs();
  for (const input of changed) restartFiles.setInput(input, input.value);
  return changed.map((input) => input.path);
}
