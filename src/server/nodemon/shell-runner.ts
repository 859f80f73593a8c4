/** Runs a command that cannot be reloaded in place, and restarts it after each save. */
import { spawn } from 'node:child_process';
import fs from 'node:fs';
import { formatFileList, log } from '../../common/messages';
import { delay } from '../../files/saves';
import { TYPED_RESTART } from '../protocol';
import type { Settings } from '../settings';
import type { Controller, ControlledApp } from '../supervisor/controller';
import { Input } from '../supervisor/input';
import { POSIX } from '../process-tree';
import { type Exit, ProcessGroup, SHUTDOWN_MS, describeExit } from '../supervisor/process-group';
import { killWithSupervisor } from '../supervisor/watchdog';

const GROUP_POLL_MS = 15;
/** The shell's exit code for a program that it cannot find. */
const NOT_FOUND = 127;

export interface ShellCommand {
  line: string;
  env: Record<string, string>;
  settings: Settings;
}

export class ShellRunner implements ControlledApp {
  /** Set until every process of the group has ended, if they were asked to. */
  current: ProcessGroup | undefined;
  private readonly command: ShellCommand;
  private readonly controller: Controller;
  private readonly input: Input;
  private pid = 0;
  private isRestarting = false;

  constructor(command: ShellCommand, controller: Controller) {
    this.command = command;
    this.controller = controller;
    this.input = new Input(command.settings, () => this.restart(TYPED_RESTART));
  }

  start(): void {
    const { line, env, settings } = this.command;
    this.controller.onStart();
    const child = spawn(line, {
      shell: true,
      env: { ...process.env, ...env },
      stdio: [this.input.isRead ? 'pipe' : 'inherit', 'inherit', 'inherit'],
      detached: POSIX,
    });
    const group = (this.current = new ProcessGroup(child));
    this.pid = child.pid ?? 0;
    const release = killWithSupervisor(child.pid);
    child.stdin?.on('error', () => {});
    this.input.connect(child.stdin);
    child.once('error', (error) => {
      log(`cannot run ${line}: ${error.message}`);
      process.exit(1);
    });
    child.once('exit', async (status, signal) => {
      if (this.isRestarting || this.controller.isQuitting) await this.awaitGroup(group);
      release();
      this.current = undefined;
      this.onExit({ status, signal }, settings);
    });
  }

  applySaves(files: string[]): void {
    this.restart(`${formatFileList(files)} changed`);
  }

  restart(reason: string): void {
    const { current, controller } = this;
    const { quiet, signal } = this.command.settings;
    if (this.isRestarting || controller.isQuitting) return;
    if (!quiet) log(`${reason}; ${current ? 'restarting' : 'starting again'}`);
    if (!current) return this.start();
    this.isRestarting = true;
    controller.onStopForRestart();
    current.stop(signal);
  }

  /** The shell may end before the server that it started has given up its port. */
  private async awaitGroup(group: ProcessGroup): Promise<void> {
    const deadline = performance.now() + SHUTDOWN_MS;
    while (POSIX && isGroupRunning(this.pid) && performance.now() < deadline) await delay(GROUP_POLL_MS);
    group.signalGroup('SIGKILL');
  }

  private onExit(exit: Exit, { quiet }: Settings): void {
    const wasRestarting = this.isRestarting;
    this.isRestarting = false;
    this.input.connect(null);
    if (exit.status === NOT_FOUND && !wasRestarting) {
      log(`a program in \`${this.command.line}\` was not found. Install it, or change --exec or execMap.`);
      process.exit(NOT_FOUND);
    }
    this.controller.onExit(exit, { wasRestarting, crashed: !wasRestarting && exit.status !== 0 });
    if (wasRestarting) this.start();
    else if (exit.status !== 0) log(`the app ended (${describeExit(exit)}); waiting for the next save`);
    else if (!quiet) log('the app has finished; waiting for the next save');
  }
}

function isGroupRunning(group: number): boolean {
  try {
    process.kill(-group, 0);
  } catch {
    return false;
  }
  // In a container with no init process, an orphan that has ended stays in its group as a zombie.
  const isMember = new RegExp(`\\) [^Z] \\d+ ${group} `);
  const readStat = (pid: string): string => {
    try {
      return fs.readFileSync(`/proc/${pid}/stat`, 'utf8');
    } catch {
      return '';
    }
  };
  if (!readStat('self')) return true;
  return fs.readdirSync('/proc').some((name) => /^\d+$/.test(name) && isMember.test(readStat(name)));
}
