/** Decides which files a running app depends on, besides the modules that it requires. */
import { syncBuiltinESMExports } from 'node:module';
import { onOptionsChange, options, projectRoot } from '../../common/options';
import { callers, instanceOfScript } from '../../effects/owner';
import { patch } from '../../effects/patch';
import { type Read, setReadPolicy } from '../../effects/reads';
import { searchFor } from '../../files/file-list';
import { pathIn } from '../../files/fs-calls';
import { isTracked, matchesGlobs } from '../../files/tracked';
import { type MainScript, expectStartRequires, isKnownModule } from '../../reload';
import { isEnvFile } from '../env-files';
import { trackHttp2Peers } from '../error-page/access';
import { settings } from '../settings';
import { trackChildren } from './children';
import { trackInstalls } from './installs';
import { recordLateRead, trackLateReads } from './reads/late-reads';
import { isPackageLoading, recordPackageRead, trackPackageRequires } from './reads/package-reads';
import { recordWatcher } from './reads/watchers';
import { restartFiles, restartForFile, restartForMatching, trackRestartFiles } from './restart-files';
import { isReadByTsNode, trackTsNode } from './ts-node';
import { projectFolders } from './workspace';

export interface TrackedApp {
  readonly entry: MainScript;
  readonly isStarting: boolean;
  readonly pages?: { recordRead(path: string): void } | undefined;
}

export function trackDependencies(app: TrackedApp): void {
  trackRestartFiles();
  trackRestartOn();
  trackInstalls();
  trackLateReads();
  trackPackageRequires();
  trackChildren();
  trackTsNode();
  trackHttp2Peers();
  patch(process, 'loadEnvFile', (proceed, [given]) => {
    const file = pathIn(given ?? '.env');
    if (file && isTracked(file)) restartForFile(file);
    return proceed();
  });
  const root = projectFolders().at(-1) ?? projectRoot;
  setReadPolicy({ root, onRead: (read) => recordRead(app, read), onWatch: recordWatcher });
  expectStartRequires(() => app.isStarting);
  syncBuiltinESMExports();
}

function recordRead(app: TrackedApp, read: Read): void {
  const { path, loading, addTo } = read;
  app.pages?.recordRead(path);
  const isByPackage = !instanceOfScript(read.script);
  if (isByPackage && isReadByTsNode(read)) return;
  // Compilers and stack trace formatters read the source of modules, which the graph covers.
  const isModuleSource = isByPackage && isKnownModule(path) && !path.endsWith('.json');
  if (isModuleSource) return loading.forEach(addTo);
  if (loading.length === 0 && !app.isStarting) return recordLateRead(read);
  if (isEnvFile(path) || (isByPackage && isPackageLoading())) return addTo(restartFiles);

  // If no module is loading, the data may end up in any module on the stack, or in the entry.
  const readers = loading.length > 0 ? loading : [...callers(), app.entry.instance ?? restartFiles];
  readers.forEach(addTo);
  if (isByPackage) recordPackageRead(read);
}

/** Applies `--restart-on` and the `restartOn` option. Globs that `configure` has set stay until the next restart. */
function trackRestartOn(): void {
  const applied = new Set<string>();
  const apply = (): void => {
    const globs = [...options.restartOn, ...settings.restartOn];
    const key = globs.join('\0');
    if (globs.length === 0 || applied.has(key)) return;
    applied.add(key);
    const { roots, enters } = searchFor(projectRoot, globs);
    const matches = (path: string): boolean => matchesGlobs(globs, path);
    // A glob that names a folder matches everything in it.
    restartForMatching({ roots, enters: (folder) => enters(folder) || matches(folder), matches });
  };
  apply();
  onOptionsChange(apply);
}
