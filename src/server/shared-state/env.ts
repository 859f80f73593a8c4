/** `process.env` outlives a reload, so `process.env.X ||= 'a'` would never take an edit. */
import { isReplaced } from '../../effects/owner';
import type { Instance } from '../../reload';

type Env = Record<string, string | undefined>;

interface Write {
  owner: Instance;
  name: string;
  before: string | undefined;
  after: string | undefined;
}

let writes: Write[] = [];
let seen: Env = { ...process.env };
/** As the last good run left it. Set until another run works. */
let settled: Env | undefined;

function differences(a: Env, b: Env): string[] {
  return Object.keys({ ...a, ...b }).filter((name) => a[name] !== b[name]);
}

function swap(name: string, from: string | undefined, to: string | undefined): void {
  if (process.env[name] !== from) return;
  if (to === undefined) delete process.env[name];
  else process.env[name] = to;
}

/** Puts what has changed since the last call down to `owner`. */
export function noteEnv(owner: Instance | undefined): void {
  const now = { ...process.env };
  if (owner)
    for (const name of differences(seen, now)) writes.push({ owner, name, before: seen[name], after: now[name] });
  seen = now;
}

/**
 * Undoes what replaced modules set. Call before a run, and call the result with whether the run failed. That gives the
 * variables that a good run has left different, which any package may have copied.
 */
export function rewindEnv(): (failed: boolean) => string[] {
  const before = (settled ??= { ...process.env });
  const undone = writes.filter(({ owner }) => isReplaced(owner));
  writes = writes.filter(({ owner }) => !isReplaced(owner));
  for (const write of [...undone].reverse()) swap(write.name, write.after, write.before);
  return (failed) => {
    if (!failed) {
      settled = undefined;
      return differences(before, { ...process.env });
    }
    // Kept modules go on running while the edit is broken.
    for (const write of undone) swap(write.name, write.before, write.after);
    writes.unshift(...undone);
    return [];
  };
}
