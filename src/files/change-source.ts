/** Chooses the change source: the sweep, until sweeps have cost more than starting the barrier would. */
import type { Barrier } from './barrier/barrier';
import { disk, sweep } from './input';

/** Starting the worker takes about as long as this many stats. */
const WORTH_STARTING = 20_000;
/** A pass of this many stats is no slower than asking the barrier. */
const CHEAP_PASS = 12;
const FORCED_START_MS = 20_000;

/** `0` turns the barrier off. `1` starts it at the first check and waits for it, which is how it is tested. */
const setting = process.env.RELMOD_BARRIER;
let budget = process.platform !== 'linux' || setting === '0' ? Infinity : setting === '1' ? 0 : WORTH_STARTING;
let spent = 0;
let barrier: Barrier | undefined;

/** Begins a check. */
export function beginCheck(): void {
  chooseSource();
  disk.checkNumber++;
  disk.source.sync();
}

function chooseSource(): void {
  if (disk.source !== sweep && !barrier?.broken) return;
  if (disk.stats > CHEAP_PASS) spent += disk.stats;
  disk.stats = 0;
  if (barrier?.broken) {
    // Whatever broke it may pass, as a busy moment does, but each new try must be earned twice over.
    barrier = undefined;
    disk.source = sweep;
    budget = Math.max(budget, WORTH_STARTING) * 2;
    spent = 0;
  }
  if (spent < budget) return;
  try {
    barrier ??= new (require('./barrier/barrier') as typeof import('./barrier/barrier')).Barrier();
    if (barrier.isReady(budget === 0 ? FORCED_START_MS : 0)) disk.source = barrier;
  } catch {
    budget = Infinity; // No /proc, no temporary folder, or no permission for workers.
  }
}
