/** `relmod test` without `--watch`: selects the specs, and leaves the rest to one run of mocha. */
import { setImmediate } from 'node:timers/promises';
import { RelmodError } from '../common/errors';
import { displayPath, log, pluralize } from '../common/messages';
import type { Exit } from '../process/group';
import { describeChanges, runAndRecord } from './run';
import { whyNotMocha } from './select/node-test';
import { includeAlwaysLoaded, keepOnly } from './select/select';
import type { SpecGraph } from './select/spec-graph';
import type { Session } from './session';

const SUCCESS: Exit = { status: 0, signal: null };

/** Resolves to the way that the command should end, or to `undefined` if mocha's configuration turns on watch mode. */
export async function runOnce(session: Session): Promise<Exit | undefined> {
  const { request, workers } = session;
  if (request.before !== undefined) {
    const exit = await session.build(request.before);
    if (exit.status !== 0) return exit;
  }
  const starting = workers.take('first'); // Only watch mode has a second turn.
  if (request.affected) {
    // Let the worker start, and look for changes while it loads mocha.
    await setImmediate();
    session.record.refresh();
  }
  const worker = await starting;
  try {
    const { suite } = worker;
    if (!suite) return await worker.child.exited;
    if (suite.watch && !request.list) return undefined;
    if (request.clear) log('--clear has no effect without --watch');
    const refusal = request.list ? undefined : whyNotMocha(suite.specs);
    if (refusal) throw new RelmodError('RELMOD_UNSUPPORTED', refusal);
    if (request.list && suite.specs.length === 0) log('mocha finds no specs');
    // If there are no specs at all, let mocha report that.
    const isSelecting = (request.affected || request.related || request.changed) && suite.specs.length > 0;
    if (!isSelecting) return request.list ? list(suite.specs) : (await worker.run({})).exit;

    const graph = session.readGraphAndMarkAffected(suite);
    const specs = chooseSpecs(session, graph);
    if (request.list) return list(specs);
    if (specs.length === 0) return SUCCESS;
    // `--related` and `--changed` leave no record.
    if (!request.affected) return (await worker.run({ files: graph.filesToRun(specs) })).exit;
    const { exit, changed } = await runAndRecord({ worker, graph, specs }, session);
    session.record.save();
    if (changed.length > 0) log(describeChanges(changed));
    return exit;
  } finally {
    await worker.dismiss();
  }
}

function chooseSpecs(session: Session, graph: SpecGraph): string[] {
  const selection = session.record.specsDue(graph);
  const affected = [...selection.keys()];
  if (session.request.nearest) keepOnly(selection, (_spec, { near }) => near);
  else session.record.includeFailedWith(graph, selection);
  includeAlwaysLoaded(graph, selection);
  session.logSelection(selection, graph);
  const leftOut = affected.filter((spec) => !selection.has(spec));
  if (leftOut.length > 0) log(`--nearest leaves out ${pluralize(leftOut.length, 'affected spec')}`);
  return graph.specs.filter((spec) => selection.has(spec));
}

function list(specs: readonly string[]): Exit {
  process.stdout.write(specs.map((spec) => `${displayPath(spec)}\n`).join(''));
  return SUCCESS;
}
