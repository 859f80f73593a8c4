/** `relmod test` without `--watch`: selects the specs, and leaves the rest to one run of mocha. */
import { setImmediate } from 'node:timers/promises';
import { displayPath, formatFileList, log, pluralize } from '../common/messages';
import type { Exit } from '../process/group';
import { namedChanges } from './select/named-changes';
import { refuseNodeTest } from './select/node-test';
import { includeAlwaysLoaded, keepOnly } from './select/select';
import { wasWrittenSince } from './select/snapshot';
import type { SpecGraph } from './select/spec-graph';
import { type Session, isOutput } from './session';
import type { Worker } from './worker/launch';

/** Resolves to the way that the command should end, or to `'watch'` if mocha's configuration turns on watch mode. */
export async function runOnce(session: Session): Promise<Exit | 'watch'> {
  const { request, workers } = session;
  if (request.before !== undefined) {
    const exit = await session.build(request.before);
    if (exit.status !== 0) return exit;
  }
  const findNamed = namedChanges(request);
  // This process would be idle while the worker loads mocha.
  const [worker] = await Promise.all([
    workers.take(),
    request.affected && setImmediate().then(() => session.record.refresh()),
  ]);
  try {
    const suite = await worker.suite;
    if (!suite) return await worker.child.exited;
    if (suite.watch && !request.list) return 'watch';
    if (request.clear) log('--clear has no effect without --watch');
    if (!request.list) refuseNodeTest(suite.specs);
    else if (suite.specs.length === 0) log('mocha finds no specs');
    // If there are no specs at all, let mocha report that.
    const isSelecting = (request.affected || findNamed) && suite.specs.length > 0;
    if (!isSelecting) return request.list ? list(suite.specs) : (await worker.run({})).exit;

    const graph = session.readGraphAndMarkAffected(suite, findNamed);
    const specs = chooseSpecs(session, graph);
    if (request.list || specs.length === 0) return list(specs);
    if (findNamed) return (await worker.run({ files: graph.filesToRun(specs) })).exit;
    return await runAndRecord(session, worker, graph, specs);
  } finally {
    await worker.dismiss();
  }
}

function chooseSpecs(session: Session, graph: SpecGraph): string[] {
  const selection = session.record.select(graph);
  const affected = [...selection.keys()];
  if (session.request.nearest) keepOnly(selection, (_spec, { near }) => near);
  else session.record.includeCompanions(graph, selection);
  includeAlwaysLoaded(graph, selection);
  session.logSelection(selection, graph);
  const leftOut = affected.filter((spec) => !selection.has(spec));
  if (leftOut.length > 0) log(`--nearest leaves out ${pluralize(leftOut.length, 'affected spec')}`);
  return graph.specs.filter((spec) => selection.has(spec));
}

async function runAndRecord(session: Session, worker: Worker, graph: SpecGraph, specs: string[]): Promise<Exit> {
  const startedAt = Date.now();
  const { exit, changed } = await session.run(worker, graph, specs);
  // A module may have been edited and put back meanwhile, as by `git stash`, and the specs may have run the other text.
  const isEdited = (file: string): boolean => wasWrittenSince(file, startedAt) && !isOutput(file, worker, graph);
  session.record.addChanges([...graph.files.keys()].filter(isEdited));
  session.record.save();
  if (changed.length > 0) log(`${formatFileList(changed)} changed during the run. List any output in .gitignore`);
  return exit;
}

function list(specs: readonly string[]): Exit {
  process.stdout.write(specs.map((spec) => `${displayPath(spec)}\n`).join(''));
  return { status: 0, signal: null };
}
