/** The process that the user started. It runs the app in another, so that there is something left to start it again. */
import { type ChildProcess, type StdioOptions, spawn } from 'node:child_process';
import fs from 'node:fs';
import { constants } from 'node:os';
import { parseEnv } from 'node:util';
import { log } from '../../common/messages';
import { envFilesIn } from '../env-files';
import {
  COMMAND,
  type FileContents,
  LAUNCH,
  type Launch,
  type Order,
  type Report,
  type RunCommand,
  type Socket,
  TYPED_RESTART,
  isRestartCommand,
} from '../protocol';
import { awaitSave } from './wait-for-save';

/** How long the app gets to end by itself, when it is to be restarted and after Ctrl-C. */
const RESTART_GRACE_MS = 2000;
const QUIT_GRACE_MS = 5000;
/** npm passes on a Ctrl-C that the terminal has already sent us. */
const ECHO_MS = 500;
const POSIX = process.platform !== 'win32';
const FORWARDED: NodeJS.Signals[] = POSIX
  ? ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR2', 'SIGWINCH']
  : ['SIGINT', 'SIGTERM', 'SIGHUP'];
/** A process that one of these ended was told to go. Any other signal is a crash. */
const DELIBERATE = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'SIGUSR2'];
const FIRST_FREE_FD = 4;

interface Held {
  socket: Socket;
  handle: { fd: number; close(): void };
}

/** One process of the app. */
interface Life {
  child: ChildProcess;
  handedOver: Held[];
  files: Map<string, string | null>;
  crashed: boolean;
  restarting: boolean;
  /** Kills it if it has not ended by then. */
  deadline?: NodeJS.Timeout;
}

export class Supervisor {
  private readonly command: RunCommand;
  private readonly env: NodeJS.ProcessEnv;
  /** A terminal or a file goes to the app as it is. A pipe comes through us, to be watched for `rs`. */
  private readonly relaysInput = isPipe(0);
  private life: Life | undefined;
  private restarted = false;
  private stopWaiting: (() => void) | undefined;
  private toldToQuitAt: number | undefined;

  constructor(command: RunCommand) {
    this.command = command;
    this.env = { ...withoutEnvFiles(process.env), ...command.env };
  }

  start(): void {
    for (const signal of FORWARDED) process.on(signal, () => this.forward(signal));
    if (POSIX) this.shareJobControl();
    if (this.relaysInput || process.stdin.isTTY) {
      process.stdin.on('error', () => {}).on('end', () => this.life?.child.stdin?.end());
      process.stdin.on('data', (chunk) => this.input(chunk));
    }
    this.launch([]);
  }

  private launch(held: readonly Held[]): void {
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
    // In a group of its own it gets each signal once, and what it has spawned can be ended with it.
    const child = spawn(process.execPath, ['-r', require.resolve('../../register'), ...flags, '--', entry, ...args], {
      cwd,
      env,
      stdio,
      detached: POSIX,
    });
    for (const { handle } of held) handle.close();

    const life: Life = (this.life = { child, handedOver: [], files: new Map(), crashed: false, restarting: false });
    this.restarted = true;
    child.stdin?.on('error', () => {}).on('drain', () => process.stdin.resume());
    if (child.stdin && process.stdin.readableEnded) child.stdin.end();
    this.readInput();
    child.on(
      'internalMessage',
      (report: Report & { cmd: string }, handle: Held['handle']) =>
        report.cmd === COMMAND && this.hear(life, report, handle),
    );
    child.on('error', (error) => log(`cannot run ${process.execPath}: ${error.message}`));
    // The last reports may still be in the channel when the process has ended.
    const drained = new Promise((resolve) =>
      child.once('disconnect', resolve).once('exit', () => setTimeout(resolve, 200)),
    );
    child.once(
      'exit',
      (status, signal) => void drained.then(() => setImmediate(() => this.ended(life, status, signal))),
    );
  }

  private readInput(): void {
    if (this.relaysInput || process.stdin.isTTY) process.stdin.resume();
  }

  private hear(life: Life, report: Report, handle: Held['handle'] | undefined): void {
    if (report.type === 'socket' && handle) life.handedOver.push({ socket: report.socket, handle });
    else if (report.type === 'stdin') process.stdin.pause();
    else if (report.type === 'crash') life.crashed = true;
    else if (report.type === 'files') life.files = new Map(report.files);
    else if (report.type === 'restart') this.stopForRestart(life, report.reason);
    else if (report.type === 'running') this.expectReturn(life, report.files, report.limitMs);
    else if (report.type === 'ran') this.stopWaiting?.();
  }

  /** An app whose edit loops for ever cannot see the mend. It is left to run until then, as it may only be slow. */
  private expectReturn(life: Life, files: FileContents, limitMs: number): void {
    const timer = setTimeout(() => {
      log(`the app's code has not returned after ${Math.round(limitMs / 1000)} s; a save will restart it`);
      this.stopWaiting = awaitSave(this.command.settings, new Map(files), (cause) => this.stopForRestart(life, cause));
    }, limitMs);
    this.stopWaiting = () => clearTimeout(timer);
  }

  private stopForRestart(life: Life, reason: string): void {
    if (life.restarting || this.toldToQuitAt !== undefined) return;
    life.restarting = true;
    log(`${reason}; restarting`);
    signalGroup(life.child, 'SIGTERM');
    killAfter(life, RESTART_GRACE_MS);
  }

  private input(chunk: Buffer): void {
    const { life } = this;
    if (!isRestartCommand(chunk)) {
      if (life?.child.stdin?.writable && !life.child.stdin.write(chunk)) process.stdin.pause();
    } else if (!life) {
      this.launch([]);
    } else {
      life.child.send({ cmd: COMMAND, ...({ type: 'restart' } satisfies Order) }, () => {});
      // An app that is stuck in a loop cannot hand anything over.
      setTimeout(() => this.life === life && this.stopForRestart(life, TYPED_RESTART), RESTART_GRACE_MS);
    }
  }

  private forward(signal: NodeJS.Signals): void {
    const { life } = this;
    if (!life) return signal === 'SIGWINCH' ? undefined : exitLike(null, signal);
    const since = performance.now() - (this.toldToQuitAt ?? NaN);
    if (signal === 'SIGINT' || signal === 'SIGTERM') this.toldToQuitAt ??= performance.now();
    if (signal !== 'SIGINT') return void life.child.kill(signal);
    if (since < ECHO_MS) return;
    // On Windows the console has told the app already, and a signal from us would end it outright.
    if (POSIX) signalGroup(life.child, since >= ECHO_MS ? 'SIGKILL' : signal);
    killAfter(life, QUIT_GRACE_MS);
  }

  private shareJobControl(): void {
    process.on('SIGTSTP', () => {
      if (this.life) signalGroup(this.life.child, 'SIGSTOP');
      process.kill(process.pid, 'SIGSTOP');
    });
    process.on('SIGCONT', () => this.life && signalGroup(this.life.child, 'SIGCONT'));
  }

  private ended(life: Life, status: number | null, signal: NodeJS.Signals | null): void {
    clearTimeout(life.deadline);
    this.stopWaiting?.();
    this.life = undefined;
    const quitting = this.toldToQuitAt !== undefined;
    const crashed = life.crashed || (signal !== null && !DELIBERATE.includes(signal));
    const staying = !quitting && (life.restarting || crashed || (this.command.settings.watch && signal === null));
    if (staying || quitting || signal) signalGroup(life.child, 'SIGKILL');
    if (!staying) return exitLike(status, signal);
    if (life.restarting) return this.launch(life.handedOver);

    for (const { handle } of life.handedOver) handle.close();
    this.readInput();
    this.stopWaiting = awaitSave(this.command.settings, life.files, (cause) => {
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
    // Nothing of it is left.
  }
}

function killAfter(life: Life, ms: number): void {
  life.deadline ??= setTimeout(() => signalGroup(life.child, 'SIGKILL'), ms);
}

function exitLike(status: number | null, signal: NodeJS.Signals | null): void {
  if (signal) process.removeAllListeners(signal).kill(process.pid, signal);
  process.exit(signal ? 128 + constants.signals[signal] : status);
}

/** Node obeys `--env-file` even among a script's own arguments. The app must not inherit those values: they would outrank an edit. */
function withoutEnvFiles(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const files = envFilesIn(process.argv).filter((file) => fs.existsSync(file));
  const loaded: NodeJS.ProcessEnv = Object.assign({}, ...files.map((file) => parseEnv(fs.readFileSync(file, 'utf8'))));
  return Object.fromEntries(Object.entries(env).filter(([name, value]) => loaded[name] !== value));
}
