/** `node -r relmod/register <entry>` */
import { dirname, join } from 'node:path';
import { isMainThread } from 'node:worker_threads';
import { firstCopy } from './common/first-copy';
import { SETUP } from './process/protocol';

// `SETUP` is set if `relmod run` has started this process and NODE_OPTIONS names this file. The command does the job then.
if (isMainThread && process.env[SETUP] === undefined) {
  require('./main');
  // If another copy of relmod was loaded first, it owns the engine, so use that copy's files.
  const home = dirname(firstCopy()?.filename ?? __filename);
  (require(join(home, 'server/app/start.js')) as typeof import('./server/app/start')).startWithoutSupervisor();
}
