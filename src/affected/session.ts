/** What `once.ts` and `watch/watch.ts` share: the child processes, the record, and the steps that come before a run. */
import { delimiter, join } from 'node:path';
import { displayPath, formatFileList, log, pluralize } from '../common/messages';
import { projectRoot } from '../common/options';
import { beginCheck } from '../files/change-source';
import { type Exit, ProcessGroup, describeExit } from '../process/group';
import { exitLike, handleSignals } from '../process/signals';
import { namedChanges } from './select/named-changes';
import { SpecRecord } from './select/record';
import type { Selection } from './select/select';
import { SpecGraph } from './select/spec-graph';
import { Workers } from './worker/launch';
import type { Suite, TestRequest } from './worker/protocol';

export class Session {
  readonly request: TestRequest;
  readonly workers: Workers;
  readonly record: SpecRecord = new SpecRecord();
  private builder: ProcessGroup | undefined;

  /** The child gets the signal, and the command then ends as the child does. Watch mode replaces this. */
  onSignal = (signal: NodeJS.Signals, isForGroup: boolean): void => {
    if (!this.child?.isRunning) exitLike({ status: null, signal });
    else if (isForGroup) this.child.signalGroup(signal);
    else this.child.process.kill(signal);
  };

  constructor(request: TestRequest) {
    this.request = request;
    this.workers = new Workers(request);
    handleSignals(
      () => this.child,
      (signal, isForGroup) => this.onSignal(signal, isForGroup),
    );
  }

  /** One child process runs at a time: the `--before` command or a worker. */
  get child(): ProcessGroup | undefined {
    return this.builder?.isRunning ? this.builder : this.workers.current;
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

  /** The changes are those that `record.refresh` has found. The first time, `--related` or `--changed` may name them. */
  readGraphAndMarkAffected(suite: Suite): SpecGraph {
    const { record, request } = this;
    beginCheck(); // Otherwise the graph would use what was read from the disk at the last save.
    const graph = new SpecGraph(suite, record.data.observed, record.data.parsed);
    record.snapshot.use(graph.files.keys());
    const isNamed = (request.related || request.changed) && !record.isAssumed;
    if (isNamed) record.assumeOnly(namedChanges(request, graph), graph);
    else record.applyChanges(graph);
    return graph;
  }

  logSelection(selection: Selection, graph: SpecGraph): void {
    log(this.headline(selection, graph));
    const precautions = [...selection.values()].filter(({ kind }) => kind === 'precaution').map(({ why }) => why);
    const distinct = [...new Set(precautions)];
    for (const why of distinct.splice(0, 3)) {
      log(`including ${pluralize(precautions.filter((each) => each === why).length, 'spec')} to be safe: ${why}`);
    }
    if (distinct.length > 0) log(`and ${pluralize(distinct.length, 'more reason')}`);
    if (!this.request.why) return;
    for (const spec of graph.specs) {
      const reason = selection.get(spec);
      if (reason) log(`${displayPath(spec)}: ${reason.near ?? reason.why}`);
    }
  }

  /** Such as `running 4 of 88 specs, affected by lib/a.js`, or `running 2 of 88 specs: each failed last time`. */
  private headline(selection: Selection, graph: SpecGraph): string {
    const { causes } = this.record.data;
    const verb = this.request.list ? 'listing' : 'running';
    const count = `${selection.size} of ${pluralize(graph.specs.length, 'spec')}`;
    const cause = `affected by ${formatFileList(causes)}`;
    const [why, ...otherWhys] = new Set([...selection.values()].map((reason) => reason.why));
    if (why === undefined) return causes.length > 0 ? `${count} ${cause}` : 'nothing has changed, so no spec runs';
    if (causes.length > 0) return `${verb} ${count}, ${cause}`;
    if (otherWhys.length > 0) return `${verb} ${count}`;
    return `${verb} ${count}: ${selection.size > 1 ? why.replace(/^it /, 'each ') : why}`;
  }
}
