/** The worker's main script. Its arguments are its mode, such as `once` or `watch`, and then mocha's. */
import fs from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../common/errors';
import { log } from '../../common/messages';
import type { Answer, Report, Request } from '../protocol';
import { type MochaCommand, ModernCommand, mochaMajor, projectMocha } from './mocha-cli';

const { writeFileSync } = fs;
const exit = process.exit.bind(process);
const [mode, ...args] = process.argv.slice(2);
process.argv.splice(
  1,
  Infinity,
  join(orExit(projectMocha).dir, 'bin', mochaMajor() < 10 ? '_mocha' : 'mocha.js'),
  ...args,
);

// Hide the IPC channel, so that code under test does not send its own messages to the command.
const send = process.send?.bind(process);
delete process.send;
const answer = (message: Answer): void => void send?.(message, () => {});

// Listen before `GlobalState` counts the open resources, or the IPC channel would look like a run's leak.
const leave = (): void => exit();
process.on('disconnect', leave);

// Watch mode loads its code and starts the engine first, because mocha's configuration may load project files.
const warm = mode === 'once' ? undefined : (require('./warm-runs') as typeof import('./warm-runs'));
if (warm) require('../../main');
warm?.prepareMocha();
const command = orExit(readConfiguration);
const runs = warm && new warm.WarmRuns(command, answer);

function readConfiguration(): MochaCommand {
  if (mochaMajor() > 5) return new ModernCommand(args);
  return new (require('./mocha5') as typeof import('./mocha5')).Mocha5Command(args);
}

function orExit<Result>(step: () => Result): Result {
  try {
    return step();
  } catch (error) {
    log(messageOf(error));
    return exit(1);
  }
}

/** The run ends as mocha's would, whenever the process exits, so what it did is reported in a file. */
function observeUntilExit(files: string[], { file, detail, repeat }: Report): void {
  const observer = new (require('./observe/observer') as typeof import('./observe/observer')).Observer();
  observer.begin(files, detail);
  if (repeat.length > 0) observer.repeat(repeat);
  process.on('exit', () => writeFileSync(file, JSON.stringify(observer.finish(files))));
}

process.on('message', (request: Request) => {
  if (request.type === 'describe') {
    answer({ type: 'suite', suite: command.describe() });
  } else if (request.type === 'run') {
    void runs?.run(request).then((result) => answer({ type: 'result', result }));
  } else if (request.type === 'abort') {
    runs?.abort();
  } else {
    process.off('disconnect', leave).removeAllListeners('message').disconnect();
    if (request.files && request.report) observeUntilExit(request.files, request.report);
    command.start(request.files);
  }
});
