/** `node -r relmod/register <entry>`, which is also how `relmod run` starts the app. */
import { dirname, join } from 'node:path';
import { isMainThread } from 'node:worker_threads';
import { firstCopy } from './common/first-copy';
import { LAUNCH, type Launch } from './server/protocol';

function register(): void {
  const text = process.env[LAUNCH];
  const launch = text === undefined ? undefined : (JSON.parse(text) as Launch);
  // Remove both, because a process that the app forks would inherit them, and should run as under plain `node`.
  delete process.env[LAUNCH];
  if (launch) process.execArgv.splice(0, 2);

  require('./main');
  // If another copy of relmod was loaded first, it owns the engine, so use that copy's files.
  const home = dirname(firstCopy()?.filename ?? __filename);
  if (launch?.role === 'trial')
    (require(join(home, 'server/in-place/trial.js')) as typeof import('./server/in-place/trial')).runTrial();
  else (require(join(home, 'server/app/start.js')) as typeof import('./server/app/start')).startApp(launch);
}

if (isMainThread) register();
