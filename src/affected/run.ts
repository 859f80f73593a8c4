/**
 * Runs some specs, records the result, and finds the files that changed meanwhile.
 *
 * The worker reports each path that it writes, and only those are taken for the run's own output. Any other write may be
 * the user's save, or may come from a process that a spec started. Nothing shows which, so it counts as a change, and the
 * specs that it affects have to run again. In watch mode, `watch/saves.ts` only decides how soon they do.
 */
import { formatFileList } from '../common/messages';
import { statOf } from '../files/stamp';
import { isTracked } from '../files/tracked';
import { marksFor } from './select/instrument';
import type { SpecGraph } from './select/spec-graph';
import { Session } from './session';
import type { RunResult, Worker } from './worker/launch';
import type { Marks } from './worker/marks';
import { isWithin } from './worker/protocol';

export interface Run {
  worker: Worker;
  graph: SpecGraph;
  specs: string[];
  /** The source of a regular expression for the titles of the tests to run. */
  grep?: string | undefined;
}

/** `changed` has the paths that changed during the run, other than its output. */
export async function runAndRecord(run: Run, session: Session): Promise<RunResult & { changed: string[] }> {
  const { worker, graph, grep } = run;
  const { record, request } = session;
  const files = graph.filesToRun(run.specs);
  const { marks } = record.data.functions;
  const startedAt = Date.now();
  // Marks show which functions run. The worker asks for those of a new or edited file, and they are kept for next time.
  const createAndKeepMarks = (file: string, code: string): Marks | undefined => (marks[file] = marksFor(file, code));
  const result = await worker.run({ files, grep, marks }, createAndKeepMarks);
  const firstSeen = record.addRun(graph, files, result);
  const differing = record.refresh((path) => isOutput(path, run));

  // A comparison misses two kinds of edit, which only the file's time can show. A file that this run was the first to
  // use has no earlier text. And a file may be edited and put back, as by `git stash`, which a watcher would have seen.
  const used = [...record.snapshot.entries].flatMap(([path, { isUsed }]) => (isUsed && isTracked(path) ? path : []));
  const toCheckByTime = request.watch ? firstSeen : [...firstSeen, ...used];
  const touched = toCheckByTime.filter((path) => wasWrittenSince(path, startedAt) && !isOutput(path, run));
  record.addChanges(touched);
  return { ...result, changed: [...new Set([...differing, ...touched])] };
}

/** Copying or moving a folder makes all that it holds output, except for the modules, which the user may have saved. */
export function isOutput(path: string, { worker, graph }: Run): boolean {
  return graph.isModule(path) ? worker.written.has(path) : isWithin(worker.written, path);
}

export function describeChanges(changed: readonly string[]): string {
  return `${formatFileList(changed)} changed during the run. If the specs write it, list it in .gitignore`;
}

function wasWrittenSince(path: string, time: number): boolean {
  const stats = statOf(path);
  return stats?.isFile() === true && stats.ctimeMs >= time && stats.ctimeMs <= Date.now();
}
