/** Inside a process that waits for the next save: it prepares what the last ones loaded, and runs none of it. */
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { isInPackage } from '../../common/paths';
import { compileAhead, loadedModules } from '../../loader/ahead/commonjs';
import { linkAhead, offerLinked, watchForHooks } from '../../loader/ahead/es-modules';
import { holdMain, preload } from '../../loader/ahead/hold-main';
import { internals } from '../../loader/ahead/internals';
import { type Request, foldersFor, resolveAhead } from '../../loader/ahead/resolutions';
import { isRead, offerRead, readAhead, trustLoaderOf } from '../../loader/ahead/sources';
import type { Channel } from '../channel';
import { compilerLibraries, findTsx, isTsx, loadLibrary, startEsbuild } from './compilers';
import type { Item, StandbyMessage, StandbyReport } from './plan';
import { areAllUnchanged, isUnchanged, stamp, stampAlone, stampFolder, stampPackages, stampReads } from './stamps';
import { prepareTypeCheck } from './ts-node';

// Taken before anything patches them.
const { setImmediate } = globalThis;
const { now } = Date;
const kill = process.kill.bind(process);

/** How long the standby works before it looks for a message. */
const SLICE_MS = 4;
/** Preparing fewer than this leaves little garbage. */
const MANY_ITEMS = 200;

/** A step yields whenever it can be interrupted. */
type Step = Generator<void> | AsyncGenerator<void>;

/** Tells the parent that this process is ready, and returns when the program may run. */
type Start = (readAhead: string[]) => void;

export class Standby {
  private readonly channel: Channel<StandbyReport, StandbyMessage>;
  private readonly main = holdMain();
  private readonly steps: Step[] = [];
  private isPaused = true;
  /** Resolves when no step is running. */
  private work: Promise<void>;
  private sliceEnd = 0;
  /** The project's files that a preload has read. */
  private readByPreloads: string[] = [];

  constructor(channel: Channel<StandbyReport, StandbyMessage>, preloads: string[], start: Start) {
    this.channel = channel;
    channel.keepAlive(true);
    process.on('uncaughtException', giveUp).prependListener('exit', giveUp);
    watchForHooks();
    stampFolder(process.cwd());
    this.work = new Promise((begin) => setImmediate(begin)).then(() => this.runPreloads(preloads)).catch(giveUp);

    channel.on('standby:prepare', ({ plan }) => {
      this.steps.push(...this.stepsFor(plan.map(([, item]) => item)));
      this.isPaused = false;
      this.work = this.work.then(() => this.runSteps()).catch(giveUp);
    });
    channel.on('standby:pause', () => (this.isPaused = true));
    channel.on('standby:take', () => {
      this.isPaused = true;
      // The program must not run inside a promise's callback, where its own callbacks would come in another order.
      void this.work.then(() => setImmediate(() => this.becomeProgram(start)));
    });
  }

  private becomeProgram(start: Start): void {
    if (!areAllUnchanged()) return giveUp();
    this.steps.length = 0;
    setFlagsFromString('--flush-bytecode');
    process.off('uncaughtException', giveUp).off('exit', giveUp);
    this.channel.keepAlive(false);
    start(this.readByPreloads);
    resetUptime();
    offerLinked(isUnchanged);
    offerRead();
    this.main.run();
  }

  private async runPreloads(preloads: string[]): Promise<void> {
    const tsx = findTsx(this.main.requires);
    if (preloads.length === 0 && !tsx) return;
    const read = await stampReads(async () => {
      for (const name of preloads) await (isTsx(name) ? trustLoaderOf(() => preload([name])) : preload([name]));
      if (tsx) await trustLoaderOf(tsx);
    });
    this.steps.unshift(warmEsbuild());
    this.readByPreloads = read.filter((file) => !isInPackage(file));
  }

  private async runSteps(): Promise<void> {
    while (this.steps[0] && (await this.shouldGoOn())) if ((await this.steps[0].next()).done) this.steps.shift();
    // Only the specs wait for this.
    if (this.steps.length === 0) this.channel.report({ type: 'standby:prepared' });
  }

  private async shouldGoOn(): Promise<boolean> {
    if (now() >= this.sliceEnd) {
      await new Promise((resume) => setImmediate(resume));
      this.sliceEnd = now() + SLICE_MS;
    }
    return !this.isPaused;
  }

  /** The work that saves the most for what it costs comes first. */
  private stepsFor(items: Item[]): Step[] {
    const files = new Set(items.flatMap((item) => (item.kind === 'commonjs' ? item.file : [])));
    const urls = items.flatMap((item) => (item.kind === 'import' ? item.url : []));
    return [
      resolveAll(items, files),
      loadCompilers([...files], items),
      this.link(urls),
      compileAll(files),
      collectGarbage(items),
    ];
  }

  private async *link(urls: string[]): AsyncGenerator<void> {
    while (urls.length > 0) {
      const began = now();
      compileEagerly(true);
      const files = await linkAhead(urls, () => this.shouldGoOn());
      compileEagerly(false);
      for (const file of files) {
        // Only now is it known which files Node read. One of the project's would not be seen by relmod's hooks.
        if (!isInPackage(file) || fs.statSync(file).ctimeMs >= began) giveUp();
        stamp(file);
        stampFolder(dirname(file));
      }
      yield;
    }
  }
}

/** The parent then starts a new process, which shows any error that is real. */
function giveUp(): void {
  // Unlike `process.exit`, this runs no listener.
  kill(process.pid, 'SIGKILL');
}

/** Adds to `files`, because one that failed as it loaded, or that the program took out of the cache, was not described. */
function* resolveAll(items: Item[], files: Set<string>): Generator<void> {
  for (const item of items) {
    if (item.kind === 'built-in') loadBuiltIn(item.id);
    if (item.kind === 'require') files.add(resolveAndStamp(item.request));
    yield;
  }
}

function resolveAndStamp(request: Request): string {
  const [parentFile, specifier, lastFile] = request;
  stampFolder(dirname(parentFile));
  stampFolder(dirname(lastFile));
  for (const folder of specifier.startsWith('.') ? [] : foldersFor(request)) {
    if (stampPackages(folder)) stamp(join(folder, specifier), true);
  }
  try {
    stampFolder(dirname(resolveAhead(request)));
  } catch {
    // The program gets the same error, unless it has added an extension by then.
  }
  return lastFile;
}

function loadBuiltIn(id: string): void {
  const exports = id.startsWith('internal/') ? internals()?.(id) : (require(`node:${id}`) as unknown);
  if (id.includes('amaro')) (exports as { transformSync(source: string): unknown }).transformSync('let a: 1');
}

async function* loadCompilers(files: string[], items: Item[]): AsyncGenerator<void> {
  const load = async (file: string): Promise<unknown> => {
    let exports: unknown;
    await stampReads(() => void (exports = loadLibrary(file)));
    return exports;
  };
  for (const file of compilerLibraries(files)) yield void (await load(file));
  for (const item of items) {
    if (item.kind === 'ts-node') yield* prepareTypeCheck((await load(item.run.compiler)) as never, item.run);
  }
}

async function* warmEsbuild(): AsyncGenerator<void> {
  yield await startEsbuild();
}

function* compileAll(files: Set<string>): Generator<void> {
  for (const file of files) {
    if (loadedModules()[file] || !/\.(c?js|json)$/.test(file) || isRead(file)) continue;
    stampFolder(dirname(file));
    try {
      const source = readAhead(file, stampAlone(file));
      compileEagerly(true);
      if (source !== undefined) compileAhead(file, source);
    } catch {
      // The program gets any real error when it requires the file.
    }
    compileEagerly(false);
    yield;
  }
}

/** Otherwise V8 would collect it while the program starts. */
function* collectGarbage(items: Item[]): Generator<void> {
  if (items.length < MANY_ITEMS) return;
  yield;
  const hasGc = 'gc' in globalThis;
  if (!hasGc) setFlagsFromString('--expose-gc');
  (runInNewContext('gc') as () => void)();
  if (!hasGc) setFlagsFromString('--no-expose-gc');
}

/** V8 normally compiles a function at its first call, and throws away the code of one that has not run for a while. */
function compileEagerly(isOn: boolean): void {
  setFlagsFromString(isOn ? '--no-lazy --no-flush-bytecode' : '--lazy');
}

/** The time spent waiting is not the program's. */
function resetUptime(): void {
  const uptime = process.uptime.bind(process);
  const waited = uptime();
  process.uptime = (): number => uptime() - waited;
}
