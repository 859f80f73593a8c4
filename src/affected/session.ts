/** What one `relmod test` command knows about the specs, and the steps that its one-shot and watch modes share. */
import { displayPath, formatFileList, log, pluralize } from '../common/messages';
import { beginCheck } from '../files/change-source';
import { isTracked } from '../files/tracked';
import type { Exit } from '../process/group';
import { STOP_SIGNALS } from '../process/signals';
import { packageTypeOf } from '../resolve/package-type';
import type { NamedChanges } from './select/named-changes';
import { SpecRecord } from './select/record';
import type { Reasons, Selection } from './select/select';
import { SpecGraph } from './select/spec-graph';
import type { Worker } from './worker/launch';
import { type Results, type Suite, isWithin } from './worker/protocol';

/** The parsed arguments. */
export interface TestRequest extends NamedChanges {
  /** The arguments for mocha: specs and mocha's own flags. */
  args: string[];
  watch: boolean;
  list: boolean;
  affected: boolean;
  nearest: boolean;
  why: boolean;
  clear: boolean;
  /** A shell command to run before the specs. */
  before: string | undefined;
}

export interface Run {
  exit: Exit;
  results: Results;
  /** The files that changed meanwhile, other than those that the specs were seen to write. */
  changed: string[];
}

const MAX_NOTES = 3;

export class Session {
  readonly record: SpecRecord = new SpecRecord();
  /** The paths that the current or the last run wrote. */
  private readonly written = new Set<string>();

  graphOf(suite: Suite): SpecGraph {
    const { snapshot, observed, parsed } = this.record;
    beginCheck();
    const graph = new SpecGraph(suite, observed, parsed);
    snapshot.use(graph.files.keys());
    return graph;
  }

  /** A module in a folder that a spec has copied to, or moved, may still have been saved by the user. */
  isOutput(path: string, graph: SpecGraph): boolean {
    return graph.isModule(path) ? this.written.has(path) : isWithin(this.written, path);
  }

  /** Has `worker` run `specs`, and records what happened. */
  async run(worker: Worker, graph: SpecGraph, specs: readonly string[], grep?: string): Promise<Run> {
    const { record, written } = this;
    const { instrumenter } = record;
    const files = graph.filesToRun(specs);
    const [startedAt, version] = [Date.now(), record.snapshot.version];
    written.clear();
    const { exit, report } = await worker.run(
      { files, grep, marks: instrumenter.marks, hasEsModules: this.hasEsModules() },
      { marksFor: (file, code) => instrumenter.marksFor(file, code), onWrite: (path) => written.add(path) },
    );
    const results = report?.results ?? {
      outcomes: {},
      failedTests: [],
      hasEnded: false,
      hasOnly: false,
      withRootHooks: [],
    };
    // Something failed outside the tests, such as a `--require`d file, or a timer that threw after the last test.
    const wasStopped =
      worker.isStopping || exit.status === 130 || STOP_SIGNALS.some((signal) => signal === exit.signal);
    if (exit.status !== 0 && !wasStopped && !Object.values(results.outcomes).includes('failed')) {
      for (const file of files) results.outcomes[file] = 'failed';
    }
    const isOutput = (path: string): boolean => this.isOutput(path, graph);
    const run = { graph, files, startedAt, version, results, usage: report?.usage, isOutput };
    return { exit, results, changed: record.addRun(run) };
  }

  /** Looking for them costs the worker time, so a tool's own file, such as `eslint.config.mjs`, does not count. */
  private hasEsModules(): boolean {
    const isEsModule = (path: string): boolean =>
      path.endsWith('package.json') ? packageTypeOf(path).read() === 'module' : /(?<!\.config|rc)\.m[jt]s$/.test(path);
    return this.record.snapshot.paths().some((path) => isTracked(path) && isEsModule(path));
  }
}

/** Such as `running 4 of 88 specs, affected by lib/a.js`. */
export function logSelection({ reasons, changed, precautions }: Selection, total: number, verb: string): void {
  const count = `${reasons.size} of ${pluralize(total, 'spec')}`;
  const cause = `affected by ${formatFileList(changed)}`;
  if (changed.length > 0) log(reasons.size > 0 ? `${verb} ${count}, ${cause}` : `${count} ${cause}`);
  else if (reasons.size === 0) log('nothing has changed, so no spec runs');
  else if (new Set(reasons.values()).size > 1) log(`${verb} ${count}`);
  else log(`${verb} ${count}: ${[...reasons.values()][0]?.replace(/^it /, reasons.size > 1 ? 'each ' : 'it ')}`);
  const notes = [...precautions].flatMap((why) => {
    const added = [...reasons.values()].filter((each) => each === why).length;
    return added > 0 ? `including ${pluralize(added, 'spec')} to be safe: ${why}` : [];
  });
  for (const note of notes.slice(0, MAX_NOTES)) log(note);
  if (notes.length > MAX_NOTES) log(`and ${pluralize(notes.length - MAX_NOTES, 'more reason')}`);
}

/** For `--why`. */
export function logReasons(specs: readonly string[], ...sources: Reasons[]): void {
  for (const spec of specs) log(`${displayPath(spec)}: ${sources.find((each) => each.has(spec))?.get(spec)}`);
}
