/** Remembers which files were used to answer each URL, and finds the URLs whose files have changed. */
import fs from 'node:fs';
import { type Request, currentRequest } from '../../effects/request';
import { openedForWriting, writtenPaths } from '../../effects/writes';
import { Input } from '../../files/input';
import { InputSnapshot } from '../../files/input-snapshot';
import { observeFs } from '../../files/observer';
import { fileStamp, folderStamp, kindOnDisk } from '../../files/stamp';
import { isTracked } from '../../files/tracked';

const { statSync } = fs;
const MAX_HASHED_BYTES = 1024 * 1024;
/** Requests can name any number of URLs and missing files, and each one that is remembered makes a check slower. */
const MAX_URLS_FOR_FILE = 1000;
const MAX_MISSING_FILES = 400;

/** A file that is too large to hash, or a stylesheet. Unlike a stamp, it also changes when the app itself writes it. */
class AssetFile extends Input {
  changedFile(): string {
    return this.path;
  }

  protected readDisk(fresh: boolean): boolean {
    // The stamp also makes the file's folder be watched.
    const stamp = fileStamp(this.path);
    this.value = identifyLarge(this.path) ?? (fresh ? stamp.readFresh() : stamp.read());
    return false;
  }
}

function identifyLarge(path: string): string | undefined {
  try {
    const { size, mtimeMs } = statSync(path);
    return size > MAX_HASHED_BYTES ? `${size} ${mtimeMs}` : undefined;
  } catch {
    return undefined;
  }
}

interface UsedFile {
  input: Input;
  urls: Set<string>;
  /** The value of `UsedFiles.version` after the file's last change. */
  changedAt: number;
}

/** The paths that each request in flight has read or looked for. `isRead` is false for a `stat`. */
const listeners = new WeakMap<Request, (path: string, isRead: boolean) => void>();

export class UsedFiles {
  /** Counts the checks that found a change. */
  version = 0;
  private readonly files = new Map<string, UsedFile>();
  /** As in any snapshot, the app's own writes to a data file do not count as changes. */
  private readonly snapshot = new InputSnapshot();
  private missingFiles = 0;
  private readonly watch: (path: string) => void;

  /** Create it before packages load. A server that answers with a 304 only calls `stat`, so that counts as a use too. */
  constructor(watch: (path: string) => void) {
    this.watch = watch;
    observeFs({
      wants: (path, kind) => kind !== 'write' && kind !== 'watch' && currentRequest()?.open === true && isTracked(path),
      onAccess: ({ path, kind }) => listeners.get(currentRequest() as Request)?.(path, kind !== 'exists'),
    });
  }

  /** Records the files that `request` uses under `url`. `hasFailed` is called when the request ends. */
  follow(request: Request, url: string, hasFailed: () => boolean): void {
    const missing: string[] = [];
    const used: UsedFile[] = [];
    listeners.set(request, (path, isRead) => {
      const kind = kindOnDisk(path);
      if (!kind) missing.push(path);
      else if (kind === 'file' || isRead) used.push(...this.add(path, kind, url));
    });
    request.onEnd(() => {
      listeners.delete(request);
      // Middleware that compiles a stylesheet for each request would otherwise have it swapped again and again.
      for (const { input } of used) {
        if (input instanceof AssetFile && writtenPaths.has(input.path))
          this.snapshot.setInput(input, input.readFresh());
      }
      // Static middleware looks for a file for every URL. A missing one matters only if nothing else has answered.
      for (const path of hasFailed() ? missing : []) {
        if (this.files.has(path) || this.missingFiles++ < MAX_MISSING_FILES) this.add(path, 'file', url);
      }
    });
  }

  /** Compares the files with the disk, as of the current check, and returns whether any has changed. */
  check(): boolean {
    const changed = this.snapshot.changedInputs();
    if (changed.length > 0) this.version++;
    for (const input of changed) {
      this.snapshot.setInput(input, input.value);
      const file = this.files.get(input.path);
      if (file) file.changedAt = this.version;
    }
    return changed.length > 0;
  }

  urlsChangedSince(version: number): string[] {
    const changed = [...this.files.values()].filter(({ changedAt }) => changedAt > version);
    return [...new Set(changed.flatMap(({ urls }) => [...urls]))];
  }

  private add(path: string, kind: string, url: string): UsedFile[] {
    const isStylesheet = path.endsWith('.css');
    if (openedForWriting.has(path) && !isStylesheet) return [];
    let file = this.files.get(path);
    if (!file) {
      this.watch(path);
      const isAsset = isStylesheet || (identifyLarge(path) !== undefined && !writtenPaths.has(path));
      const input = kind === 'folder' ? folderStamp(path) : isAsset ? new AssetFile(path) : fileStamp(path);
      this.files.set(path, (file = { input, urls: new Set(), changedAt: 0 }));
      this.snapshot.addInput(input, input.readFresh());
    }
    const { urls } = file;
    urls.delete(url);
    if (urls.add(url).size > MAX_URLS_FOR_FILE) urls.delete(urls.values().next().value as string);
    return [file];
  }
}
