import { dirname } from 'node:path';
import { type InputValue, UNKNOWN_VALUE } from '../../files/input';
import { fileStamp } from '../../files/stamp';
import type { Instance } from '../../graph/instance';
import { packageTypeOf } from '../../resolve/package-type';
import { resolution } from '../../resolve/resolution';
import { emit } from '../events';

/** Records the inputs that every module has: its source, its package's `"type"`, and the files that it looks for. */
export function addSourceInputs(instance: Instance, content: InputValue): void {
  const stamp = fileStamp(instance.file);
  if (instance.file.endsWith('.node')) instance.pinned = 'addon';
  instance.addInput(stamp, content);
  const type = /\.[jt]s$/.test(instance.file) ? packageTypeOf(instance.file) : null;
  if (type) instance.addInput(type, type.read());
  // `require.resolve` is only hooked once the engine is active, so the specifiers in the source are recorded here too.
  for (const specifier of stamp.hints.resolves) {
    const found = resolution(dirname(instance.file), specifier);
    instance.addInput(found, found.readFresh());
  }
  if (stamp.hints.startsResources) emit('mayStartResources', undefined);
}

/**
 * Call once Node has read the file, with the `ctime` of the stamp from before. If the file was saved in between, we do
 * not know which text ran, even if it is the same again now: an editor empties a file before it writes it.
 */
export function confirmSource(instance: Instance, ctime: number): void {
  const stamp = fileStamp(instance.file);
  if (instance.pinned || stamp.readFresh() === undefined || stamp.ctime === ctime) return;
  instance.setInput(stamp, UNKNOWN_VALUE);
}
