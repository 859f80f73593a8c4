/**
 * Chooses how changes are detected. The sweep (stat every file) is used first. Once sweeps have cost more than starting
 * the inotify barrier would, the barrier takes over.
 */
import { codeOf } from '../common/errors';
import type { Barrier } from './barrier/barrier';
import { disk, sweep } from './input';

/** Starting the barrier's worker takes about as long as this many stat calls. */
const BARRIER_START_COST = 20_000;
/** A check with at most this many stat calls is no slower than the barrier, so it does not count toward starting it. */
const CHEAP_CHECK = 12;
const FORCED_START_MS = 20_000;

/** `0` turns the barrier off. `1` starts it at the first check and waits until it is ready, which the specs use. */
const setting = process.env.RELMOD_BARRIER;
let statsBudget = process.platform !== 'linux' || setting === '0' ? Infinity : setting === '1' ? 0 : BARRIER_START_COST;
let statsSpent = 0;
let barrier: Barrier | undefined;

/** Begins a check. After this call, `Input.read()` no longer returns values that were cached by the previous check. */
export function beginCheck(): void {
  chooseSource();
  disk.checkNumber++;
  disk.source.sync();
}

function chooseSource(): void {
  if (disk.source !== sweep && !barrier?.broken) return;
  if (disk.stats > CHEAP_CHECK) statsSpent += disk.stats;
  disk.stats = 0;
  if (barrier?.broken) {
    // The cause may be temporary, such as a busy machine.
    barrier = undefined;
    disk.source = sweep;
    postponeBarrier();
  }
  if (statsSpent < statsBudget) return;
  try {
    barrier ??= new (require('./barrier/barrier') as typeof import('./barrier/barrier')).Barrier();
    if (barrier.isReady(statsBudget === 0 ? FORCED_START_MS : 0)) disk.source = barrier;
  } catch (error) {
    // Descriptors may become free again. A missing /proc or temporary folder, or a ban on workers, will not change.
    if (codeOf(error) === 'EMFILE' || codeOf(error) === 'ENFILE') postponeBarrier();
    else statsBudget = Infinity;
  }
}

/** Each failure doubles the wait. */
function postponeBarrier(): void {
  statsBudget = Math.max(statsBudget, BARRIER_START_COST) * 2;
  statsSpent = 0;
}
