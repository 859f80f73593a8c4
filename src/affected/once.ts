/** `relmod test` without `--watch`: selects the specs, and leaves the rest to mocha. */
import { constants } from 'node:os';
import { displayPath, log } from '../common/messages';
import { type TestRequest, requestedChanges } from './request';
import { logSelection, selectSpecs } from './select/select';
import { SpecGraph, realFile } from './select/spec-graph';
import { type ExitStatus, WorkerProcess } from './worker-process';

/** Resolves to the exit code, or to `'watch'` if mocha's configuration turns on watch mode. */
export async function runOnce(request: TestRequest): Promise<number | 'watch'> {
  const findChanges = requestedChanges(request);
  const worker = new WorkerProcess('once', request.args);
  try {
    const suite = await worker.describe();
    if (!suite) return exitCodeOf(await worker.exited);
    if (suite.watch && !request.list) return 'watch';
    let filesToLoad: string[] | undefined;
    let specs = suite.specs;
    // If there are no specs at all, let mocha report that.
    if (findChanges && specs.length > 0) {
      const graph = new SpecGraph(suite);
      const changed = findChanges(graph);
      const selection = selectSpecs(graph, changed);
      logSelection(selection, graph.specs.length, changed, request.list ? 'listing' : 'running');
      const selected = new Set(selection.specs);
      filesToLoad = specs.filter((spec) => selected.has(realFile(spec)) || graph.shared.includes(realFile(spec)));
      specs = specs.filter((spec) => selected.has(realFile(spec)));
      if (specs.length === 0) return 0;
    }
    if (request.list) {
      if (specs.length === 0) log('mocha finds no specs');
      process.stdout.write(specs.map((spec) => `${displayPath(spec)}\n`).join(''));
      return 0;
    }
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.on(signal, () => worker.kill(signal));
    return exitCodeOf(await worker.runOnce(filesToLoad));
  } finally {
    await worker.close();
  }
}

function exitCodeOf({ code, signal }: ExitStatus): number {
  return signal ? 128 + constants.signals[signal] : (code ?? 1);
}
