/** The worker's main script. Its arguments are mocha's. */
import { join } from 'node:path';
import { messageOf } from '../../common/errors';
import { log } from '../../common/messages';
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

/**
 * mocha reads its configuration, which may set variables, and then starts Node with the preloads. Here the order is the
 * reverse, so the process starts with what the configuration set in the last worker. That is undone while it is read.
 */
const envAfterPreloads = mode.originalEnv.map(([name]) => [name, process.env[name] ?? null] as const);
setVariables(mode.originalEnv);
const envBefore = { ...process.env };

function setVariables(values: readonly (readonly [name: string, value: string | null])[]): void {
  for (const [name, value] of values) {
    if (value === null) delete process.env[name];
    else process.env[name] = value;
  }
}

/** Is called between mocha's reading its configuration and its loading any file. */
function askWhatToRun(configuration: Configuration): string[] | undefined {
  recorder?.pause();
  const env = Object.fromEntries(Object.entries(process.env).filter(([name, value]) => value !== envBefore[name]));
  setVariables(envAfterPreloads);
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
  let wasEnded = false;
  if (mode.watch) {
    stopOnRequest(channel, tracker);
    exitAfterRun(() => (wasEnded = true));
  }
  recorder.beginRun(request);
  process.on('exit', () => {
    channel.report({ type: 'finished', results: { ...tracker.finish(request), wasEnded }, usage: recorder.finish() });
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
