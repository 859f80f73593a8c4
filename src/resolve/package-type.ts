import { basename, dirname, join } from 'node:path';
import { memoize } from '../common/memoize';
import { parentOf } from '../common/paths';
import type { InputValue } from '../files/input';
import { Lookup } from '../files/lookup';

/** The `type` that applies to the files in one folder. Node looks it up once, so a change to it takes a restart. */
export class PackageType extends Lookup {
  /** The nearest `package.json`, as of the last read. */
  private manifest = '';
  /** The `package.json` whose edit, creation or removal last changed the type. */
  private cause = '';

  override changedFile(): string {
    return this.cause;
  }

  protected compute(): InputValue {
    let manifest = '';
    let type = 'commonjs';
    try {
      for (let dir = this.path; !manifest && basename(dir) !== 'node_modules'; dir = dirname(dir)) {
        const file = join(dir, 'package.json');
        // The listing of the module's own folder is usually checked anyway, so using it saves a stat.
        const json = dir === this.path && !this.entry(file) ? undefined : this.packageJson(file);
        if (json) manifest = file;
        if (json?.type === 'module') type = 'module';
        if (dirname(dir) === dir) break;
      }
    } catch {
      return this.value; // The file may be half saved, so keep the last known type.
    }
    if (type !== this.value) this.cause = manifest.length > this.manifest.length ? manifest : this.manifest;
    this.manifest = manifest;
    return type;
  }
}

const typeByFolder = memoize((dir) => new PackageType(dir));

/** A load asks about the same file several times. */
let last: { file: string; type: PackageType } | undefined;

export function packageTypeOf(file: string): PackageType {
  if (file !== last?.file) last = { file, type: typeByFolder(parentOf(file)) };
  return last.type;
}
