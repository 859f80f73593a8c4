/** The one child process that is running at a time, which is a worker or the `--before` command. */
import { delimiter, join } from 'node:path';
import { log } from '../common/messages';
import { projectRoot } from '../common/options';
import { type Exit, ProcessGroup, describeExit } from '../process/group';
import { exitLike, handleSignals } from '../process/signals';

export class Foreground {
  child: ProcessGroup | undefined;
  /** By default the child gets the signal, and the command then ends as the child does. */
  onSignal = (signal: NodeJS.Signals, isForGroup: boolean): void => {
    if (!this.child?.isRunning) exitLike({ status: null, signal });
    else if (isForGroup) this.child.signalGroup(signal);
    else this.child.signal(signal);
  };

  constructor() {
    handleSignals(
      () => this.child,
      (signal, isForGroup) => this.onSignal(signal, isForGroup),
    );
  }

  /** As in an npm script, the command runs in a shell and finds the project's own tools. */
  async build(command: string): Promise<Exit> {
    const name = Object.keys(process.env).find((key) => key.toUpperCase() === 'PATH') ?? 'PATH';
    const path = [join(projectRoot, 'node_modules', '.bin'), process.env[name]].join(delimiter);
    // Its output goes to stderr, so that stdout holds only the reporter's.
    this.child = new ProcessGroup(command, [], {
      shell: true,
      env: { ...process.env, [name]: path },
      stdio: ['ignore', 2, 2],
    });
    const exit = await this.child.exited;
    if (exit.status !== 0)
      log(`no specs ran, because the --before command failed with ${describeExit(exit)}: ${command}`);
    return exit;
  }
}
