/** Changes that cannot be applied in a running process. */
import { dirname, isAbsolute, join } from 'node:path';
import { projectRoot } from '../../common/options';
import { writtenPaths } from '../../effects/writes';
import { type FileFilter, FileList } from '../../files/file-list';
import { type Input, type InputValue, UNKNOWN_VALUE } from '../../files/input';
import { InputSnapshot } from '../../files/input-snapshot';
import { addPathInput, fileStamp, kindOnDisk, processStart } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { LOCKFILES } from '../../resolve/lockfiles';
import { resolution } from '../../resolve/resolution';
import { envFilesIn } from '../env-files';
import { sourcesUnder } from '../sources';
import { projectFolders } from './workspace';

/** Files that are only read at start-up (package.json, lockfiles, .env). Changing one restarts the app. */
export const restartFiles = new InputSnapshot();
/** Where the entry's path led at the start. It leads elsewhere once a link in it is changed. */
let entry: { target: Input; file: InputValue } | undefined;

export function trackRestartFiles(): void {
  const names = ['package.json', 'pnpm-workspace.yaml', '.env', ...LOCKFILES];
  const files = [
    ...projectFolders().flatMap((folder) => names.map((name) => join(folder, name))),
    join(process.cwd(), '.env'),
    ...envFilesIn(process.execArgv),
  ];
  files.filter(isTracked).forEach(restartForFile);
  const typed = process.argv[1] ?? '';
  const target = isAbsolute(typed) ? resolution(dirname(typed), typed) : undefined;
  entry = target && { target, file: target.readFresh() };
}

export function restartForFile(file: string): void {
  restartFiles.addInput(fileStamp(file), fileStamp(file).readFresh());
}

/** Restarts the app when a file that passes `filter` changes, appears or goes, unless the app itself wrote it. */
export function restartForMatching(filter: FileFilter): void {
  const matches = (path: string): boolean => filter.matches(path) && kindOnDisk(path) === 'file';
  const list = new FileList({ ...filter, matches }, writtenPaths);
  restartFiles.addInput(list, list.readFresh());
  list.paths.forEach(restartForFile);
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

/** The restart files that have changed, as of the current check. Each change is returned only once. */
export function changedRestartFiles(): string[] {
  const changed = takeChanges(restartFiles);
  // The entry is missing for a moment when an editor saves it by renaming, so only another file counts.
  const file = entry?.target.read();
  if (entry && file !== undefined && file !== entry.file) changed.push((entry.file = file));
  return changed;
}

/** The files of `snapshot` that have changed. Their new content is recorded, so that they are not returned again. */
export function takeChanges(snapshot: InputSnapshot): string[] {
  const changed = snapshot.changedInputs();
  const files = snapshot.filesFor(changed);
  for (const input of changed) snapshot.setInput(input, input.value);
  return files;
}
