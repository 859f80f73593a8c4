/** The worker's main script. Its arguments are mocha's. */
import { join } from 'node:path';
import { messageOf } from '../../common/errors';
import { log } from '../../common/messages';
import { type MochaCommand, ModernCommand, mochaMajor, projectMocha } from './mocha-cli';
import { Mocha5Command } from './mocha5';
import type { RunRequest } from './protocol';
import { ResultTracker } from './results';
import { state } from './setup';
import { exitAfterRun, stopOnRequest } from './stopping';

function readConfiguration(): MochaCommand {
  try {
    process.argv[1] = join(projectMocha().dir, 'bin', mochaMajor() < 10 ? '_mocha' : 'mocha.js');
    const args = process.argv.slice(2);
    return mochaMajor() > 5 ? new ModernCommand(args) : new Mocha5Command(args);
  } catch (error) {
    log(messageOf(error));
    return process.exit(1);
  }
}

function run(command: MochaCommand, request: RunRequest): void {
  const { mode, channel, recorder } = state;
  const { files = [], grep } = request;
  if (recorder) {
    const stopper = mode === 'watch' ? stopOnRequest(channel) : undefined;
    const tracker = new ResultTracker({
      switchTo: (dependent) => recorder.switchTo(dependent),
      onLoad: (mocha) => stopper?.onLoad(mocha),
      onStart: (runner) => {
        if (grep !== undefined) runner.grep(new RegExp(grep, 'i'), false);
        stopper?.onStart(runner);
      },
    });
    recorder.beginRun(request);
    process.on('exit', () => {
      channel.report({
        type: 'finished',
        results: tracker.finish(files, grep !== undefined),
        usage: recorder.finish(),
      });
    });
  }
  if (mode === 'watch') exitAfterRun();
  command.start(request.files);
}

const command = readConfiguration();
const suite = state.recorder?.unrecorded(() => command.describe()) ?? command.describe();
const request = state.channel.ask<RunRequest | null>({ type: 'suite', suite });
if (request) run(command, request);
else process.exit(0);
