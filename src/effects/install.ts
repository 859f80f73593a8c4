/** Puts in the patches that the options ask for. They stay, and do nothing while their option is off. */
import { syncBuiltinESMExports } from 'node:module';
import { options } from '../common/options';
import { trackListeners } from './listeners';
import { trackReads } from './reads';
import { trackResources } from './resources';
import { trackTimers } from './timers';
import { trackWrites } from './writes';

const waiting = {
  cleanup: [trackTimers, trackListeners, trackResources],
  trackReads: [trackReads, trackWrites],
};

export function installEffects(): void {
  const due = (['cleanup', 'trackReads'] as const).flatMap((option) =>
    options[option] ? waiting[option].splice(0) : [],
  );
  for (const track of due) track();
  if (due.length > 0) syncBuiltinESMExports();
}
