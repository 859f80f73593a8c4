import type { Instance } from '../graph/instance';
import { callers } from './owner';
import { currentRequest } from './request';

const makers = new WeakMap<object, Instance>();

/** The module whose run made `thing`, a server, an app or a router. */
export function makerOf(thing: object): Instance | undefined {
  return makers.get(thing);
}

export function noteMaker<Thing extends object>(thing: Thing): Thing {
  const maker = currentRequest() ? undefined : callers().at(-1);
  if (maker) makers.set(thing, maker);
  return thing;
}
