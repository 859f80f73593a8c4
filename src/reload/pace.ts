/** When a handle looks at the disk: the `check` option. */
import timers from 'node:timers';
import { options } from '../options';

export interface Paced {
  /** The turn, or the time, of the last look. `NaN` makes the next access look. */
  lookedAt: number;
}

// Taken now: under a test's fake clock a turn would never end.
const { clearImmediate, clearTimeout, setImmediate, setTimeout } = timers;
const now = performance.now.bind(performance);
/** Turns count down from -1, so that one is never taken for a time. */
let turn = -1;
let counting = false;

/** Whether this access must look. If so, it is taken to have looked. */
export function isDue(paced: Paced): boolean {
  const { check } = options;
  if (check === 'access') return true;
  if (check === 'tick') {
    if (paced.lookedAt === turn) return false;
    paced.lookedAt = turn;
    if (!counting) awaitNextTurn();
    return true;
  }
  if (typeof check !== 'number') return false;
  const time = now();
  if (paced.lookedAt >= 0 && time - paced.lookedAt < check) return false;
  paced.lookedAt = time;
  return true;
}

/** Either a timer or an immediate may be the next thing that the program sees, so the turn ends before both. */
function awaitNextTurn(): void {
  counting = true;
  const end = (): void => {
    clearImmediate(immediate);
    clearTimeout(timer);
    counting = false;
    turn--;
  };
  const immediate = setImmediate(end);
  const timer = setTimeout(end, 0);
}
