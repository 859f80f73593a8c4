/** Notices the next save, while the app is not running. */
import { join } from 'node:path';
import { formatFileList } from '../../common/messages';
import { projectRoot } from '../../common/options';
import { beginCheck } from '../../files/change-source';
import { InputSnapshot } from '../../files/input-snapshot';
import { awaitSaves } from '../../files/saves';
import { FileStamp, fileStamp } from '../../files/stamp';
import { isTracked, matchesGlobs } from '../../files/tracked';
import { LOCKFILES } from '../../resolve/lockfiles';
import { resolution } from '../../resolve/resolution';
import { projectFolders } from '../changes/workspace';
import { WatchFilter } from '../nodemon/rules';
import type { FileContents, MissingModule } from '../protocol';
import type { Settings } from '../settings';
import { sourcesUnder } from '../sources';

const POLL_MS = 100;
/** Package managers write these when an install ends, even if the lockfile stays the same. */
const INSTALL_RECORDS = ['.package-lock.json', '.modules.yaml', '.yarn-integrity', '.yarn-state.yml'];

/** The files that change when packages are installed. */
export function installFiles(): string[] {
  const names = ['package.json', ...LOCKFILES, ...INSTALL_RECORDS.map((name) => join('node_modules', name))];
  return projectFolders().flatMap((folder) => names.map((name) => join(folder, name)));
}

function sources({ ignore }: Settings): string[] {
  return sourcesUnder(projectRoot, (path) => isTracked(path) && !matchesGlobs(ignore, path));
}

/** Adds to `seen`, the contents that the app last saw. The fix may be in a file that it never loaded. */
export function withAllSources(settings: Settings, seen: FileContents, others: readonly string[]): FileContents {
  const contents = new Map(seen);
  for (const file of [...sources(settings), ...installFiles(), ...others]) {
    if (!contents.has(file)) contents.set(file, fileStamp(file).readFresh() ?? null);
  }
  return [...contents];
}

export class SaveWatcher {
  private readonly settings: Settings;
  private readonly snapshot = new InputSnapshot();
  private readonly filter: WatchFilter | undefined;
  private timer: NodeJS.Timeout | undefined;

  /** `files` comes from `withAllSources`, so any other source file is a new one. */
  constructor(settings: Settings, files: FileContents, missing?: MissingModule) {
    this.settings = settings;
    this.filter = settings.nodemon && new WatchFilter(settings.nodemon.rules);
    for (const [file, content] of files) this.snapshot.addInput(fileStamp(file), content ?? undefined);
    if (missing) this.snapshot.addInput(resolution(missing.dir, missing.specifier, missing.syntax), undefined);
  }

  /** If anything has changed, returns a promise for the words that say what. It resolves when the save is complete. */
  check(): Promise<string> | undefined {
    const { snapshot, filter } = this;
    if (this.settings.nodemon?.hasDelay) return undefined;
    for (const file of sources(this.settings)) snapshot.addInput(fileStamp(file), undefined);
    beginCheck();
    const changed = snapshot.changedInputs();
    if (!snapshot.filesFor(changed).some((file) => filter?.matches(file) ?? true)) return undefined;
    const saved = awaitSaves(changed.filter((input) => input instanceof FileStamp).map(({ path }) => path));
    const cause = `${formatFileList([...new Set(snapshot.filesFor(changed))])} changed`;
    return Promise.resolve(saved).then(() => cause);
  }

  /** Checks until something changes, less often if a check is slow. */
  poll(then: (cause: string) => void, ms: number = POLL_MS): this {
    this.timer = setTimeout(() => {
      const began = performance.now();
      const change = this.check();
      if (change) void change.then((cause) => this.timer && then(cause));
      else this.poll(then, Math.max(POLL_MS, 20 * (performance.now() - began)));
    }, ms);
    return this;
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.snapshot.clearInputs();
  }
}
