/** The process that the user started. It runs the app in a child process, so that it can restart it. */
import { type ChildProcess, type StdioOptions, spawn } from 'node:child_process';
import fs from 'node:fs';
import { constants } from 'node:os';
import { parseEnv } from 'node:util';
import { log } from '../../common/messages';
import { envFilesIn } from '../env-files';
import {
  type AppMessage,
  COMMAND,
  type FileContents,
  LAUNCH,
  type Launch,
  type PassedSocket,
  type RunCommand,
  type SupervisorMessage,
  TYPED_RESTART,
  isRestartCommand,
} from '../protocol';
import { awaitSave } from './wait-for-save';

/** How long the app gets to end by itself, when it is to be restarted and after Ctrl-C. */
const RESTART_GRACE_MS = 2000;
const QUIT_GRACE_MS = 5000;
/** npm forwards Ctrl-C although the terminal has sent it already, so ignore a second one that comes this soon. */
const DUPLICATE_SIGINT_MS = 500;
const POSIX = process.platform !== 'win32';
const FORWARDED: NodeJS.Signals[] = POSIX
  ? ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR2', 'SIGWINCH']
  : ['SIGINT', 'SIGTERM', 'SIGHUP'];
/** These signals ask a process to stop. Being ended by any other signal is a crash. */
const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR2'];
const FIRST_FREE_FD = 4;

interface HeldSocket {
  socket: PassedSocket;
  handle: { fd: number; close(): void };
}

interface AppProcess {
  child: ChildProcess;
  handedOver: HeldSocket[];
  files: Map<string, string | null>;
  crashed: boolean;
  restarting: boolean;
  /** Kills the process if it takes too long to exit. */
  deadline?: NodeJS.Timeout;
}

export class Supervisor {
  private readonly command: RunCommand;
  private readonly env: NodeJS.ProcessEnv;
  /**
   * The app inherits a terminal or a file as its stdin. A pipe is relayed, so that the supervisor can look for `rs`.
   */
  private readonly relaysInput = isPipe(0);
  private app: AppProcess | undefined;
  private restarted = false;
  private stopWaiting: (() => void) | undefined;
  private quitRequestedAt: number | undefined;

  constructor(command: RunCommand) {
    this.command = command;
    this.env = { ...withoutEnvFiles(process.env), ...command.env };
  }

  start(): void {
    for (const signal of FORWARDED) process.on(signal, () => this.forward(signal));
    if (POSIX) this.shareJobControl();
    if (this.relaysInput || process.stdin.isTTY) {
      process.stdin.on('error', () => {}).on('end', () => this.app?.child.stdin?.end());
      process.stdin.on('data', (chunk) => this.onInput(chunk));
    }
    this.launch([]);
  }

  private launch(held: readonly HeldSocket[]): void {
    this.stopWaiting?.();
    const { settings, flags, entry, args, cwd } = this.command;
    const sockets = held.map(({ socket }, index) => ({ ...socket, fd: FIRST_FREE_FD + index }));
    const launch: Launch = { role: 'app', settings, restarted: this.restarted, sockets };
    const stdio: StdioOptions = [
      this.relaysInput ? 'pipe' : 'inherit',
      'inherit',
      'inherit',
      'ipc',
      ...held.map(({ handle }) => handle.fd),
    ];
    const env = { ...this.env, [LAUNCH]: JSON.stringify(launch) };
    // In its own process group the app gets each signal only once, and its children can be killed with it.
    const child = spawn(process.execPath, ['-r', require.resolve('../../register'), ...flags, '--', entry, ...args], {
      cwd,
      env,
      stdio,
      detached: POSIX,
    });
    for (const { handle } of held) handle.close();

    const app: AppProcess = (this.app = { child, handedOver: [], files: new Map(), crashed: false, restarting: false });
    this.restarted = true;
    child.stdin?.on('error', () => {}).on('drain', () => process.stdin.resume());
    if (child.stdin && process.stdin.readableEnded) child.stdin.end();
    this.readInput();
    child.on(
      'internalMessage',
      (message: AppMessage & { cmd: string }, handle: HeldSocket['handle']) =>
        message.cmd === COMMAND && this.onMessage(app, message, handle),
    );
    child.on('error', (error) => log(`cannot run ${process.execPath}: ${error.message}`));
    // Messages may still be in the channel after the process has exited.
    const drained = new Promise((resolve) =>
      child.once('disconnect', resolve).once('exit', () => setTimeout(resolve, 200)),
    );
    child.once(
      'exit',
      (status, signal) => void drained.then(() => setImmediate(() => this.onExit(app, status, signal))),
    );
  }

  private readInput(): void {
    if (this.relaysInput || process.stdin.isTTY) process.stdin.resume();
  }

  private onMessage(app: AppProcess, message: AppMessage, handle: HeldSocket['handle'] | undefined): void {
    if (message.type === 'socket' && handle) app.handedOver.push({ socket: message.socket, handle });
    else if (message.type === 'stdin') process.stdin.pause();
    else if (message.type === 'crash') app.crashed = true;
    else if (message.type === 'files') app.files = new Map(message.files);
    else if (message.type === 'restart') this.stopForRestart(app, message.reason);
    else if (message.type === 'running') this.watchForEndlessLoop(app, message.files, message.limitMs);
    else if (message.type === 'ran') this.stopWaiting?.();
  }

  /**
   * An app that is stuck in a loop cannot notice a save, so the supervisor watches. It waits, as the app may just be
   * slow.
   */
  private watchForEndlessLoop(app: AppProcess, files: FileContents, limitMs: number): void {
    const timer = setTimeout(() => {
      log(`the app's code has not returned after ${Math.round(limitMs / 1000)} s; a save will restart it`);
      this.stopWaiting = awaitSave(this.command.settings, new Map(files), (cause) => this.stopForRestart(app, cause));
    }, limitMs);
    this.stopWaiting = () => clearTimeout(timer);
  }

  private stopForRestart(app: AppProcess, reason: string): void {
    if (app.restarting || this.quitRequestedAt !== undefined) return;
    app.restarting = true;
    log(`${reason}; restarting`);
    signalGroup(app.child, 'SIGTERM');
    killAfter(app, RESTART_GRACE_MS);
  }

  private onInput(chunk: Buffer): void {
    const { app } = this;
    if (!isRestartCommand(chunk)) {
      if (app?.child.stdin?.writable && !app.child.stdin.write(chunk)) process.stdin.pause();
    } else if (!app) {
      this.launch([]);
    } else {
      app.child.send({ cmd: COMMAND, ...({ type: 'restart' } satisfies SupervisorMessage) }, () => {});
      // An app that is stuck in a loop cannot hand anything over.
      setTimeout(() => this.app === app && this.stopForRestart(app, TYPED_RESTART), RESTART_GRACE_MS);
    }
  }

  private forward(signal: NodeJS.Signals): void {
    const { app } = this;
    if (!app) return signal === 'SIGWINCH' ? undefined : exitLike(null, signal);
    const since = performance.now() - (this.quitRequestedAt ?? NaN);
    if (signal === 'SIGINT' || signal === 'SIGTERM') this.quitRequestedAt ??= performance.now();
    if (signal !== 'SIGINT') return void app.child.kill(signal);
    if (since < DUPLICATE_SIGINT_MS) return;
    // On Windows the console has told the app already, and a signal from us would end it outright.
    if (POSIX) signalGroup(app.child, since >= DUPLICATE_SIGINT_MS ? 'SIGKILL' : signal);
    killAfter(app, QUIT_GRACE_MS);
  }

  private shareJobControl(): void {
    process.on('SIGTSTP', () => {
      if (this.app) signalGroup(this.app.child, 'SIGSTOP');
      process.kill(process.pid, 'SIGSTOP');
    });
    process.on('SIGCONT', () => this.app && signalGroup(this.app.child, 'SIGCONT'));
  }

  private onExit(app: AppProcess, status: number | null, signal: NodeJS.Signals | null): void {
    clearTimeout(app.deadline);
    this.stopWaiting?.();
    this.app = undefined;
    const quitting = this.quitRequestedAt !== undefined;
    const crashed = app.crashed || (signal !== null && !STOP_SIGNALS.includes(signal));
    const staying = !quitting && (app.restarting || crashed || (this.command.settings.watch && signal === null));
    if (staying || quitting || signal) signalGroup(app.child, 'SIGKILL');
    if (!staying) return exitLike(status, signal);
    if (app.restarting) return this.launch(app.handedOver);

    for (const { handle } of app.handedOver) handle.close();
    this.readInput();
    this.stopWaiting = awaitSave(this.command.settings, app.files, (cause) => {
      if (!this.command.settings.quiet) log(`${cause}; starting again`);
      this.launch([]);
    });
    if (status !== 0)
      log(`the app ${crashed ? 'crashed' : 'ended'} (${signal ?? `exit code ${status}`}); waiting for the next save`);
    else if (!this.command.settings.quiet) log('the app has finished; waiting for the next save');
  }
}

function isPipe(fd: number): boolean {
  try {
    const stats = fs.fstatSync(fd);
    return stats.isFIFO() || stats.isSocket();
  } catch {
    return false;
  }
}

function signalGroup({ pid }: ChildProcess, signal: NodeJS.Signals): void {
  try {
    if (pid) process.kill(POSIX ? -pid : pid, signal);
  } catch {
    // The whole group has exited already.
  }
}

function killAfter(app: AppProcess, ms: number): void {
  app.deadline ??= setTimeout(() => signalGroup(app.child, 'SIGKILL'), ms);
}

function exitLike(status: number | null, signal: NodeJS.Signals | null): void {
  if (signal) process.removeAllListeners(signal).kill(process.pid, signal);
  process.exit(signal ? 128 + constants.signals[signal] : status);
}

/**
 * Node loads `--env-file` even if it is among our own arguments. The app must not inherit those values, because they
 * would override later edits to the file.
 */
function withoutEnvFiles(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const files = envFilesIn(process.argv).filter((file) => fs.existsSync(file));
  const loaded: NodeJS.ProcessEnv = Object.assign({}, ...files.map((file) => parseEnv(fs.readFileSync(file, 'utf8'))));
  return Object.fromEntries(Object.entries(env).filter(([name, value]) => loaded[name] !== value));
}
