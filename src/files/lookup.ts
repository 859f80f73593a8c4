import { sep } from 'node:path';
import { RelmodError, messageOf, unreadable } from '../common/errors';
import { isRecord } from '../common/json';
import { parentOf } from '../common/paths';
import { Input, type InputValue } from './input';
import { FileStamp, fileStamp, folderStamp, linkAt, mayBeEdited, readText } from './stamp';

export interface Entry {
  kind: 'file' | 'folder';
  /** The real path, with symbolic links resolved. */
  path: string;
}

/** The disk access available to a lookup. Everything read through it becomes a dependency of the lookup. */
export interface DiskReader {
  /** Returns the file or folder at `path`, which must be absolute and normalized. */
  entry(path: string): Entry | undefined;
  packageJson(file: string): Record<string, unknown> | undefined;
}

const NONE: readonly never[] = [];
const manifests = new WeakMap<FileStamp, { digest: InputValue; json: Record<string, unknown> }>();

const isClean = (input: Input): boolean => input.clean;
const readInput = (input: Input, fresh: boolean): InputValue => (fresh ? input.readFresh() : input.read());

/** An input that is computed from other inputs, and computed again only when one of them changes. */
export abstract class Lookup extends Input implements DiskReader {
  /** The error that prevented a result, such as an unreadable folder, a symlink loop or a broken `package.json`. */
  problem: unknown = undefined;
  /** The inputs that the last `compute()` read. `values` holds the value that each one had. */
  private sources: readonly Input[] = NONE;
  private values: readonly InputValue[] = NONE;
  private computed = false;
  private fresh = false;

  protected abstract compute(): InputValue;

  changedFile(recorded: InputValue): string {
    return this.value ?? recorded ?? this.path;
  }

  entry(path: string): Entry | undefined {
    const parent = parentOf(path);
    if (parent === path) return { kind: 'folder', path };
    const folder = this.dependOn(folderStamp(parent));
    // A folder with mode `--x` cannot be listed but its files can be opened. Treating the entry as a link stats it.
    const kind = folder.error ? 'link' : folder.kindOf(path.slice(path.lastIndexOf(sep) + 1));
    if (!kind) return undefined;
    if (kind !== 'link' && !folder.linked) return { kind, path };
    const link = this.dependOn(linkAt(path));
    if (link.error) this.problem ??= unreadable(path, link.error);
    const { target } = link;
    return target === undefined ? undefined : { kind: link.kind === 'file' ? 'file' : 'folder', path: target };
  }

  packageJson(file: string): Record<string, unknown> | undefined {
    const stamp = this.dependOn(fileStamp(file));
    if (stamp.value === undefined) return undefined;
    const cached = manifests.get(stamp);
    if (cached?.digest === stamp.value) return cached.json;
    try {
      const parsed: unknown = JSON.parse((stamp.takeText() ?? readText(file)).replace(/^\uFEFF/, ''));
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
    this.forgetSources();
    this.computed = this.clean = false;
  }

  /** Whether a `package.json` that the result depends on was written after this process started. */
  protected readsEditedFile(): boolean {
    return this.sources.some(
      (input) => input instanceof FileStamp && input.value !== undefined && mayBeEdited(input.path),
    );
  }

  protected readDisk(fresh: boolean): boolean {
    const { sources, values } = this;
    let same = this.computed;
    for (let i = 0; same && i < sources.length; i++) same = readInput(sources[i] as Input, fresh) === values[i];
    if (!same) this.recompute(fresh);
    return this.sources.every(isClean);
  }

  private recompute(fresh: boolean): void {
    this.forgetSources();
    this.computed = true;
    this.fresh = fresh;
    this.problem = undefined;
    try {
      this.value = this.compute();
    } catch (error) {
      this.value = undefined;
      this.problem = error;
    }
  }

  private forgetSources(): void {
    for (const input of this.sources) input.dependents.delete(this);
    this.sources = this.values = NONE;
  }

  private dependOn<Kind extends Input>(input: Kind): Kind {
    if (input.dependents.has(this)) return input;
    // `concat` allocates exactly; `push` would reserve room for 17, in every lookup.
    const value = readInput(input, this.fresh);
    const isFirst = this.sources.length === 0;
    this.values = isFirst ? [value] : this.values.concat([value]);
    this.sources = isFirst ? [input] : this.sources.concat([input]);
    input.dependents.add(this);
    return input;
  }
}
