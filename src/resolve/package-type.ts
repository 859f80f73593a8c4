import { dirname } from 'node:path';
import { memoize } from '../common/memoize';
import { nearestPackageJson } from '../common/options';
import type { InputValue } from '../files/input';
import { Lookup } from '../files/lookup';

/** The `type` in a `package.json`. Node reads it once, so a change to it takes a restart. */
export class PackageType extends Lookup {
  override changedFile(): string {
    return this.path;
  }

  protected compute(): InputValue {
    try {
      return this.packageJson(this.path)?.type === 'module' ? 'module' : 'commonjs';
    } catch {
      return this.value; // The file may be half saved, so keep the last known type.
    }
  }
}

const typeByManifest = memoize((file) => new PackageType(file));
const typeByFolder = memoize((dir): PackageType | null => {
  const manifest = nearestPackageJson(dir);
  return manifest ? typeByManifest(manifest) : null;
});

export function packageTypeOf(file: string): PackageType | null {
  return typeByFolder(dirname(file));
}
