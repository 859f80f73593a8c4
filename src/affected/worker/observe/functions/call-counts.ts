/**
 * Sees which functions of ES modules run, with V8's precise coverage. Node has no hook that can change their code in
 * every version. V8 optimizes no code while it counts calls, so this starts only once such a module loads.
 */
import type { Profiler, Session } from 'node:inspector';
import { performance } from 'node:perf_hooks';
import { isTracked } from '../../../../files/tracked';
import { scriptFile } from '../../../../parse/stack';
import type { Script } from '../../../protocol';
import type { Calls } from './marks';

// Captured now, because specs stub them.
const now = performance.now.bind(performance);
const { cpuUsage } = process;

/**
 * V8 goes through every function in the process each time that it is asked, which takes 4 ms or more. Beyond this much
 * time, plus this share of the run, neighbouring specs share one answer. That selects more specs later, never fewer.
 * The limit is generous, because a coarse record costs time after every edit.
 */
const FREE_MS = 4000;
const SHARE_OF_RUN = 0.08;
/** Specs differ far more in what their tests run than in what they run as they load. */
const SHARE_FOR_LOADING = 0.25;

export interface CountedScript extends Pick<Script, 'file' | 'ranges' | 'length'> {
  /** The position of each function in `ranges`, by its offsets. */
  positions: Map<string, number>;
}

export interface Counted {
  script: CountedScript;
  calls: Calls;
  /** The script's top-level code is among them. */
  loaded: boolean;
}

export class CallCounts {
  private readonly session: Session;
  /** By V8's id. */
  private readonly scripts = new Map<string, CountedScript>();
  private startedAt = now();
  private spentMs = 0;

  constructor() {
    this.session = new (require('node:inspector') as typeof import('node:inspector')).Session();
    this.session.connect();
    this.session.post('Profiler.enable');
    // Without `callCount`, V8 reports a function only once. With `detailed`, it keeps its optimizing compiler on, and
    // then leaves out some of the optimized functions that ran.
    this.session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: false });
  }

  /** Forgets what ran before now. */
  reset(): void {
    this.ask();
    this.scripts.clear();
    this.startedAt = now();
    this.spentMs = 0;
  }

  hasTimeLeft(phase: 'load' | 'test'): boolean {
    const allowedMs = FREE_MS + SHARE_OF_RUN * (now() - this.startedAt);
    return this.spentMs < allowedMs * (phase === 'load' ? SHARE_FOR_LOADING : 1);
  }

  /** The functions that have run since the last call, in the project's files other than `skipped`. */
  take(skipped: ReadonlySet<string>): Counted[] {
    const began = now();
    const usage = cpuUsage();
    const counted = this.ask().flatMap(({ scriptId, url, functions }) => {
      const file = scriptFile(url);
      if (url.startsWith('node:') || skipped.has(file) || !isTracked(file)) return [];
      const script = this.scripts.get(scriptId) ?? { file, ranges: [], positions: new Map() };
      this.scripts.set(scriptId, script);
      return countedIn(script, functions);
    });
    // On a busy machine most of the time that passes is other programs'. CPU time includes this process's other threads.
    const { user, system } = cpuUsage(usage);
    this.spentMs += Math.min(now() - began, (user + system) / 1000);
    return counted.filter(({ calls }) => calls.size > 0);
  }

  private ask(): Profiler.ScriptCoverage[] {
    let scripts: Profiler.ScriptCoverage[] = [];
    // A session in the same thread answers before `post` returns.
    this.session.post('Profiler.takePreciseCoverage', (error, answer) => {
      if (error) throw error;
      scripts = answer.result;
    });
    return scripts;
  }
}

function countedIn(script: CountedScript, functions: readonly Profiler.FunctionCoverage[]): Counted {
  const counted: Counted = { script, calls: new Map(), loaded: false };
  for (const [index, { functionName, ranges }] of functions.entries()) {
    const { startOffset, endOffset, count } = ranges[0] as Profiler.CoverageRange;
    // The first entry is the script itself, in the period in which it is evaluated.
    if (index === 0 && startOffset === 0 && functionName === '' && (script.length ?? endOffset) === endOffset) {
      counted.loaded = count > 0;
      if (counted.loaded) script.length = endOffset;
    }
    const key = `${startOffset} ${endOffset}`;
    if (!script.positions.has(key)) script.positions.set(key, script.ranges.push([startOffset, endOffset]) - 1);
    if (count > 0) counted.calls.set(script.positions.get(key) as number, count);
  }
  return counted;
}
