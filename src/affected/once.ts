/** `relmod test` without `--watch`: selects the specs, and leaves the rest to one run of mocha. */
import { displayPath, formatFileList, log, pluralize } from '../common/messages';
import type { Exit } from '../process/group';
import type { Foreground } from './foreground';
import { type ChangeFinder, namedChanges } from './select/named-changes';
import { nearestAmong } from './select/nearest';
import { refuseNodeTest } from './select/node-test';
import { type Reasons, includeShared, selectSpecs } from './select/select';
import { wasWrittenSince } from './select/snapshot';
import { Session, type TestRequest, logReasons, logSelection } from './session';
import { type Worker, Workers } from './worker/launch';
import type { Suite } from './worker/protocol';

const SUCCESS: Exit = { status: 0, signal: null };

/** Resolves to the way that the command should end, or to `'watch'` if mocha's configuration turns on watch mode. */
export async function runOnce(request: TestRequest, foreground: Foreground): Promise<Exit | 'watch'> {
  if (request.before !== undefined) {
    const exit = await foreground.build(request.before);
    if (exit.status !== 0) return exit;
  }
  const findChanges = namedChanges(request);
  const workers = new Workers(request.affected ? 'record' : 'plain', request.args);
  let worker = await workers.start();
  foreground.child = worker.child;
  // This process would be idle while the worker loads mocha.
  const session = request.affected || findChanges ? new Session() : undefined;
  if (request.affected) session?.record.refresh();
  worker = await workers.ready(worker);
  foreground.child = worker.child;
  try {
    const suite = await worker.suite;
    if (!suite) return await worker.child.exited;
    if (suite.watch && !request.list) return 'watch';
    if (request.clear) log('--clear has no effect without --watch');
    if (!request.list) refuseNodeTest(suite.specs);
    if (session && suite.specs.length > 0) return await runSelected(request, suite, worker, session, findChanges);
    // If there are no specs at all, let mocha report that.
    if (!request.list) return (await worker.run({})).exit;
    if (suite.specs.length === 0) log('mocha finds no specs');
    return list(suite.specs);
  } finally {
    workers.close();
    await worker.dismiss();
  }
}

async function runSelected(
  request: TestRequest,
  suite: Suite,
  worker: Worker,
  session: Session,
  findChanges: ChangeFinder | undefined,
): Promise<Exit> {
  const { record } = session;
  const graph = session.graphOf(suite);
  const selection = findChanges ? selectSpecs(graph, findChanges(graph)) : record.select(graph);
  const affected = [...selection.reasons.keys()];
  const nearest: Reasons =
    !findChanges && (request.nearest || request.why) ? nearestAmong(affected, graph, record) : new Map();
  if (request.nearest) selection.reasons = new Map(nearest);
  else if (!findChanges) record.includeCompanions(graph, selection);
  includeShared(graph, selection);

  const specs = graph.specs.filter((spec) => selection.reasons.has(spec));
  logSelection(selection, graph.specs.length, request.list ? 'listing' : 'running');
  const leftOut = affected.filter((spec) => !selection.reasons.has(spec));
  if (leftOut.length > 0) log(`--nearest leaves out ${pluralize(leftOut.length, 'affected spec')}`);
  if (request.why) logReasons(specs, nearest, selection.reasons);
  if (request.list || specs.length === 0) return list(specs);
  if (findChanges) return (await worker.run({ files: graph.filesToRun(specs) })).exit;

  const startedAt = Date.now();
  const { exit, changed } = await session.run(worker, graph, specs);
  // A module may have been edited and put back meanwhile, as by `git stash`, and the specs may have run the other text.
  const isEdited = (file: string): boolean => wasWrittenSince(file, startedAt) && !session.isOutput(file, graph);
  record.snapshot.markChanged([...graph.files.keys()].filter(isEdited));
  record.save();
  if (changed.length > 0) log(`${formatFileList(changed)} changed during the run. List any output in .gitignore`);
  return exit;
}

function list(specs: readonly string[]): Exit {
  process.stdout.write(specs.map((spec) => `${displayPath(spec)}\n`).join(''));
  return SUCCESS;
}
