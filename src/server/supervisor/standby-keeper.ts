/** Keeps one standby process ready, with the packages that the app used last. */
import { readSource } from '../../files/stamp';
import { envFileVersions, envFilesIn } from '../env-files';
import type { PackageEntry, Report, RunCommand } from '../protocol';
import { Child } from './child';
import { findStartProblem } from './start-problem';

/** With these, Node runs the user's code or opens a port before relmod can tell it to wait. */
const ACTS_AT_ONCE = /(^|\s)(--inspect-(brk|wait)|--experimental-default-type)\b/;
const ACTS_AT_ONCE_IN_NODE_OPTIONS = /(^|\s)(-r|--require|--inspect)\b/;
const INSPECT = /^--inspect(?:=(.*))?$/;

export class StandbyKeeper {
  private readonly command: RunCommand;
  private child: Child | undefined;
  private entries: PackageEntry[] = [];
  /** The folders of the packages that a standby found it must not load. */
  private skip: string[] = [];

  constructor(command: RunCommand) {
    this.command = command;
  }

  /** False if Node would run the entry without waiting for `start`. */
  get canDeferEntry(): boolean {
    return !/--experimental-default-type[= ]module/.test(`${this.command.flags.join(' ')} ${this.nodeOptions}`);
  }

  /** Sets the packages for the next standby. A start that failed has loaded only some, so pass `add` after one. */
  remember(entries: PackageEntry[], { add = false } = {}): void {
    if (entries.length === 0) return;
    const files = new Set(entries.map(({ file }) => file));
    this.entries = [...entries, ...(add ? this.entries.filter(({ file }) => !files.has(file)) : [])];
  }

  /** Starts a standby, unless there is one. */
  fill(): void {
    if (this.child || !this.canStartEarly()) return;
    const child = (this.child = this.spawn());
    let replace = false;
    child.listener = {
      onReport: (report) => void (replace = this.learn(report)),
      onExit: () => {
        this.child = undefined;
        if (replace) this.fill();
      },
    };
    void child.send({ type: 'preload', entries: this.entries, skip: this.skip });
  }

  /** Has the standby check its packages while the app shuts down, so that it need not do so afterwards. */
  checkAhead(): void {
    void this.child?.send({ type: 'check' });
  }

  take(): Child | undefined {
    const { child } = this;
    this.child = undefined;
    return child;
  }

  /** A process that waits for `start`. The debugger's port is opened only then, because the old process still has it. */
  spawn(): Child {
    const { settings, flags } = this.command;
    const quietFlags = flags.flatMap((flag) => {
      const [isInspect, address] = INSPECT.exec(flag) ?? [];
      return isInspect ? (address ? `--inspect-port=${address}` : []) : flag;
    });
    const inspect = flags.some((flag) => INSPECT.test(flag));
    return new Child(
      { ...this.command, flags: quietFlags },
      { role: 'standby', settings, flags, inspect, envVersions: envFileVersions(flags) },
    );
  }

  /** Returns whether the report asks for another standby. */
  learn(report: Report): boolean {
    if (report.type === 'unusable') this.skip = [...new Set([...this.skip, ...report.skip])];
    else if (report.type === 'outdated') this.skip = [];
    return report.type === 'unusable' || report.type === 'outdated';
  }

  private get nodeOptions(): string {
    return this.command.env.NODE_OPTIONS ?? process.env.NODE_OPTIONS ?? '';
  }

  private canStartEarly(): boolean {
    const { flags } = this.command;
    if (ACTS_AT_ONCE.test(`${flags.join(' ')} ${this.nodeOptions}`)) return false;
    if (ACTS_AT_ONCE_IN_NODE_OPTIONS.test(this.nodeOptions)) return false;
    // Node would print the problem.
    if (findStartProblem(this.command)) return false;
    return envFilesIn(flags).every(
      (file) => !ACTS_AT_ONCE_IN_NODE_OPTIONS.test(readSource(file).replace(/[="']/g, ' ')),
    );
  }
}
