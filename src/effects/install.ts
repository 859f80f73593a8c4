import { syncBuiltinESMExports } from 'node:module';
import { options } from '../common/options';
import { trackListeners } from './listeners';
import { trackOpening } from './opened';
import { trackReads } from './reads';
import { trackResources } from './resources';
import { trackTimers } from './timers';
import { trackWrites } from './writes';

/** The patches that each option needs. Installing a patch removes it from its list. */
const notInstalled = {
  cleanup: [trackOpening, trackTimers, trackListeners, trackResources],
  trackReads: [trackReads, trackWrites],
};

/** Installs the patches that the current options need. They stay in place even if the option is turned off later. */
export function installEffects(): void {
  const enabled = (['cleanup', 'trackReads'] as const).filter((option) => options[option]);
  const installers = enabled.flatMap((option) => notInstalled[option].splice(0));
  for (const install of installers) install();
  if (installers.length > 0) syncBuiltinESMExports();
}
