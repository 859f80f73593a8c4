import { dirname, join } from 'node:path';
import { memoize } from '../common/memoize';
import type { InputValue } from '../files/input';
import { Lookup } from '../files/lookup';
import { packageScope } from './resolution';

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
    try {
      const scope = packageScope(this, this.path);
      const manifest = scope ? join(scope.dir, 'package.json') : '';
      const type = scope?.json.type === 'module' ? 'module' : 'commonjs';
      // Of the old and the new package.json, the nearer one has come, gone or been edited. It has the longer path.
      if (type !== this.value) this.cause = manifest.length > this.manifest.length ? manifest : this.manifest;
      this.manifest = manifest;
      return type;
    } catch {
      return this.value; // The file may be half saved, so keep the last known type.
    }
  }
}

const typeByFolder = memoize((dir) => new PackageType(dir));

export const packageTypeOf = (file: string): PackageType => typeByFolder(dirname(file));
