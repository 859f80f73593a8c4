/** Installs the patches that the options `cleanup` and `trackReads` need. They stay if an option is turned off later. */
import { syncBuiltinESMExports } from 'node:module';
import { options } from '../common/options';
import { subscribe } from '../reload';
import { trackListeners } from './listeners';
import { trackOpenFiles } from './open-files';
import { trackReads } from './reads';
import { trackTimers } from './timers';
import { trackWrites } from './writes';

/** The patches that each option needs. Installing a patch removes it from its list. */
const notInstalled = {
  cleanup: [trackTimers, trackListeners, trackOpenFiles, trackResourcesWhenNeeded],
  trackReads: [trackReads, trackWrites],
};

export function installEffects(): void {
  if (options.check === 'off') return;
  const enabled = (['cleanup', 'trackReads'] as const).filter((option) => options[option]);
  const installers = enabled.flatMap((option) => notInstalled[option].splice(0));
  for (const install of installers) install();
  if (installers.length > 0) syncBuiltinESMExports();
}

/** Patching `net`, `child_process` and the like means loading them, which most scripts have no use for. */
function trackResourcesWhenNeeded(): void {
  const unsubscribe = subscribe('mayStartResources', () => {
    unsubscribe();
    (require('./resources') as typeof import('./resources')).trackResources();
  });
}
