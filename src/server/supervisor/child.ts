/** One process that the supervisor has started: the app, a standby or the error page. */
import { type SendHandle, spawn } from 'node:child_process';
import fs from 'node:fs';
import { createInterface } from 'node:readline';
import type { Readable, Writable } from 'node:stream';
import { parseEnv } from 'node:util';
import { log } from '../../common/messages';
import { envFilesIn } from '../env-files';
import {
  COMMAND,
  LAUNCH,
  type Launch,
  REPORT_FD,
  type Report,
  type RunCommand,
  type SocketMessage,
  type SupervisorMessage,
} from '../protocol';
import { relaysInput } from './input';
import { POSIX } from '../process-tree';
import { type Exit, ProcessGroup } from './process-group';
import { killWithSupervisor } from './watchdog';

/** A process that the app started may keep our pipes open after the app has exited. */
const DRAIN_LIMIT_MS = 200;

export interface ChildListener {
  onReport(report: Report): void;
  onSocketMessage?(message: SocketMessage, handle: unknown): void;
  /** Called after the last report and message. */
  onExit(exit: Exit): void;
}

export class Child extends ProcessGroup {
  listener: ChildListener | undefined;

  constructor({ flags, entry, args, cwd, env, settings }: RunCommand, launch: Launch) {
    const register = require.resolve('../../register');
    // The error page must not depend on a flag, or on the package.json that Node reads for `-r`. Either may be broken.
    const argv = launch.role === 'error-page' ? [register] : ['-r', register, ...flags, '--', entry, ...args];
    // In its own process group the app gets each signal only once, and its children can be killed with it.
    const child = spawn(process.execPath, argv, {
      cwd,
      env: { ...inheritedEnv(), ...env, [LAUNCH]: JSON.stringify(launch) },
      stdio: [relaysInput(settings) ? 'pipe' : 'inherit', 'inherit', 'inherit', 'ipc', 'pipe'],
      detached: POSIX,
    });
    super(child);
    const release = killWithSupervisor(child.pid);
    child.stdin?.on('error', () => {});
    child.on('error', (error) => log(`cannot run ${process.execPath}: ${error.message}`));
    child.on('internalMessage', (message: SocketMessage & { cmd: string }, handle: unknown) => {
      if (message.cmd === COMMAND) this.listener?.onSocketMessage?.(message, handle);
    });
    const reports = createInterface(child.stdio[REPORT_FD] as Readable);
    reports.on('error', () => {}).on('line', (line) => this.receive(line));

    const drained = Promise.all([
      new Promise((resolve) => child.once('disconnect', resolve)),
      new Promise((resolve) => reports.once('close', resolve)),
    ]);
    child.once('exit', async (status, signal) => {
      await Promise.race([drained, new Promise((resolve) => setTimeout(resolve, DRAIN_LIMIT_MS))]);
      setImmediate(() => {
        release();
        this.listener?.onExit({ status, signal });
      });
    });
  }

  /** Exists only if the supervisor relays its input. */
  get stdin(): Writable | null {
    return this.process.stdin;
  }

  /** Resolves when the message, and the socket behind `handle`, have left this process. */
  send(message: SupervisorMessage, handle?: unknown): Promise<unknown> {
    return new Promise((resolve) => this.process.send({ cmd: COMMAND, ...message }, handle as SendHandle, resolve));
  }

  protected override askToStop(signal: NodeJS.Signals): void {
    if (POSIX) this.signalGroup(signal);
    else void this.send({ type: 'stop' });
  }

  private receive(line: string): void {
    let report: Report;
    try {
      report = JSON.parse(line) as Report;
    } catch {
      return; // The process was killed in the middle of a report.
    }
    this.listener?.onReport(report);
  }
}

let inherited: NodeJS.ProcessEnv | undefined;

/**
 * Node loads `--env-file` even if it is among our own arguments. The app must not inherit those values, because they
 * would override later edits to the file.
 */
function inheritedEnv(): NodeJS.ProcessEnv {
  if (inherited) return inherited;
  const files = envFilesIn(process.argv).filter((file) => fs.existsSync(file));
  const loaded: NodeJS.ProcessEnv = Object.assign({}, ...files.map((file) => parseEnv(fs.readFileSync(file, 'utf8'))));
  return (inherited = Object.fromEntries(
    Object.entries(process.env).filter(([name, value]) => loaded[name] !== value),
  ));
}
