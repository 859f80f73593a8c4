/** The app's side of a restart, in the order that it happens. `supervisor/supervisor.ts` has the other side. */
import { patch } from '../../effects/patch';
import { instancesInUse, runUnloadHooks, subscribe } from '../../reload';
import type { AppChannel } from '../protocol';
import { settings } from '../settings';
import { drain, handOverAtExit } from '../sockets/handover';
import { afterExitHandlers, causeOfExit } from './crash';
import { sendKept } from './kept';
import type { Runner } from './runner';
import { awaitFileOperations, runShutdown } from './shutdown';

export function takePartInRestarts(runner: Runner, channel: AppChannel): void {
  // 1. A save leads to a check of the files, as each request does. A handle that cannot reload can also ask for a restart.
  channel.on('saved', () => {
    channel.report({ type: 'alive' });
    runner.onSave();
  });
  subscribe('restartNeeded', (reason) => {
    runner.gate.isClosed = true;
    channel.report({ type: 'restart', reason });
  });

  // 2. The supervisor has begun the restart. The requests in flight finish, and the unload hooks run.
  channel.on('drain', async () => {
    channel.report({ type: 'alive' });
    runner.pages?.notify();
    runner.reloader?.stop();
    await Promise.all([drain(runner.gate), runner.workers?.drain()]);
    await runUnloadHooks(instancesInUse().sort((a, b) => a.serial - b.serial));
    await awaitFileOperations();
    // An app with no handler for the signal ends without an `exit` event, so this cannot wait for step 4.
    sendKept(channel);
    channel.report({ type: 'drained' });
  });

  // 3. The supervisor sends the signal. This runs only if the app has a handler for it.
  patch(process, 'emit', (runHandlers, [event]) => {
    const isForRestart = event === settings.signal && settings.endsIdleApp && channel.ask({ type: 'is-restarting' });
    if (!isForRestart) return runHandlers();
    return runShutdown(runHandlers, () => {
      const advice = 'It can call process.exit itself.';
      runner.printNotice(
        `the app would not have exited after ${event}, so relmod ended it once it was idle. ${advice}`,
      );
      process.exit();
    });
  });

  // 4. The process exits, for a restart or for any other reason.
  afterExitHandlers((status) => {
    channel.report({ type: 'node-env', value: process.env.NODE_ENV });
    const crash = causeOfExit(status);
    if (crash) channel.report({ type: 'crash', crash });
    handOverAtExit(runner.gate, crash?.failure);
    sendKept(channel);
  });
}
