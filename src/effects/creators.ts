import { type Instance, runningInstance } from '../reload';
import { callers } from './owner';
import { currentRequest } from './request';

const makers = new WeakMap<object, Instance>();

/** The module whose run made `thing`, a server, an app or a router. */
export function creatorOf(thing: object): Instance | undefined {
  return makers.get(thing);
}

export function recordCreator<Thing extends object>(thing: Thing): Thing {
  const maker = currentRequest() ? undefined : (runningInstance() ?? callers().at(-1));
  if (maker) makers.set(thing, maker);
  return thing;
}
