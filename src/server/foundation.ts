/** What the process as a whole was built on, so that a change to it takes a new one. */
import { dirname, join } from 'node:path';
import { fileStamp } from '../files/stamp';
import { isTracked } from '../files/tracked';
import { Instance } from '../graph/instance';
import { projectRoot } from '../options';
import { UNKNOWN, processStart } from '../reload/adopt';
import { dependOnPath } from '../reload/beliefs';
import { envFilesIn } from './env-files';
import { sourcesUnder } from './sources';

const MANIFESTS = [
  'package.json',
  'package-lock.json',
  'npm-shrinkwrap.json',
  'yarn.lock',
  'pnpm-lock.yaml',
  'bun.lock',
];

/** It is no module and in no graph, but as an instance it has beliefs, which the app's own writes keep true. */
export const foundation = new Instance('');

export function layFoundation(): void {
  const files = [
    ...MANIFESTS.map((name) => join(projectRoot, name)),
    join(process.cwd(), '.env'),
    ...envFilesIn(process.execArgv),
  ];
  for (const file of files.filter(isTracked)) foundation.believe(fileStamp(file), fileStamp(file).lookNow());
}

/** For an app whose modules we cannot see. Code saved since the process began may have been read before the save. */
export function restOnAllSources(): void {
  for (const file of sourcesUnder(projectRoot, isTracked)) {
    dependOnPath(foundation, file);
    const stamp = fileStamp(file);
    if (stamp.ctime > processStart && stamp.ctime <= Date.now() && /\.[cm]?[jt]sx?$/.test(file))
      foundation.beliefs.set(stamp, UNKNOWN);
  }
}

/** For an app that could not start. The mend may be a file that it missed. */
export function restOnFolders(): void {
  for (const folder of new Set(sourcesUnder(projectRoot, isTracked).map(dirname))) dependOnPath(foundation, folder);
}

/** The files that have changed as of this pass. Each change is given once. */
export function shifted(): string[] {
  const files: string[] = [];
  for (const [fact, seen] of foundation.beliefs) {
    if (fact.look() === seen) continue;
    files.push(fact.path);
    foundation.beliefs.set(fact, fact.value);
  }
  return files;
}
