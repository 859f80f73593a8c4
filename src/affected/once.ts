/** `relmod test` without `--watch`: selects the specs, and leaves the rest to mocha. */
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { displayPath, log, pluralize } from '../common/messages';
import { loadParser } from '../parse/babel';
import { STOP_SIGNALS } from '../server/process-tree';
import { runBuild } from './build';
import type { Detail, Observation, Repeat, Report, Suite } from './protocol';
import { type FinishedRun, SpecRecord, TIMED_OUT } from './record/record';
import { readRecordAhead } from './record/store';
import { type ChangeFinder, type TestRequest, requestedChanges } from './request';
import { type Reasons, logNoneAffected, logReasons, logSelection, selectSpecs } from './select/select';
import { SpecGraph, classifySpecs, parseAhead, realFile } from './select/spec-graph';
import { type ExitStatus, WorkerProcess, exitCodeOf } from './worker-process';

/** One run of `--affected`. */
interface Plan extends Omit<FinishedRun, 'observation'> {
  record: SpecRecord;
  reasons: Reasons;
  /** The number of specs in the suite. */
  total: number;
  /** The specs to run a second time. */
  repeat: string[];
}

/** Each kind of finding adds at most one run: a timeout, a cached result, and a spec that affects the others. */
const MAX_ROUNDS = 4;
const NOT_REPEATED: Repeat = { hasPassed: false, ranAgain: [], ranLess: [], usedAgain: [] };

/** Resolves to the exit code, or to `'watch'` if mocha's configuration turns on watch mode. */
export async function runOnce(request: TestRequest): Promise<number | 'watch'> {
  const buildCode = request.before === undefined ? 0 : await runBuild(request.before);
  if (buildCode !== 0) return buildCode;
  const findChanges = requestedChanges(request);
  const worker = new WorkerProcess('once', request.args);
  try {
    const described = worker.describe();
    // This process would be idle while the worker loads mocha.
    if (request.affected) {
      readRecordAhead();
      loadParser();
    }
    const suite = await described;
    if (!suite) return exitCodeOf(await worker.exited);
    if (suite.watch && !request.list) return 'watch';
    if (request.clear) log('--clear has no effect without --watch');
    // If there are no specs at all, let mocha report that.
    if (suite.specs.length === 0 && request.list) log('mocha finds no specs');
    else if (suite.specs.length > 0 && request.affected) return await runAffected(request, suite, worker);
    else if (suite.specs.length > 0 && findChanges) return await runRelated(request, suite, worker, findChanges);
    return request.list ? list(suite.specs) : exitCodeOf(await start(worker, undefined));
  } finally {
    await worker.close();
  }
}

/** `--related` and `--changed`, which go by the graph. */
async function runRelated(
  request: TestRequest,
  suite: Suite,
  worker: WorkerProcess,
  findChanges: ChangeFinder,
): Promise<number> {
  const graph = new SpecGraph(suite);
  const changed = findChanges(graph);
  const selection = selectSpecs(graph, changed);
  logSelection(selection, graph.specs.length, changed, request.list ? 'listing' : 'running');
  if (request.why) logReasons(selection.reasons);
  const specs = suite.specs.filter((spec) => selection.reasons.has(realFile(spec)));
  if (request.list || specs.length === 0) return list(specs);
  const isNeeded = (file: string): boolean => selection.reasons.has(file) || graph.shared.includes(file);
  return exitCodeOf(
    await start(
      worker,
      suite.specs.filter((spec) => isNeeded(realFile(spec))),
    ),
  );
}

/** `--affected`, which goes by the record. A run can show that more specs have to run, and another then follows. */
async function runAffected(request: TestRequest, suite: Suite, worker: WorkerProcess): Promise<number> {
  let detail: Detail = 'functions';
  for (let round = 1; ; round++) {
    const plan = planAffected(suite, detail);
    logPlan(plan, request, round > 1);
    if (request.list || plan.reasons.size === 0) return list([...plan.reasons.keys()]);
    const { code, next } = await runAndRecord(plan, worker, detail);
    if (next === 'done' || round === MAX_ROUNDS) return code;
    if (next === 'timed out') detail = 'files';
    await worker.restart();
  }
}

function planAffected(suite: Suite, detail: Detail): Plan {
  const record = new SpecRecord(suite);
  const startedAt = Date.now();
  record.refresh();
  const { files, specs, shared } = classifySpecs(suite, record.shared, (file) => record.reasonsFor(file).length > 0);
  record.addShared(shared);
  record.invalidate(record.unconfirmed, 'watch mode had not yet confirmed it in a new process');
  // A repeat would add to the counts of c8 and nyc.
  const { NODE_V8_COVERAGE, NYC_CONFIG } = process.env;
  const canRepeat = detail === 'functions' && !suite.parallel && !NODE_V8_COVERAGE && !NYC_CONFIG;
  const repeat = record.planRepeat(canRepeat ? specs.filter((spec) => !shared.includes(spec)) : []);
  const reasons: Reasons = new Map(specs.map((spec) => [spec, record.reasonsFor(spec)]));
  for (const [spec, why] of reasons) if (why.length === 0) reasons.delete(spec);
  const loaded = files.filter((file) => reasons.has(file) || shared.includes(file));
  return { suite, record, startedAt, reasons, total: specs.length, files: loaded, shared, repeat };
}

function logPlan({ record, reasons, total }: Plan, request: TestRequest, isFollowUp: boolean): void {
  const verb = request.list ? 'listing' : 'running';
  const all = pluralize(total, 'spec');
  const settings = record.hasNewSettings ? ' with these options, and these versions of Node and mocha' : '';
  if (reasons.size === 0) logNoneAffected(total);
  else if (record.specs.size === 0) log(`${verb} all ${all}: no earlier run is recorded${settings}`);
  else log(`${verb} ${reasons.size} of ${all}${isFollowUp ? `: ${[...reasons.values()][0]?.[0]}` : ''}`);
  if (request.why) logReasons(record.withSharedSpecs(reasons));
}

async function runAndRecord(
  plan: Plan,
  worker: WorkerProcess,
  detail: Detail,
): Promise<{ code: number; next: 'done' | 'more' | 'timed out' }> {
  const { record, files, repeat } = plan;
  const dir = mkdtempSync(join(tmpdir(), 'relmod-'));
  try {
    const file = join(dir, 'run.json');
    const exited = start(worker, files, { file, detail, repeat });
    parseAhead(files);
    const code = exitCodeOf(await exited);
    const observation = readReport(file, code);
    if (observation && code === 0 && repeat.length > 0) observation.repeat ??= NOT_REPEATED;
    const next = record.update({ ...plan, observation });
    if (observation?.mayBeSlowedDown) record.invalidate(observation.failed, TIMED_OUT);
    record.save();
    return { code, next: observation?.mayBeSlowedDown ? 'timed out' : code === 0 ? next : 'done' };
  } finally {
    rmSync(dir, { recursive: true, force: true });
  }
}

function readReport(file: string, exitCode: number): Observation | undefined {
  try {
    const observation = JSON.parse(readFileSync(file, 'utf8')) as Observation;
    // Something failed outside the tests, such as a timer that threw after the last one.
    return exitCode !== 0 && observation.failed.length === 0 ? { ...observation, passed: [] } : observation;
  } catch {
    return undefined; // The process was killed.
  }
}

function start(worker: WorkerProcess, files: string[] | undefined, report?: Report): Promise<ExitStatus> {
  for (const signal of STOP_SIGNALS) process.on(signal, () => worker.kill(signal));
  return worker.runOnce(files, report);
}

function list(specs: readonly string[]): 0 {
  process.stdout.write(specs.map((spec) => `${displayPath(spec)}\n`).join(''));
  return 0;
}
