/** The worker's main script. Its arguments are `once` or `watch`, and then mocha's. */
import { join } from 'node:path';
import { messageOf } from '../../common/errors';
import { log } from '../../common/messages';
import type { Answer, Request } from '../protocol';
import { MochaCommand, mochaDir } from './mocha-cli';

const [mode, ...args] = process.argv.slice(2);
process.argv.splice(1, Infinity, join(mochaDir, 'bin', 'mocha.js'), ...args);

// Code under test must not take us for a parent that listens to it.
const send = process.send?.bind(process);
const exit = process.exit.bind(process);
delete process.send;
const answer = (message: Answer): void => void send?.(message, () => {});

// First, because listening makes the channel one of the process's open resources, which must not seem left by a run.
const leave = (): void => exit();
process.on('disconnect', leave);

const warm = mode === 'watch' ? (require('./warm-runs') as typeof import('./warm-runs')) : undefined;
const command = configured();
const runs = warm && new warm.WarmRuns(command, (path) => answer({ type: 'wrote', path }));

function configured(): MochaCommand {
  try {
    return new MochaCommand(args);
  } catch (error) {
    log(messageOf(error));
    return exit(1);
  }
}

process.on('message', (request: Request) => {
  if (request.type === 'describe') {
    answer({ type: 'suite', suite: command.describe() });
  } else if (request.type === 'run') {
    void runs?.run(request.files).then((result) => answer({ type: 'result', result }));
  } else if (request.type === 'abort') {
    runs?.abort();
  } else {
    process.off('disconnect', leave).removeAllListeners('message').disconnect();
    command.start(request.files);
  }
});
