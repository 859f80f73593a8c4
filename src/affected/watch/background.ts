/**
 * Runs specs silently in a new process, in mocha's order. That shows a failure which the reported run could not: in a
 * spec that uses a cached result of the edited code, or in one that passed only through a warm package's state.
 */
import { withoutInspector } from '../../common/node-flags';
import type { SpecGraph } from '../select/spec-graph';
import { WorkerProcess } from '../worker-process';

export class BackgroundRun {
  /** Resolves to the specs that failed, once the process has ended and its ports are free. */
  readonly result: Promise<string[] | 'stopped'>;
  private readonly worker: WorkerProcess;
  private isTesting = false;
  private isStopped = false;

  constructor(
    mochaArgs: readonly string[],
    graph: SpecGraph,
    specs: readonly string[],
    onWrite: (path: string) => void,
  ) {
    this.worker = new WorkerProcess('background', mochaArgs, withoutInspector(graph.suite.nodeFlags));
    this.worker.onWrite = onWrite;
    this.worker.onTesting = () => (this.isTesting = true);
    this.result = this.run(graph.inMochaOrder([...graph.shared, ...specs]));
  }

  private async run(files: string[]): Promise<string[] | 'stopped'> {
    const result = await this.worker.run({ files, quiet: true, detail: 'files' });
    await this.worker.close();
    return this.isStopped ? 'stopped' : (result?.failed ?? files);
  }

  /** Once tests have begun, their `after` hooks get the chance to clean up. */
  stop(): void {
    this.isStopped = true;
    if (this.isTesting) this.worker.abort();
    else this.worker.kill('SIGKILL');
  }
}
