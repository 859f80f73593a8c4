/** The inside of a standby: it holds the program back, and prepares until it is taken. `launcher.ts` lists the steps. */
import { setFlagsFromString } from 'node:v8';
import { isInPackage } from '../../common/paths';
import { offerLinkedModules, watchForHooks } from '../../loader/ahead/es-modules';
import { holdMain, preload } from '../../loader/ahead/hold-main';
import { offerReadSources, trustLoaderOf } from '../../loader/ahead/sources';
import type { Channel } from '../channel';
import { isTsx, tsxLoader } from './compilers';
import type { StandbyMessage, StandbyReport } from './plan';
import { areAllUnchanged, isUnchanged, stampFolder, stampReads } from './stamps';
import { stepsFor } from './steps';

// Taken before anything patches them.
const { setImmediate } = globalThis;
const { now } = Date;
const kill = process.kill.bind(process);

/** How long the standby works before it looks for a message. */
const SLICE_MS = 4;

/** A save has arrived, so the rest of the work is left undone. */
let isPaused = false;
let sliceEnd = 0;

/**
 * Adds the listeners that do the work, and returns at once. `waitForStart` tells the parent that this process is ready,
 * and blocks until the program may run.
 */
export function waitUntilTaken(
  channel: Channel<StandbyReport, StandbyMessage>,
  packages: string[],
  waitForStart: (readAhead: string[]) => void,
): void {
  const main = holdMain();
  channel.keepAlive(true);
  process.on('uncaughtException', giveUp).prependListener('exit', giveUp);
  watchForHooks();
  stampFolder(process.cwd());

  // The jobs run one at a time. The first waits until Node has tried to run the entry, which completes `main`.
  let lastJob = nextTurn();
  const addJob = (job: () => Promise<unknown>): void => {
    lastJob = lastJob.then(job).catch(giveUp);
  };
  let readByPreloads: string[] = [];
  addJob(async () => {
    readByPreloads = await runPreloads(packages, main.requires);
  });

  channel.on('standby:prepare', ({ plan }) => {
    isPaused = false;
    addJob(async () => {
      const steps = stepsFor(plan, shouldGoOn);
      while (await shouldGoOn()) {
        if ((await steps.next()).done) return channel.report({ type: 'standby:prepared' });
      }
    });
  });
  channel.on('standby:pause', () => (isPaused = true));
  channel.on('standby:take', () => {
    isPaused = true;
    // The program must not run inside a promise's callback, where its own callbacks would come in another order.
    addJob(async () => setImmediate(becomeProgram));
  });

  function becomeProgram(): void {
    if (!areAllUnchanged()) return giveUp();
    setFlagsFromString('--flush-bytecode'); // `steps.ts` turned it off, to keep the code that was compiled ahead.
    process.off('uncaughtException', giveUp).off('exit', giveUp);
    channel.keepAlive(false);
    waitForStart(readByPreloads);
    resetUptime();
    offerLinkedModules(isUnchanged);
    offerReadSources();
    main.run();
  }
}

/** Runs the `--preload` packages, and tsx if it is the first preload. Returns the project's files that they read. */
async function runPreloads(packages: string[], requires: string[]): Promise<string[]> {
  const loadTsx = tsxLoader(requires);
  if (packages.length === 0 && !loadTsx) return [];
  const read = await stampReads(async () => {
    for (const name of packages) {
      if (isTsx(name)) await trustLoaderOf(() => preload([name]));
      else preload([name]);
    }
    if (loadTsx) await trustLoaderOf(loadTsx);
  });
  return read.filter((file) => !isInPackage(file));
}

/** Lets a message in from time to time. */
async function shouldGoOn(): Promise<boolean> {
  if (now() >= sliceEnd) {
    await nextTurn();
    sliceEnd = now() + SLICE_MS;
  }
  return !isPaused;
}

const nextTurn = (): Promise<unknown> => new Promise((resume) => setImmediate(resume));

/** The parent then starts a new process, which shows any error that is real. */
function giveUp(): void {
  // Unlike `process.exit`, this runs no listener.
  kill(process.pid, 'SIGKILL');
}

/** The time spent waiting is not the program's. */
function resetUptime(): void {
  const uptime = process.uptime.bind(process);
  const waited = uptime();
  process.uptime = (): number => uptime() - waited;
}
