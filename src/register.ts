/** `node -r relmod/register <entry>`, which is also how `relmod run` starts its processes. */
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
  if (launch?.role === 'standby') process.execArgv.splice(0, Infinity, ...launch.flags);

  require('./main');
  // If another copy of relmod was loaded first, it owns the engine, so use that copy's files.
  const home = dirname(firstCopy()?.filename ?? __filename);
  const load = <Exports>(file: string): Exports => require(join(home, 'server', file)) as Exports;
  if (launch?.role === 'trial') load<typeof import('./server/in-place/trial')>('in-place/trial.js').runTrial();
  else if (launch?.role === 'standby')
    load<typeof import('./server/standby/standby')>('standby/standby.js').standBy(launch);
  else if (launch?.role === 'error-page')
    load<typeof import('./server/app/after-crash')>('app/after-crash.js').serveErrorPage(launch.settings);
  else load<typeof import('./server/app/start')>('app/start.js').startApp(launch?.settings);
}

if (isMainThread) register();
