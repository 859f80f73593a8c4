/**
 * Chooses how changes are detected. The sweep (stat every file) is used first. Once sweeps have cost more than starting
 * the inotify barrier would, the barrier takes over.
 */
import type { Barrier } from './barrier/barrier';
import { disk } from './input';

/** Starting the barrier's worker takes about as long as this many stat calls. */
const BARRIER_START_COST = 20_000;
/** A check with at most this many stat calls is no slower than the barrier, so it does not count toward starting it. */
const CHEAP_CHECK = 12;
/** How long `RELMOD_BARRIER=1` waits for the worker. */
const FORCED_START_MS = 20_000;

/** `0` turns the barrier off. `1` starts it at the first check and waits until it is ready, which the specs use. */
const setting = process.env.RELMOD_BARRIER;
const isPossible = process.platform === 'linux' && setting !== '0';
/** The barrier starts once the sweeps have spent this budget. */
let statsBudget = setting === '1' ? 0 : BARRIER_START_COST;
let statsSpent = 0;
/** It is created some checks before its worker is ready, and only then becomes `disk.barrier`. */
let barrier: Barrier | undefined;

/** Begins a check. After this call, `Input.read()` no longer returns values that were cached by the previous check. */
export function beginCheck(): void {
  if (disk.statCalls > CHEAP_CHECK) statsSpent += disk.statCalls;
  disk.statCalls = 0;
  disk.checkNumber++;
  if (barrier?.broken) postponeBarrier();
  if (isPossible && !disk.barrier && statsSpent >= statsBudget) startBarrier();
  if (disk.barrier) barrier?.sync();
}

function startBarrier(): void {
  try {
    barrier ??= new (require('./barrier/barrier') as typeof import('./barrier/barrier')).Barrier();
    if (barrier.isReady(statsBudget === 0 ? FORCED_START_MS : 0)) disk.barrier = barrier;
  } catch {
    postponeBarrier();
  }
}

/** The cause may be temporary, such as a busy machine or a lack of descriptors. Each failure doubles the wait. */
function postponeBarrier(): void {
  barrier = disk.barrier = undefined;
  statsBudget = Math.max(statsBudget, BARRIER_START_COST) * 2;
  statsSpent = 0;
}
