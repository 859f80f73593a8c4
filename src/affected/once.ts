/** `relmod test` without `--watch`: selects the specs, and leaves the rest to mocha. */
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { displayPath, log, pluralize } from '../common/messages';
import { runBuild } from './build';
import type { Detail, Observation, Report, Suite } from './protocol';
import { SpecRecord, TIMED_OUT } from './record/record';
import { type ChangeFinder, type TestRequest, requestedChanges } from './request';
import { type Reasons, logReasons, logSelection, selectSpecs } from './select/select';
import { SpecGraph, classifySpecs, realFile } from './select/spec-graph';
import { type ExitStatus, WorkerProcess } from './worker-process';

/** Resolves to the exit code, or to `'watch'` if mocha's configuration turns on watch mode. */
export async function runOnce(request: TestRequest): Promise<number | 'watch'> {
  const buildCode = request.before === undefined ? 0 : await runBuild(request.before);
  if (buildCode !== 0) return buildCode;
  const findChanges = requestedChanges(request);
  const worker = new WorkerProcess('once', request.args);
  try {
    const suite = await worker.describe();
    if (!suite) return exitCodeOf(await worker.exited);
    if (suite.watch && !request.list) return 'watch';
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

/** `--affected`, which goes by the record. */
async function runAffected(
  request: TestRequest,
  suite: Suite,
  worker: WorkerProcess,
  repeat?: Detail,
): Promise<number> {
  const record = new SpecRecord(suite);
  const startedAt = Date.now();
  record.refresh();
  const { files, specs, shared } = classifySpecs(suite, record.shared, (file) => record.reasonsFor(file).length > 0);
  record.addShared(shared);
  const reasons: Reasons = new Map(specs.map((spec) => [spec, record.reasonsFor(spec)]));
  for (const [spec, why] of reasons) if (why.length === 0) reasons.delete(spec);

  const verb = request.list ? 'listing' : 'running';
  const total = pluralize(specs.length, 'spec');
  if (reasons.size === 0) log(`0 of ${total} affected: nothing that they use has changed since they passed`);
  else if (record.specs.size === 0) log(`${verb} all ${total}: no earlier run is recorded`);
  else log(`${verb} ${reasons.size} of ${total}${repeat ? `: ${[...reasons.values()][0]?.[0]}` : ''}`);
  if (request.why) logReasons(reasons);
  if (request.list || reasons.size === 0) return list([...reasons.keys()]);

  const loaded = files.filter((file) => reasons.has(file) || shared.includes(file));
  let next: Detail = 'functions';
  const dir = mkdtempSync(join(tmpdir(), 'relmod-'));
  try {
    const reportFile = join(dir, 'run.json');
    const exited = start(worker, loaded, { file: reportFile, detail: repeat ?? 'functions' });
    new SpecGraph({ ...suite, specs: loaded }, shared); // Parses the files while mocha runs.
    const code = exitCodeOf(await exited);
    const observation = readReport(reportFile, code);
    const mustRunMore = record.update({ suite, files: loaded, shared, startedAt, observation });
    if (observation?.mayBeSlowedDown) record.invalidate(observation.failed, TIMED_OUT);
    record.save();
    if (observation?.mayBeSlowedDown) next = 'files';
    else if (!mustRunMore || code !== 0 || repeat) return code;
  } finally {
    rmSync(dir, { recursive: true, force: true });
  }
  await worker.restart();
  return runAffected(request, suite, worker, next);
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
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.on(signal, () => worker.kill(signal));
  return worker.runOnce(files, report);
}

function list(specs: readonly string[]): 0 {
  process.stdout.write(specs.map((spec) => `${displayPath(spec)}\n`).join(''));
  return 0;
}

function exitCodeOf({ code, signal }: ExitStatus): number {
  return signal ? 128 + constants.signals[signal] : (code ?? 1);
}
