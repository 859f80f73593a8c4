/** The worker's main script. Its arguments are mocha's. */
import { join } from 'node:path';
import { messageOf } from '../../common/errors';
import { log } from '../../common/messages';
import { observeConfigEnv } from './config-env';
import { type Configuration, runMocha, suiteOf } from './mocha-cli';
import { runMocha5 } from './mocha5';
import { mochaMajor, projectMocha } from './project-mocha';
import type { RunRequest } from './protocol';
import type { Recorder } from './recorder';
import { ResultTracker } from './results';
import { state } from './setup';
import { exitAfterRun, stopOnRequest } from './stopping';

const { mode, channel, recorder } = state;
/** An error before the run is in mocha's configuration or installation, and needs no stack trace. */
let hasRunBegun = false;

const takeConfigEnv = observeConfigEnv(mode.originalEnv);

/** Is called between mocha's reading its configuration and its loading any file. */
function askWhatToRun(configuration: Configuration): string[] | undefined {
  recorder?.pause();
  const env = takeConfigEnv();
  const request = channel.ask<RunRequest | null>({ type: 'suite', suite: { ...suiteOf(configuration), env } });
  if (!request) process.exit(0);
  hasRunBegun = true;
  if (recorder) recordRun(request, recorder);
  return request.files;
}

function recordRun(request: RunRequest, recorder: Recorder): void {
  const { grep } = request;
  const tracker = new ResultTracker().on('switch', (dependent) => recorder.switchTo(dependent));
  if (grep !== undefined) tracker.on('start', (runner) => runner.grep(new RegExp(grep, 'i'), false));
  let wasForcedToExit = false;
  if (mode.watch) {
    stopOnRequest(channel, tracker);
    exitAfterRun(() => (wasForcedToExit = true));
  }
  recorder.beginRun(request);
  process.on('exit', () => {
    channel.report({
      type: 'finished',
      results: { ...tracker.finish(request), wasForcedToExit },
      usage: recorder.finish(),
    });
  });
}

try {
  // The specs see the script that they would see under mocha.
  process.argv[1] = join(projectMocha().dir, 'bin', mochaMajor() < 10 ? '_mocha' : 'mocha.js');
  if (mochaMajor() > 5) runMocha(process.argv.slice(2), askWhatToRun);
  else runMocha5(process.argv[1], askWhatToRun);
} catch (error) {
  if (hasRunBegun) throw error;
  log(messageOf(error));
  process.exit(1);
}
