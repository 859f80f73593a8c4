import { dirname } from 'node:path';
import type { InputValue } from '../../files/input';
import { fileStamp } from '../../files/stamp';
import type { Instance } from '../../graph/instance';
import { refreshResolution } from '../../loader/locate';
import { packageTypeOf } from '../../resolve/package-type';
import { engine } from '../state';

/** Records the inputs that every module has: its source, its package's `"type"`, and its `require.resolve` calls. */
export function addSourceInputs(instance: Instance, content: InputValue): void {
  const stamp = fileStamp(instance.file);
  if (instance.file.endsWith('.node')) instance.pinned = 'addon';
  instance.addInput(stamp, content);
  const type = /\.[jt]s$/.test(instance.file) ? packageTypeOf(instance.file) : null;
  if (type) instance.addInput(type, type.read());
  // `require.resolve` bypasses our hook, so the specifiers found in the source are recorded here. For a path, this also
  // corrects Node's cached answer, once the engine is active.
  for (const specifier of stamp.hints.resolves) {
    const found = refreshResolution(dirname(instance.file), specifier, engine.active);
    instance.addInput(found, found.value);
  }
}
