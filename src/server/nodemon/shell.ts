/** Runs a command that is not Node's in a shell. relmod has no code in that process, so it cannot hold its ports. */
import { ProcessGroup } from '../../process/group';
import type { NodeCommand } from '../../process/protocol';
import type { Message, Report } from '../protocol';
import { settings } from '../settings';
import type { AppLauncher } from '../supervisor/rules';
import type { AppProcess } from '../supervisor/run';

/** A shell has no standby, so there is nothing to prepare. */
export function shellLauncher(line: string, command: NodeCommand): AppLauncher {
  return {
    ensureStandby: () => false,
    prepare() {},
    pauseStandby() {},
    close() {},
    take: async () => new ShellProcess(line, command),
  };
}

/** Answers the supervisor as an app with no requests to finish would. */
class ShellProcess extends ProcessGroup implements AppProcess {
  private readonly listeners: ((report: Report) => void)[] = [];

  constructor(line: string, { env, cwd, stdin, sharesTerminal }: NodeCommand) {
    // Only the supervisor can look for `rs`, so it reads the terminal and passes the rest on.
    const input = process.stdin.isTTY && settings.restartWord !== '' ? 'pipe' : stdin;
    super(line, [], { shell: true, env, cwd, stdio: [input, 'inherit', 'inherit'], detached: !sharesTerminal });
  }

  onReport(listener: (report: Report) => void): void {
    this.listeners.push(listener);
  }

  /** `stop` comes only on Windows, which has no signal to send. */
  send({ type }: Message): void {
    if (type === 'stop') return this.signalGroup('SIGKILL');
    const reports: Report[] = type === 'drain' ? [{ type: 'alive' }, { type: 'drained' }] : [{ type: 'alive' }];
    for (const report of reports) for (const listener of this.listeners) process.nextTick(listener, report);
  }

  start(): void {}

  answer(): void {}
}
