/** Implements the `check` option, which says how often a handle compares its files with the disk. */
import timers from 'node:timers';
import { options } from '../common/options';
import { now } from '../common/time';

// Saved at load, because a turn would never end under a test's fake timers.
const { clearImmediate, clearTimeout, setImmediate, setTimeout } = timers;

/** Stands for the current turn of the event loop, from when a handle first asks about it. */
let turn: object | undefined;

/** Remembers when one handle last checked. */
export class CheckSchedule {
  private lastTurn: object | undefined = undefined;
  private lastTime = -Infinity;

  /** Whether this access must check the disk. If so, the caller is assumed to do it. */
  isDue(): boolean {
    const { check } = options;
    if (check === 'tick') {
      turn ??= beginTurn();
      const isNewTurn = this.lastTurn !== turn;
      this.lastTurn = turn;
      return isNewTurn;
    }
    if (typeof check !== 'number') return check === 'access';
    if (now() - this.lastTime < check) return false;
    this.lastTime = now();
    return true;
  }
}

/** The program's next callback may be a timer or an immediate, so the turn ends at whichever of ours fires first. */
function beginTurn(): object {
  const endTurn = (): void => {
    clearImmediate(immediate);
    clearTimeout(timer);
    turn = undefined;
  };
  const immediate = setImmediate(endTurn);
  const timer = setTimeout(endTurn, 0);
  return {};
}
