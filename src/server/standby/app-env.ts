/**
 * Most apps set variables, often from `.env`, before they require their packages. The app reports what it had set by each
 * `require`, so that the next standby can load each package with the same variables.
 */
import { type Env, changedVariables } from '../shared-state/env';

/** The variables that differ from the start of the process. A deleted one is `null`. */
export type EnvChanges = Record<string, string | null>;

const realEnv = process.env;
const atStart: Env = { ...realEnv };

export function envChanges(): EnvChanges {
  const now = { ...process.env };
  return Object.fromEntries(changedVariables(atStart, now).map((name) => [name, now[name] ?? null]));
}

/** Makes `process.env` what it was at the start plus `changes`, and returns a copy of it. */
export function applyEnvChanges(changes: EnvChanges): Env {
  const wanted = { ...atStart };
  for (const [name, value] of Object.entries(changes)) {
    if (value === null) delete wanted[name];
    else wanted[name] = value;
  }
  for (const name of changedVariables({ ...realEnv }, wanted)) {
    if (name in wanted) realEnv[name] = wanted[name];
    else delete realEnv[name];
  }
  return wanted;
}
