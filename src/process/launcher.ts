/**
 * Provides a new Node process for each run of one command, and keeps a standby that is prepared to be the next.
 * The life of a standby, whose own side is in `standby/standby.ts`:
 *
 * 1. `ensureStandby` starts Node with the real command, and `boot.ts` first. That holds back the preloads and the entry.
 * 2. `prepare` sends it a plan of what earlier processes loaded. It resolves, reads and compiles that, but runs nothing.
 * 3. `pauseStandby` ends that work when a save arrives.
 * 4. `take` has it check the files that its work relies on. If one has changed, it ends, and a new process is started.
 * 5. The caller's `start` lets the program run. Node is given each prepared file only when the program asks for it.
 */
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { envFilesIn } from '../common/node-flags';
import { nearestPackageJson } from '../common/options';
import { readSource } from '../files/stamp';
import { Child } from './child';
import { type NodeCommand, type Typed } from './protocol';
import type { Item, StandbyMessage, StandbyReport } from './standby/plan';

/** A standby answers between two steps of its work. One that takes this long is stuck, perhaps in a preload. */
const ANSWER_LIMIT_MS = 10_000;

/** These rule out a standby: Node watches or restricts the process from its start, or we would undo a setting of V8's. */
const COLD_FLAG =
  /(^|\s)--(no-)?(inspect|debug|[\w-]*prof\b|trace-event|[\w-]*(permission|policy|config-file)|frozen|snapshot|watch|test|lazy|flush)/;
/** Node runs the `-r` preloads in NODE_OPTIONS before ours, so they cannot be held back. */
const EARLY_PRELOAD = /(^|\s)"?(-r|--require)\b/;

type Process = Child<StandbyReport, StandbyMessage>;

export class Launcher<Report extends Typed, Message extends Typed> {
  private readonly command: NodeCommand;
  /** All that the processes so far have loaded, by key. */
  private readonly loadedSoFar: Map<string, Item>;
  /** The process that was taken last. */
  private current: Process | undefined;
  private standby: Process | undefined;
  /** What `readStartFiles` gave just before the standby was started. */
  private startFiles = '';
  /** The keys of `loadedSoFar` that the standby has been given. */
  private readonly given = new Set<string>();
  /** `preparing` lasts from `prepare` to the next save. If the standby ends meanwhile, it is `failed` until then. */
  private state: 'paused' | 'preparing' | 'failed' | 'closed' = 'paused';

  /** It shares `loadedSoFar` with `sibling`, a launcher of the same program. */
  constructor(command: NodeCommand, sibling?: Launcher<Report, Message>) {
    this.command = command;
    this.loadedSoFar = sibling?.loadedSoFar ?? new Map<string, Item>();
  }

  /** Starts a standby unless there is one. Returns false if this command cannot have one now. */
  ensureStandby(): boolean {
    if (this.state === 'closed' || this.state === 'failed') return false;
    if (this.standby) return true;
    if (!canWait(this.command)) return false;
    this.startFiles = readStartFiles(this.command);
    const standby = (this.standby = this.spawn(true));
    this.given.clear();
    void standby.exited.then(() => {
      if (this.standby !== standby) return;
      standby.signalGroup('SIGKILL');
      this.standby = undefined;
      // The plan may have ended it, by naming a file that is gone. The next process reports all that it loads.
      this.loadedSoFar.clear();
      if (this.state === 'preparing') this.state = 'failed';
    });
    return true;
  }

  /** The current process is idle, so the next one can be prepared. Call it again to add what has loaded since. */
  prepare(): void {
    if (!this.ensureStandby()) return;
    this.state = 'preparing';
    this.current?.send({ type: 'standby:describe' });
    this.sendPlan();
  }

  /** A save has arrived, so `take` will follow soon. */
  pauseStandby(): void {
    if (this.state === 'closed') return;
    this.state = 'paused';
    // Even a standby that prepares nothing saves time, because it starts while the old process ends.
    if (this.ensureStandby()) this.standby?.send({ type: 'standby:pause' });
  }

  /** Call this after the last process has exited. The new one runs nothing until its `start` is called. */
  async take(): Promise<Child<Report, Message>> {
    if (this.state !== 'closed') this.state = 'paused';
    const { standby } = this;
    if (standby && readStartFiles(this.command) !== this.startFiles) standby.signalGroup('SIGKILL');
    const isUsable = standby !== undefined && (await becomesReady(standby));
    this.standby = undefined;
    this.current = isUsable ? standby : this.spawn(false);
    if (this.state === 'closed') this.current.signalGroup('SIGKILL');
    return this.current as unknown as Child<Report, Message>;
  }

  /** Ends the standby. A process that was taken is the caller's to end. */
  close(): void {
    this.state = 'closed';
    this.standby?.signalGroup('SIGKILL');
  }

  private spawn(isStandby: boolean): Process {
    const child: Process = new Child(this.command, isStandby);
    child.onReport((report) => {
      if (report.type !== 'standby:loaded') return;
      for (const [key, item] of report.items) this.loadedSoFar.set(key, item);
      if (this.state === 'preparing') this.sendPlan();
    });
    return child;
  }

  private sendPlan(): void {
    const added = [...this.loadedSoFar].filter(([key]) => !this.given.has(key));
    for (const [key] of added) this.given.add(key);
    this.standby?.send({ type: 'standby:prepare', plan: added.map(([, item]) => item) });
  }
}

/** A standby checks its work, and exits if any of it is out of date. */
function becomesReady(standby: Process): Promise<boolean> {
  const cancelKill = standby.killAfter(ANSWER_LIMIT_MS);
  standby.send({ type: 'standby:take' });
  return new Promise<boolean>((settle) => {
    standby.onReport(({ type }) => type === 'ready' && settle(true));
    void standby.exited.then(() => settle(false));
  }).finally(cancelKill);
}

/** The text of the files that a process reads as it starts, which is before a standby can stamp them itself. */
function readStartFiles({ flags, cwd }: NodeCommand): string {
  // Any flag's value may name one, as in `--env-file=.env`.
  const named = flags.map((flag) => resolve(cwd, flag.replace(/^-[^=]*=?/, '')));
  return JSON.stringify([nearestPackageJson(cwd) ?? '', ...named].map((file) => readSource(file)));
}

/** Whether a process of this command can be started early without anyone being able to tell. */
function canWait({ flags, env, cwd }: NodeCommand): boolean {
  const { NODE_OPTIONS: options = '', NODE_V8_COVERAGE: coverage } = env;
  const line = [...flags, options].join(' ');
  if (coverage || COLD_FLAG.test(line) || EARLY_PRELOAD.test(options)) return false;
  // Node would print that an env file is missing, and one that exists may set the same two variables.
  return envFilesIn(flags, cwd).every(
    (file) => existsSync(file) && !/NODE_OPTIONS|NODE_V8_COVERAGE/.test(readSource(file)),
  );
}
