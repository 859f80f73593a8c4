/**
 * Remembers which files were used to answer each URL, and finds the URLs whose files have changed. This matters for the
 * files that cause no restart, such as static files and templates.
 */
import { type Request, currentRequest } from '../../effects/request';
import { beginCheck } from '../../files/change-source';
import { type Progress, observeFs } from '../../files/observer';
import { kindOnDisk } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { FileSnapshot } from '../file-snapshot';

/** Requests can name any number of URLs and missing files, and each one that is remembered makes a check slower. */
const MAX_URLS_FOR_FILE = 1000;
const MAX_MISSING_FILES = 400;

export class PageFiles {
  /** Counts the checks that found a change. */
  version = 0;
  private readonly urlsByFile = new Map<string, Set<string>>();
  /** By file, the `version` after its last change. */
  private readonly changedAt = new Map<string, number>();
  /** For each GET in flight: its URL, and the files that it has looked for and not found. */
  private readonly requests = new WeakMap<Request, { url: string; missing: string[] }>();
  private readonly snapshot = new FileSnapshot();
  private missingFiles = 0;
  private readonly watch: (path: string) => void;

  /** Create it before packages load. A server that answers with a 304 only calls `stat`, so that counts as a use too. */
  constructor(watch: (path: string) => void) {
    this.watch = watch;
    const isFollowing = (): boolean => this.requests.has(currentRequest() as Request);
    observeFs({
      wants: (path, kind) => (kind === 'write' || (kind !== 'watch' && isFollowing())) && isTracked(path),
      onAccess: ({ path, kind }) => (kind === 'write' ? this.onWrite(path) : this.onUse(path)),
    });
  }

  /** Records the files that `request` uses under `url`. `hasFailed` is called when the request ends. */
  follow(request: Request, url: string, hasFailed: () => boolean): void {
    const missing: string[] = [];
    this.requests.set(request, { url, missing });
    void request.ended.then(() => {
      this.requests.delete(request);
      // Static middleware looks for a file for every URL. A missing one matters only if nothing else has answered.
      if (!hasFailed()) return;
      for (const path of missing) {
        if (this.urlsByFile.has(path) || this.missingFiles++ < MAX_MISSING_FILES) this.add(path, url);
      }
    });
  }

  check(): void {
    beginCheck();
    const changes = this.snapshot.takeChanges();
    if (changes.length > 0) this.version++;
    for (const { file } of changes) this.changedAt.set(file, this.version);
  }

  urlsChangedSince(version: number): string[] {
    const changed = [...this.changedAt].filter(([, changedAt]) => changedAt > version);
    return [...new Set(changed.flatMap(([file]) => [...(this.urlsByFile.get(file) ?? [])]))];
  }

  private onUse(path: string): void {
    const request = this.requests.get(currentRequest() as Request);
    const kind = kindOnDisk(path);
    if (request && kind === 'file') this.add(path, request.url);
    else if (!kind) request?.missing.push(path);
  }

  private add(path: string, url: string): void {
    let urls = this.urlsByFile.get(path);
    if (!urls) {
      this.watch(path);
      this.snapshot.addFile(path);
      this.urlsByFile.set(path, (urls = new Set()));
    }
    // A set keeps its order, so the first URL is the one that was asked for longest ago.
    urls.delete(url);
    if (urls.add(url).size > MAX_URLS_FOR_FILE) urls.delete(urls.values().next().value as string);
  }

  /**
   * The app's own writes are no change, except to a stylesheet that it builds in the background. One that it compiles for
   * each request would otherwise be swapped again and again.
   */
  private onWrite(path: string): Progress | void {
    if (path.endsWith('.css') && !currentRequest()?.open) return;
    this.snapshot.recordWrite(path, false);
    return { onFinish: () => this.snapshot.recordWrite(path, true) };
  }
}
