/** Carries the data that the app has declared, in `relmod.keep` and `module.relmod.kept`, to the next process. */
import { isDeepStrictEqual } from 'node:util';
import { displayPath } from '../../common/messages';
import { type KeptValue, listKept, restoreKept } from '../../reload';
import type { AppChannel } from '../protocol';

const MAX_MIB = 32;

const v8 = (): typeof import('node:v8') => require('node:v8') as typeof import('node:v8');

export function receiveKept(data: string): void {
  if (data) restoreKept(v8().deserialize(Buffer.from(data, 'base64')) as KeptValue[]);
}

export function sendKept(channel: AppChannel): void {
  const carried: KeptValue[] = [];
  const left: KeptValue[] = [];
  let room = MAX_MIB * 2 ** 20;
  for (const kept of listKept()) {
    const size = sizeIfCarried(kept.value, room);
    if (size === undefined) left.push(kept);
    else carried.push(kept);
    room -= size ?? 0;
  }
  channel.report({ type: 'kept', data: carried.length > 0 ? v8().serialize(carried).toString('base64') : '' });
  if (left.length === 0) return;
  const names = left.map(({ file, name }) => `'${name}' in ${displayPath(file)}`).join(', ');
  const rule = `a restart carries only plain data, up to ${MAX_MIB} MiB. To keep anything else, use --in-place.`;
  channel.report({ type: 'notice', text: `not kept: ${names}, because ${rule}` });
}

/** A function cannot be copied at all, and an instance of a class would arrive as a plain object. */
function sizeIfCarried(value: unknown, room: number): number | undefined {
  try {
    const bytes = v8().serialize(value);
    return bytes.length <= room && isDeepStrictEqual(v8().deserialize(bytes), value) ? bytes.length : undefined;
  } catch {
    return undefined;
  }
}
