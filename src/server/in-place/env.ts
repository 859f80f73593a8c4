/** Undoes a replaced module's writes to `process.env`. Otherwise an edit to `process.env.X ||= 'a'` would have no effect. */
import { isNoLongerLive } from '../../effects/owner';
import { isTracked } from '../../files/tracked';
import { aroundRequires } from '../../loader/wrappers';
import { type Instance, loadingInstance, newestInstance } from '../../reload';

interface Write {
  /** A write from a callback has no owner. Every reload undoes it, as a restart would. */
  owner: Instance | undefined;
  name: string;
  before: string | undefined;
  after: string | undefined;
}

let writes: Write[] = [];
let lastSeen = { ...process.env };

/** Compares the variables before and after each `require` of the app's, to tell which module has changed them. */
export function trackEnvWrites(isStarting: () => boolean): void {
  aroundRequires((specifier, parent, proceed) => {
    if (!isStarting() || (parent && !isTracked(parent.filename ?? ''))) return proceed();
    // What has changed so far is the work of the module that calls `require`.
    recordWrites(loadingInstance());
    try {
      return proceed();
    } finally {
      // A `require` with no parent, such as the entry's, names the file itself.
      const required = parent
        ? newestInstance(parent.filename)?.edges.get(specifier)?.child
        : newestInstance(specifier);
      // A package does not load again, so what it has set stays.
      if (required) recordWrites(required);
      else lastSeen = { ...process.env };
    }
  });
}

function recordWrites(owner: Instance | undefined): void {
  const now = { ...process.env };
  for (const name of Object.keys({ ...lastSeen, ...now })) {
    if (lastSeen[name] !== now[name]) writes.push({ owner, name, before: lastSeen[name], after: now[name] });
  }
  lastSeen = now;
}

/** Call before the entry runs again. */
export function undoEnvWrites(): void {
  recordWrites(undefined);
  const mustUndo = ({ owner }: Write): boolean => !owner || isNoLongerLive(owner);
  for (const { name, before, after } of writes.filter(mustUndo).reverse()) {
    if (process.env[name] !== after) continue; // A later write, which stays, has replaced this one.
    if (before === undefined) delete process.env[name];
    else process.env[name] = before;
  }
  writes = writes.filter((write) => !mustUndo(write));
  lastSeen = { ...process.env };
}
