/** Checks that a reload in place has left nothing of the old code running. */
import { clearTimeout, setTimeout } from 'node:timers';
import promises from 'node:timers/promises';
import { displayPath, formatFileList } from '../../common/messages';
import { delay } from '../../files/saves';
import { type Instance, type MainScript, lastInstance } from '../../reload';
import { releaseSharedObjects } from '../shared-state/shared-objects';
import { responsesInFlight } from '../sockets/port';
import type { Stream } from '../sockets/streams';
import { findHolder } from './holder';
import { type MarkedRun, markModuleRuns, sourceOf } from './module-runs';
import { findOldCode, forgetOldCode, outermost, prepareCollector, releaseOldCode } from './old-code';
import {
  type Resource,
  findDuplicate,
  forgetOldResources,
  packageWorkingFor,
  recordTraffic,
  trackOpenResources,
} from './resources';
import { releaseShutdownHandlers } from './shutdown-handlers';

const { setImmediate: nextTurn } = promises;

/** Waiting requests are held this long for the old code's requests to finish. After that the check is made later. */
const SHORT_WAIT_MS = 100;
/** A request that is still in flight after this long is taken to be stuck, and does not put off the check any more. */
const LONG_WAIT_MS = 5000;
/** Something that was told to close may need a moment, so a failed check is repeated after each of these pauses. */
const RETRY_PAUSES_MS = [2, 20, 60, 200];

export interface Problem {
  /** Completes the sentence "x.js changed, and …". */
  text: string;
  /** The modules to blame. */
  instances: Instance[];
}

export class Verifier {
  private readonly onLateProblem: (problem: Problem) => void;
  /** Counts reloads, so that a check that was put off can tell that a newer one has taken its place. */
  private reloads = 0;
  private isReloading = false;
  private duplicateTimer: NodeJS.Timeout | undefined;

  /** `onLateProblem` gets the problems that are found after `verify` has returned. */
  constructor(entry: MainScript, onLateProblem: (problem: Problem) => void) {
    this.onLateProblem = onLateProblem;
    prepareCollector();
    markModuleRuns(entry.file);
    trackOpenResources(entry, () => this.checkDuplicatesSoon());
  }

  /** Call before each run of the entry. */
  beginRun(): void {
    this.reloads++;
    this.isReloading = true;
    recordTraffic();
  }

  /** Call once the app listens again. `oldResponses` are the requests that the old code had in flight. */
  async verify(oldResponses: readonly Stream[]): Promise<Problem | undefined> {
    const { reloads } = this;
    const ended = await waitForResponses(oldResponses, SHORT_WAIT_MS);
    const problem = ended ? await this.findProblem() : undefined;
    this.isReloading = false;
    if (ended) return problem;
    void waitForResponses(oldResponses, LONG_WAIT_MS).then(async () => {
      const late = this.reloads === reloads ? await this.findProblem() : undefined;
      if (late && this.reloads === reloads) this.onLateProblem(late);
    });
    return undefined;
  }

  /** Stops reporting what has been found so far. */
  acceptProblems(): void {
    forgetOldCode();
    forgetOldResources();
  }

  private async findProblem(): Promise<Problem | undefined> {
    let problem: Problem | undefined;
    for (const pause of [0, ...RETRY_PAUSES_MS]) {
      if (pause > 0) await delay(pause);
      problem = describeDuplicate(findDuplicate());
      if (problem) continue;
      releaseSharedObjects();
      releaseShutdownHandlers();
      releaseOldCode();
      await nextTurn();
      const held = outermost(findOldCode());
      if (held.length === 0) return undefined;
      if (pause === RETRY_PAUSES_MS.at(-1)) problem = describeOldCode(held);
    }
    return problem;
  }

  /** A client may connect long after the app has started to listen. */
  private checkDuplicatesSoon(): void {
    this.duplicateTimer ??= setTimeout(() => {
      this.duplicateTimer = undefined;
      const problem = this.isReloading ? undefined : describeDuplicate(findDuplicate());
      if (problem) this.onLateProblem(problem);
    }, SHORT_WAIT_MS).unref();
  }
}

/** Returns whether all of `responses` have ended within `ms`. */
function waitForResponses(responses: readonly Stream[], ms: number): Promise<boolean> {
  const inFlight = new Set(responsesInFlight());
  const open = responses.filter((response) => inFlight.has(response));
  let left = open.length;
  return new Promise((resolve) => {
    if (left === 0) return resolve(true);
    const timer = setTimeout(resolve, ms, false);
    for (const response of open) response.once('close', () => --left === 0 && (clearTimeout(timer), resolve(true)));
  });
}

function describeDuplicate(resource: Resource | undefined): Problem | undefined {
  if (!resource) return undefined;
  const { owner, description, packageName } = resource;
  const text = `the old ${displayPath(owner.file)} left a ${description} open${packageName ? `, through ${packageName}` : ''}`;
  return { text, instances: [owner] };
}

function describeOldCode(held: readonly MarkedRun[]): Problem {
  const instances = held.map(({ instance }) => instance);
  const holders = instances.map(
    (instance) =>
      findHolder(sourceOf(instance), sourceOf(lastInstance(instance.file) ?? instance)) ?? packageWorkingFor(instance),
  );
  const holder = holders.find(Boolean);
  const files = formatFileList([...new Set(instances.map(({ file }) => file))]);
  return { text: `the old ${files} is still in use${holder ? ` by ${holder}` : ''}`, instances };
}
