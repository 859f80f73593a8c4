/**
 * Undoes a replaced module's writes to `process.env`. Otherwise an edit to `process.env.X ||= 'a'` would have no
 * effect.
 */
import { isReplaced } from '../../effects/owner';
import type { Instance } from '../../reload';

export type Env = Record<string, string | undefined>;

/** The owner of a write that was made while no module was loading. Every reload undoes it, as a restart would. */
export const BY_CALLBACK = 'callback';

const mustUndo = ({ owner }: Write): boolean => owner === BY_CALLBACK || isReplaced(owner);

interface Write {
  owner: Instance | typeof BY_CALLBACK;
  name: string;
  before: string | undefined;
  after: string | undefined;
}

let writes: Write[] = [];
let lastSeen: Env = { ...process.env };
/** The environment as the last good run left it. Set from the start of a reload until a run succeeds. */
let beforeReload: Env | undefined;

export function changedVariables(a: Env, b: Env): string[] {
  return Object.keys({ ...a, ...b }).filter((name) => a[name] !== b[name]);
}

function replaceIfUnchanged(name: string, from: string | undefined, to: string | undefined): void {
  if (process.env[name] !== from) return;
  if (to === undefined) delete process.env[name];
  else process.env[name] = to;
}

/** Records the changes since the last call as writes by `owner`. */
export function recordEnvWrites(owner: Write['owner'] | undefined): void {
  const now = { ...process.env };
  if (owner)
    for (const name of changedVariables(lastSeen, now))
      writes.push({ owner, name, before: lastSeen[name], after: now[name] });
  lastSeen = now;
}

/**
 * Undoes the writes of replaced modules. Call before a run, and call the result with whether the run failed. That
 * returns the variables which now differ. Any package may have copied them, so they need a restart.
 */
export function undoEnvWrites(): (failed: boolean) => string[] {
  const before = (beforeReload ??= { ...process.env });
  const undone = writes.filter(mustUndo);
  writes = writes.filter((write) => !mustUndo(write));
  for (const write of [...undone].reverse()) replaceIfUnchanged(write.name, write.after, write.before);
  lastSeen = { ...process.env };
  return (failed) => {
    if (!failed) {
      beforeReload = undefined;
      return changedVariables(before, { ...process.env });
    }
    // Unchanged modules keep running while the edit is broken, so they need the old values back.
    for (const write of undone) replaceIfUnchanged(write.name, write.before, write.after);
    writes.unshift(...undone);
    lastSeen = { ...process.env };
    return [];
  };
}
