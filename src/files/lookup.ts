import fs from 'node:fs';
import { dirname, sep } from 'node:path';
import { RelmodError, messageOf, unreadable } from '../common/errors';
import { isRecord } from '../common/json';
import { Input, type InputValue } from './input';
import { type FileStamp, type FolderStamp, fileStamp, folderStamp, linkAt } from './stamp';

const { readFileSync } = fs;

export interface Entry {
  kind: 'file' | 'folder';
  /** Its real path. */
  path: string;
}

/** How a lookup reads the disk, so that all it reads is noted. */
export interface DiskReader {
  /** `path` must be absolute and normal, as from `resolve`. */
  entry(path: string): Entry | undefined;
  packageJson(file: string): Record<string, unknown> | undefined;
}

const manifests = new WeakMap<FileStamp, { digest: InputValue; json: Record<string, unknown> }>();
let lastFolder: FolderStamp | undefined;

/** A fact worked out from stamps, and worked out again only when one of them changes. */
export abstract class Lookup extends Input implements DiskReader {
  /** What stood in the way of an answer: an unreadable folder, a loop of links, a broken `package.json`. */
  problem: unknown = undefined;
  private basis: Input[] = [];
  private seen: InputValue[] = [];
  private asked = false;
  private now = false;

  protected abstract compute(): InputValue;

  changedFile(seen: InputValue): string {
    return this.value ?? seen ?? this.path;
  }

  entry(path: string): Entry | undefined {
    const cut = path.lastIndexOf(sep);
    // One lookup after another probes the same folder, and each new string would have to be hashed again.
    if (cut !== lastFolder?.path.length || !path.startsWith(lastFolder.path)) lastFolder = folderStamp(dirname(path));
    if (lastFolder.path === path) return { kind: 'folder', path };
    const folder = this.note(lastFolder);
    // A folder can be closed to listing and still open to passing through.
    const kind = folder.error ? 'link' : folder.kindOf(path.slice(cut + 1));
    if (!kind) return undefined;
    if (kind !== 'link' && !folder.linked) return { kind, path };
    const link = this.note(linkAt(path));
    if (link.error) this.problem ??= unreadable(path, link.error);
    return link.target === undefined
      ? undefined
      : { kind: link.kind === 'file' ? 'file' : 'folder', path: link.target };
  }

  packageJson(file: string): Record<string, unknown> | undefined {
    const stamp = this.note(fileStamp(file));
    if (stamp.value === undefined) return undefined;
    const known = manifests.get(stamp);
    if (known?.digest === stamp.value) return known.json;
    try {
      const parsed: unknown = JSON.parse(readFileSync(file, 'utf8').replace(/^\uFEFF/, ''));
      const json = isRecord(parsed) ? parsed : {};
      manifests.set(stamp, { digest: stamp.value, json });
      return json;
    } catch (cause) {
      throw new RelmodError('RELMOD_BAD_PACKAGE', `${file} is not valid JSON: ${messageOf(cause)}. Mend it.`, {
        cause,
      });
    }
  }

  protected readDisk(now: boolean): boolean {
    const { basis, seen } = this;
    let same = this.asked;
    for (let i = 0; same && i < basis.length; i++) same = (now ? basis[i]?.readFresh() : basis[i]?.read()) === seen[i];
    if (!same) this.askAgain(now);
    for (const fact of this.basis) if (!fact.clean) return false;
    return true;
  }

  private askAgain(now: boolean): void {
    for (const fact of this.basis) fact.dependents.delete(this);
    this.basis = [];
    this.seen = [];
    this.asked = true;
    this.now = now;
    this.problem = undefined;
    try {
      this.value = this.compute();
    } catch (error) {
      this.value = undefined;
      this.problem = error;
    }
  }

  private note<Kind extends Input>(fact: Kind): Kind {
    if (fact.dependents.has(this)) return fact;
    // `concat` allocates exactly; `push` would reserve room for 17, in every lookup.
    this.seen = this.seen.concat([this.now ? fact.readFresh() : fact.read()]);
    this.basis = this.basis.concat([fact]);
    fact.dependents.add(this);
    return fact;
  }
}
