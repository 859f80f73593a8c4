/** The worker's main script. Its arguments are `once` or `watch`, and then mocha's. */
import { join } from 'node:path';
import { messageOf } from '../../common/errors';
import { log } from '../../common/messages';
import type { Answer, Request } from '../protocol';
import { MochaCommand, projectMocha } from './mocha-cli';

const [mode, ...args] = process.argv.slice(2);
process.argv.splice(1, Infinity, join(projectMocha().dir, 'bin', 'mocha.js'), ...args);

// Hide the IPC channel, so that code under test does not send its own messages to the command.
const send = process.send?.bind(process);
const exit = process.exit.bind(process);
delete process.send;
const answer = (message: Answer): void => void send?.(message, () => {});

// Listen before `GlobalState` counts the open resources, or the IPC channel would look like a run's leak.
const leave = (): void => exit();
process.on('disconnect', leave);

// Watch mode loads its code and starts the engine first, because mocha's configuration may load project files.
const warm = mode === 'watch' ? (require('./warm-runs') as typeof import('./warm-runs')) : undefined;
if (warm) require('../../main');
warm?.prepareMocha();
const command = readConfiguration();
const runs = warm && new warm.WarmRuns(command, (path) => answer({ type: 'wrote', path }));

function readConfiguration(): MochaCommand {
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
