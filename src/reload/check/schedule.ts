/** Implements the `check` option, which says how often a handle compares its files with the disk. */
import timers from 'node:timers';
import { now } from '../../common/clock';
import { type Options, options } from '../../common/options';
import { checks } from '../state';

// Saved at load, because a turn would never end under a test's fake timers.
const { clearImmediate, clearTimeout, setImmediate, setTimeout } = timers;

/** Remembers when one handle last checked. */
export class CheckSchedule {
  /** The turn number or the time of the last check, depending on `setting`. */
  private lastCheck = NaN;
  private setting: Options['check'] = 'access';

  /** Whether this access must check the disk. If so, the caller is assumed to do it. */
  isDue(): boolean {
    const { check } = options;
    if (check !== this.setting) [this.setting, this.lastCheck] = [check, NaN];
    if (check === 'tick') {
      if (this.lastCheck === checks.turn) return false;
      this.lastCheck = checks.turn;
      if (!checks.turnEndScheduled) scheduleTurnEnd();
      return true;
    }
    if (typeof check !== 'number') return check === 'access';
    const time = now();
    if (time - this.lastCheck < check) return false;
    this.lastCheck = time;
    return true;
  }
}

/** The program's next callback may be a timer or an immediate, so the turn ends at whichever of ours fires first. */
function scheduleTurnEnd(): void {
  checks.turnEndScheduled = true;
  const endTurn = (): void => {
    clearImmediate(immediate);
    clearTimeout(timer);
    checks.turnEndScheduled = false;
    checks.turn++;
  };
  const immediate = setImmediate(endTurn);
  const timer = setTimeout(endTurn, 0);
}
