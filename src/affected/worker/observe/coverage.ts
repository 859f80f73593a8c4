/** Finds which of the project's functions ran, with V8's precise coverage. */
import fs from 'node:fs';
import { type Profiler, Session } from 'node:inspector';
import { performance } from 'node:perf_hooks';
import { isTracked } from '../../../files/tracked';
import { aroundModuleCode } from '../../../loader/wrappers';
import { scriptFile } from '../../../parse/stack';
import type { Coverage, Period, Script } from '../../protocol';

// Captured now, because specs stub them.
const { readFileSync } = fs;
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

interface KnownScript extends Script {
  index: number;
  /** The position of each function in `ranges`, by its offsets. */
  positions: Map<string, number>;
}

export class FunctionCoverage {
  private readonly session = new Session();
  /** The code that Node compiled for each file in this run, which a loader may have transformed. */
  private readonly compiled = new Map<string, string[]>();
  private readonly scripts = new Map<string, KnownScript>();
  private periods: Period[] = [];
  private users = new Set<string>();
  private startedAt = 0;
  private spentMs = 0;
  /** V8 keeps the counters of every script until the process ends, so each run makes the next one slower. */
  scriptsKept = 0;

  constructor() {
    this.session.connect();
    this.session.post('Profiler.enable');
    // Without `callCount`, V8 reports a function only once. With `detailed`, it keeps its optimizing compiler on, and
    // then leaves out some of the optimized functions that ran.
    this.session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: false });
    aroundModuleCode((file, source, run) => {
      if (isTracked(file)) {
        this.scriptsKept++;
        this.compiled.set(file, [...(this.compiled.get(file) ?? []), source]);
      }
      return run();
    });
  }

  /** Forgets what ran before now. */
  begin(user: string): void {
    if (this.scriptsKept > 0) this.take();
    this.scripts.clear();
    this.compiled.clear();
    this.periods = [];
    this.users = new Set([user]);
    this.startedAt = now();
    this.spentMs = 0;
  }

  /** Code that runs from now on runs for `user`. Pass `force` if it must not share a period with the last one. */
  switchTo(user: string, phase: 'load' | 'test', force = false): void {
    const allowedMs = FREE_MS + SHARE_OF_RUN * (now() - this.startedAt);
    if (force || this.spentMs < allowedMs * (phase === 'load' ? SHARE_FOR_LOADING : 1)) this.endPeriod();
    this.users.add(user);
  }

  /** `printed` are the results of `toString` on functions, whose code may run somewhere else. */
  finish(printed: ReadonlySet<string>): Coverage {
    this.endPeriod();
    const scripts = [...this.scripts.values()].map(({ file, ranges, length }): Script => {
      const text = readText(file);
      const source = this.compiled.get(file)?.find((each) => each.length === length);
      const isPrinted = [...printed].some((code) => (source ?? text).includes(code));
      return { file, ranges, length, source: source === text ? undefined : source, isPrinted };
    });
    return { scripts, periods: this.periods };
  }

  private endPeriod(): void {
    const began = now();
    const usage = cpuUsage();
    const ran: Period['ran'] = [];
    for (const { scriptId, url, functions } of this.take()) {
      const script = this.scripts.get(scriptId) ?? this.addScript(scriptId, url);
      if (!script) continue;
      const positions: number[] = [];
      let loaded = false;
      for (const [index, { functionName, ranges }] of functions.entries()) {
        const { startOffset, endOffset, count } = ranges[0] as Profiler.CoverageRange;
        // The first entry is the script itself, in the period in which it is evaluated.
        if (index === 0 && startOffset === 0 && functionName === '' && (script.length ?? endOffset) === endOffset) {
          loaded = count > 0;
          if (loaded) script.length = endOffset;
        }
        const key = `${startOffset} ${endOffset}`;
        if (!script.positions.has(key)) script.positions.set(key, script.ranges.push([startOffset, endOffset]) - 1);
        if (count > 0) positions.push(script.positions.get(key) as number);
      }
      if (positions.length > 0) ran.push({ script: script.index, loaded, ranges: positions });
    }
    this.periods.push({ users: [...this.users], ran });
    this.users = new Set();
    // On a busy machine most of the time that passes is other programs'. CPU time includes this process's other threads.
    const { user, system } = cpuUsage(usage);
    this.spentMs += Math.min(now() - began, (user + system) / 1000);
  }

  private addScript(scriptId: string, url: string): KnownScript | undefined {
    if (url.startsWith('node:') || !isTracked(scriptFile(url))) return undefined;
    const script = { file: scriptFile(url), ranges: [], index: this.scripts.size, positions: new Map() };
    this.scripts.set(scriptId, script);
    return script;
  }

  private take(): Profiler.ScriptCoverage[] {
    let scripts: Profiler.ScriptCoverage[] = [];
    // A session in the same thread answers before `post` returns.
    this.session.post('Profiler.takePreciseCoverage', (error, answer) => {
      if (error) throw error;
      scripts = answer.result;
    });
    return scripts;
  }
}

function readText(file: string): string {
  try {
    return readFileSync(file, 'utf8');
  } catch {
    return '';
  }
}
