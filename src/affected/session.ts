/** The steps that `relmod test` takes in both of its modes: build, select the specs, and run them. */
import { delimiter, join } from 'node:path';
import { displayPath, formatFileList, log, pluralize } from '../common/messages';
import { projectRoot } from '../common/options';
import { beginCheck } from '../files/change-source';
import { isTracked } from '../files/tracked';
import { type Exit, ProcessGroup, describeExit } from '../process/group';
import { exitLike, handleSignals } from '../process/signals';
import { packageTypeOf } from '../resolve/package-type';
import { marksFor } from './select/instrument';
import { type ChangeFinder, type NamedChanges } from './select/named-changes';
import { SpecRecord } from './select/record';
import type { Selection } from './select/select';
import { wasWrittenSince } from './select/snapshot';
import { SpecGraph } from './select/spec-graph';
import { type RunResult, type Worker, Workers } from './worker/launch';
import type { Marks } from './worker/marks';
import { type Suite, isWithin } from './worker/protocol';

/** The parsed arguments. */
export interface TestRequest extends NamedChanges {
  /** The arguments for mocha: specs and mocha's own flags. */
  args: string[];
  watch?: boolean;
  list?: boolean;
  affected?: boolean;
  nearest?: boolean;
  why?: boolean;
  clear?: boolean;
  /** A shell command to run before the specs. */
  before?: string;
}

const MAX_NOTES = 3;

export class Session {
  readonly request: TestRequest;
  workers: Workers;
  private loadedRecord: SpecRecord | undefined;
  private builder: ProcessGroup | undefined;

  /** By default the child gets the signal, and the command then ends as the child does. */
  private onSignal = (signal: NodeJS.Signals, isForGroup: boolean): void => {
    if (!this.child?.isRunning) exitLike({ status: null, signal });
    else if (isForGroup) this.child.signalGroup(signal);
    else this.child.signal(signal);
  };

  constructor(request: TestRequest) {
    this.request = request;
    this.workers = new Workers(request.affected ? 'record' : 'plain', request.args);
    handleSignals(
      () => this.child,
      (signal, isForGroup) => this.onSignal(signal, isForGroup),
    );
  }

  /** mocha's configuration can turn watch mode on, so this is not known from the start. */
  enterWatchMode(onSignal: (signal: NodeJS.Signals) => void): void {
    this.workers = new Workers('watch', this.request.args);
    this.onSignal = onSignal;
  }

  /** Read on first use, because a run of every spec does not need it. */
  get record(): SpecRecord {
    return (this.loadedRecord ??= new SpecRecord());
  }

  /** One child process runs at a time: the `--before` command or a worker. */
  get child(): ProcessGroup | undefined {
    return this.builder?.isRunning ? this.builder : this.workers.current?.child;
  }

  /** As in an npm script, the command runs in a shell and finds the project's own tools. */
  async build(command: string): Promise<Exit> {
    const name = Object.keys(process.env).find((key) => key.toUpperCase() === 'PATH') ?? 'PATH';
    const env = { ...process.env, [name]: join(projectRoot, 'node_modules', '.bin') + delimiter + process.env[name] };
    // Its output goes to stderr, so that stdout holds only the reporter's.
    this.builder = new ProcessGroup(command, [], { shell: true, env, stdio: ['ignore', 2, 2] });
    const exit = await this.builder.exited;
    if (exit.status !== 0)
      log(`no specs ran, because the --before command failed with ${describeExit(exit)}: ${command}`);
    return exit;
  }

  readGraphAndMarkAffected(suite: Suite, findNamed: ChangeFinder | undefined): SpecGraph {
    const { record } = this;
    beginCheck();
    const graph = new SpecGraph(suite, record.data.observed, record.data.parsed);
    record.snapshot.use(graph.files.keys());
    if (findNamed) record.assumeOnly(findNamed(graph), graph);
    else record.applyChanges(graph);
    return graph;
  }

  /** Has `worker` run `specs`, and records that. `changed` has the files that changed meanwhile, other than its output. */
  async run(
    worker: Worker,
    graph: SpecGraph,
    specs: string[],
    grep?: string,
  ): Promise<RunResult & { changed: string[] }> {
    const { record } = this;
    const { marks } = record.data.functions;
    const files = graph.filesToRun(specs);
    const startedAt = Date.now();
    const request = { files, grep, marks, hasEsModules: [...record.snapshot.entries.keys()].some(suggestsEsModules) };
    const run = await worker.run(request, (file, code): Marks | undefined => {
      const found = marksFor(file, code);
      return found && (marks[file] = found);
    });
    const unseen = record.addRun(graph, files, run);
    const changed = record.refresh((path) => isOutput(path, worker, graph));
    // These were not followed as the run began, so only their times can show an edit.
    const edited = unseen.filter((path) => wasWrittenSince(path, startedAt) && !isOutput(path, worker, graph));
    record.addChanges(edited);
    return { ...run, changed: [...changed, ...edited] };
  }

  /** Such as `running 4 of 88 specs, affected by lib/a.js`. */
  logSelection(selection: Selection, graph: SpecGraph): void {
    const { causes } = this.record.data;
    const verb = this.request.list ? 'listing' : 'running';
    const count = `${selection.size} of ${pluralize(graph.specs.length, 'spec')}`;
    const cause = `affected by ${formatFileList(causes)}`;
    const reasons = [...selection.values()];
    const [first, second] = new Set(reasons.map(({ why }) => why));
    if (causes.length > 0) log(first ? `${verb} ${count}, ${cause}` : `${count} ${cause}`);
    else if (!first) log('nothing has changed, so no spec runs');
    else if (second) log(`${verb} ${count}`);
    else log(`${verb} ${count}: ${selection.size > 1 ? first.replace(/^it /, 'each ') : first}`);

    const precautions = reasons.filter(({ kind }) => kind === 'precaution').map(({ why }) => why);
    const notes = [...new Set(precautions)];
    for (const why of notes.slice(0, MAX_NOTES)) {
      log(`including ${pluralize(precautions.filter((each) => each === why).length, 'spec')} to be safe: ${why}`);
    }
    if (notes.length > MAX_NOTES) log(`and ${pluralize(notes.length - MAX_NOTES, 'more reason')}`);
    for (const spec of this.request.why ? graph.specs : []) {
      const reason = selection.get(spec);
      if (reason) log(`${displayPath(spec)}: ${reason.near ?? reason.why}`);
    }
  }
}

/** A module in a folder that a spec has copied to, or moved, may still have been saved by the user. */
export function isOutput(path: string, { written }: Worker, graph: SpecGraph): boolean {
  return graph.isModule(path) ? written.has(path) : isWithin(written, path);
}

/** Looking for ES modules costs the worker time, so a tool's own file, such as `eslint.config.mjs`, does not count. */
function suggestsEsModules(path: string): boolean {
  if (!isTracked(path)) return false;
  return path.endsWith('package.json')
    ? packageTypeOf(path).read() === 'module'
    : /(?<!\.config|rc)\.m[jt]s$/.test(path);
}
