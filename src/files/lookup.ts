import { basename, dirname } from 'node:path';
import { RelmodError, messageOf, unreadable } from '../common/errors';
import { isRecord } from '../common/json';
import { Input, type InputValue } from './input';
import { FileStamp, fileStamp, folderStamp, linkAt, mayBeEdited, readText } from './stamp';

export interface Entry {
  kind: 'file' | 'folder';
  /** The real path, with symbolic links resolved. */
  path: string;
}

/** Each package.json, parsed. It is valid for as long as the stamp has that digest. */
const manifests = new WeakMap<FileStamp, { digest: InputValue; json: Record<string, unknown> }>();

/**
 * An input that is computed from other inputs, its sources. For example, what `./a` resolves to is computed from the
 * listing of a folder. It is computed again only when one of its sources has changed.
 */
export abstract class Lookup extends Input {
  /** The error that prevented a result, such as an unreadable folder, a symlink loop or a broken `package.json`. */
  problem: unknown = undefined;
  /** The inputs that the last `compute()` read, each with the value that it had. `undefined` until there is a result. */
  private sources: Map<Input, InputValue> | undefined = undefined;
  /** True during a `readFresh`, which must read the sources afresh too. */
  private fresh = false;

  /** Reads the disk through `entry`, `packageJson` or `dependOn` only. */
  protected abstract compute(): InputValue;

  /** The value is normally a path, so this gives the new one, or the old one if nothing is found now. */
  changedFile(recorded: InputValue): string {
    return this.value ?? recorded ?? this.path;
  }

  /** The file or folder at `path`, which must be absolute and normalized. */
  entry(path: string): Entry | undefined {
    const parent = dirname(path);
    if (parent === path) return { kind: 'folder', path };
    const folder = this.dependOn(folderStamp(parent));
    const name = basename(path);
    const kind = folder.entries.get(name);
    if ((kind === 'file' || kind === 'folder') && !folder.linked) return { kind, path };
    // An entry may exist without being listed: under another case, or in a folder that may be entered but not read.
    const mayExist = kind || folder.error || folder.kindOf(name);
    if (!mayExist) return undefined;
    // The listing is not enough, so ask the disk where the path leads.
    const link = this.dependOn(linkAt(path));
    if (link.error) this.problem ??= unreadable(path, link.error);
    return link.kind && { kind: link.kind, path: link.target as string };
  }

  /** The content of a `package.json`, or `undefined` if it is missing. Throws if it is invalid. */
  packageJson(file: string): Record<string, unknown> | undefined {
    const stamp = this.dependOn(fileStamp(file));
    if (stamp.value === undefined) return undefined;
    const cached = manifests.get(stamp);
    if (cached?.digest === stamp.value) return cached.json;
    try {
      const parsed: unknown = JSON.parse((stamp.text ?? readText(file)).replace(/^\uFEFF/, ''));
      const json = isRecord(parsed) ? parsed : {};
      manifests.set(stamp, { digest: stamp.value, json });
      return json;
    } catch (cause) {
      const message = `${file} is not valid JSON: ${messageOf(cause)}. Fix its syntax.`;
      throw new RelmodError('RELMOD_BAD_PACKAGE', message, { cause });
    }
  }

  /** Stops depending on anything, so that the lookup can be garbage collected. The next read computes it again. */
  release(): void {
    for (const input of this.sources?.keys() ?? []) input.dependents.delete(this);
    this.sources = undefined;
    this.markDirty();
  }

  /** Whether a `package.json` that the result depends on was written after this process started. */
  protected readsEditedFile(): boolean {
    const isEdited = (input: Input): boolean => input instanceof FileStamp && !!input.value && mayBeEdited(input.path);
    return [...(this.sources?.keys() ?? [])].some(isEdited);
  }

  /** Reads `input`, and makes it a source. */
  protected dependOn<Kind extends Input>(input: Kind): Kind {
    if (!input.dependents.has(this)) this.sources?.set(input, this.readSource(input));
    input.dependents.add(this);
    return input;
  }

  protected readDisk(fresh: boolean): boolean {
    this.fresh = fresh;
    if (!this.isUpToDate()) this.recompute();
    for (const input of this.sources?.keys() ?? []) if (!input.clean) return false;
    return true;
  }

  protected isUpToDate(): boolean {
    if (!this.sources) return false;
    for (const input of this.sources.keys()) if (this.readSource(input) !== this.sources.get(input)) return false;
    return true;
  }

  private readSource(input: Input): InputValue {
    return this.fresh ? input.readFresh() : input.read();
  }

  private recompute(): void {
    this.release();
    this.sources = new Map();
    this.problem = undefined;
    try {
      this.value = this.compute();
    } catch (error) {
      this.value = undefined;
      this.problem = error;
    }
  }
}
