import type { Instance } from '../graph/instance';
import { importing, loading } from '../reload/registry';
import { callers } from './owner';
import { currentRequest } from './request';

const makers = new WeakMap<object, Instance>();

/** The module whose run made `thing`, a server, an app or a router. */
export function makerOf(thing: object): Instance | undefined {
  return makers.get(thing);
}

/** The module whose top-level code is running, where that is known without the cost of a stack trace. */
export function running(): Instance | undefined {
  return importing.length === 0 ? loading.at(-1) : undefined;
}

export function noteMaker<Thing extends object>(thing: Thing): Thing {
  const maker = currentRequest() ? undefined : (running() ?? callers().at(-1));
  if (maker) makers.set(thing, maker);
  return thing;
}
