/** Remembers which module created a server, an Express app or a router. */
import { type Instance, runningInstance } from '../reload';
import { callers } from './owner';
import { currentRequest } from './request';

const creators = new WeakMap<object, Instance>();

export function creatorOf(object: object): Instance | undefined {
  return creators.get(object);
}

/** Records the running module as the creator of `object`. An object created during a request has no creator. */
export function recordCreator<Created extends object>(object: Created): Created {
  const creator = currentRequest() ? undefined : (runningInstance() ?? callers().at(-1));
  if (creator) creators.set(object, creator);
  return object;
}
