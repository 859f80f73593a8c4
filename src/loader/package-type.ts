import { dirname } from 'node:path';
import { type Value, interned } from '../files/fact';
import { Lookup } from '../files/lookup';
import { nearestManifest } from '../options';

/** The `type` in a `package.json`. Node reads it once, so a change to it takes a restart. */
export class PackageType extends Lookup {
  override changedFile(): string {
    return this.path;
  }

  protected ask(): Value {
    try {
      return this.manifest(this.path)?.type === 'module' ? 'module' : 'commonjs';
    } catch {
      return this.value; // Half-saved: nothing is known to have changed.
    }
  }
}

const inManifest = interned((file) => new PackageType(file));
const inFolder = interned((dir): PackageType | null => {
  const manifest = nearestManifest(dir);
  return manifest ? inManifest(manifest) : null;
});

export function packageTypeOf(file: string): PackageType | null {
  return inFolder(dirname(file));
}
