/** What the process as a whole was built on, so that a change to it takes a new one. */
import { dirname, join } from 'node:path';
import { projectRoot } from '../../common/options';
import { UNKNOWN_VALUE } from '../../files/input';
import { InputSnapshot } from '../../files/input-snapshot';
import { addPathInput, fileStamp, processStart } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { LOCKFILES } from '../../resolve/lockfiles';
import { envFilesIn } from '../env-files';
import { sourcesUnder } from '../sources';

/** It is no module and in no graph, but as an instance it has beliefs, which the app's own writes keep true. */
export const foundation = new InputSnapshot();

export function layFoundation(): void {
  const files = [
    ...['package.json', ...LOCKFILES].map((name) => join(projectRoot, name)),
    join(process.cwd(), '.env'),
    ...envFilesIn(process.execArgv),
  ];
  for (const file of files.filter(isTracked)) foundation.addInput(fileStamp(file), fileStamp(file).readFresh());
}

/** For an app whose modules we cannot see. Code saved since the process began may have been read before the save. */
export function restOnAllSources(): void {
  for (const file of sourcesUnder(projectRoot, isTracked)) {
    addPathInput(foundation, file);
    const stamp = fileStamp(file);
    if (stamp.ctime > processStart && stamp.ctime <= Date.now() && /\.[cm]?[jt]sx?$/.test(file))
      foundation.setInput(stamp, UNKNOWN_VALUE);
  }
}

/** For an app that could not start. The mend may be a file that it missed. */
export function restOnFolders(): void {
  for (const folder of new Set(sourcesUnder(projectRoot, isTracked).map(dirname))) addPathInput(foundation, folder);
}

/** The files that have changed as of this pass. Each change is given once. */
export function shifted(): string[] {
  const changed = foundation.changedInputs();
  for (const input of changed) foundation.setInput(input, input.value);
  return changed.map((input) => input.path);
}
