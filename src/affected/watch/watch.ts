/** `relmod test --watch`: wait for a change or a key, choose the specs, have the worker run them, and again. */
import { setImmediate as nextTurn, setTimeout as pause } from 'node:timers/promises';
import { messageOf } from '../../common/errors';
import { formatFileList, log, pluralize } from '../../common/messages';
import { beginCheck } from '../../files/change-source';
import { kindOnDisk } from '../../files/stamp';
import type { Result, Suite } from '../protocol';
import { type TestRequest, changesOf, filesAt } from '../request';
import { announce, isConfiguration, select } from '../select/select';
import { Reach, Seen } from '../select/spec-graph';
import { startsProcesses } from '../select/unknown-dependencies';
import { Remote, described } from '../worker-process';
import { KEYS_HINT, type Key, onKey } from './keys';
import { Outputs } from './outputs';
import { Watcher } from './watcher';

/** A save is several events: it is taken to be over when none has come for this long. */
const QUIET_MS = 3;
const MAX_WAIT_MS = 200;
/** A file is emptied before it is written, and on a busy machine the two can be far apart. */
const HALF_SAVED_MS = 50;

export class Watch {
  private readonly args: readonly string[];
  private readonly seen = new Seen();
  private readonly watcher: Watcher;
  private remote: Remote;
  /** As of the last turn. Neither is known while the configuration is broken. */
  private suite: Suite | undefined = undefined;
  private reach: Reach | undefined = undefined;
  private named: ((reach: Reach) => string[]) | undefined;

  private key: 'all' | 'failed' | undefined;
  private readonly changed = new Set<string>();
  private readonly created = new Set<string>();
  private readonly failed = new Set<string>();
  /** The specs of a run that was cut short. */
  private owed: string[] = [];

  private readonly outputs = new Outputs();
  private running: { aborted: boolean } | undefined = undefined;
  private events = 0;
  private isCollecting = false;
  private isQuitting = false;
  private wake: () => void = () => {};

  constructor(request: TestRequest) {
    this.args = request.args;
    this.named = changesOf(request);
    this.key = this.named ? undefined : 'all';
    this.remote = this.start([]);
    this.watcher = new Watcher(() => void this.collect());
  }

  async forever(): Promise<never> {
    onKey((key) => this.press(key));
    process
      .on('SIGINT', () => this.press('interrupt'))
      .on('SIGTERM', () => this.quit(143))
      .on('SIGHUP', () => this.quit(129));
    const hasWork = (): boolean => Boolean(this.key ?? this.named) || this.changed.size > 0;
    for (;;) {
      while (this.isQuitting || !hasWork()) await new Promise<void>((wake) => (this.wake = wake));
      await this.turn().catch((error: unknown) => log(messageOf(error)));
      this.running = undefined;
      if (!hasWork() && !this.isQuitting) log(`waiting for changes (${KEYS_HINT})`);
    }
  }

  private start(nodeFlags: readonly string[]): Remote {
    return (this.remote = new Remote('watch', this.args, nodeFlags, (path) => this.outputs.written.add(path)));
  }

  private async replaceWorker(): Promise<void> {
    await this.remote.stop();
    if (!this.isQuitting) this.start(this.remote.nodeFlags);
  }

  private press(key: Key): void {
    if (key === 'quit' || key === 'interrupt') return this.quit(key === 'quit' ? 0 : 130);
    this.key = key;
    this.wake();
  }

  private quit(code: number): void {
    if (this.isQuitting) this.remote.kill('SIGKILL');
    this.isQuitting = true;
    void this.remote.stop().then(() => process.exit(code));
  }

  private async collect(): Promise<void> {
    this.events++;
    if (this.isCollecting) return;
    this.isCollecting = true;
    for (let heard = -1, waited = 0; heard !== this.events && waited < MAX_WAIT_MS; waited += QUIET_MS) {
      heard = this.events;
      await pause(QUIET_MS);
    }
    if (this.watcher.seesHalfSave()) await pause(HALF_SAVED_MS);
    this.isCollecting = false;
    const changed = this.takeChanges();
    if (!this.running) return this.wake();
    // The rest of this run would be of old code, and a run that hangs is mended in just this way.
    const isSaved = (file: string): boolean => !this.outputs.isWritten(file) && !this.outputs.isEchoing(file);
    if (changed.some((file) => this.reach?.isModule(file) && isSaved(file))) {
      this.running.aborted = true;
      this.remote.abort();
    }
  }

  private takeChanges(): string[] {
    const { changed, created } = this.watcher.take();
    for (const file of changed) this.changed.add(file);
    for (const file of created) this.created.add(file);
    return changed;
  }

  /** With `known`, mocha is not asked for its specs again. */
  private async describe(known?: Suite): Promise<{ suite: Suite; reach: Reach } | undefined> {
    // Its flags may be what it died of.
    if (this.remote.ending) this.start(known?.nodeFlags ?? []);
    const suite = (this.suite = known ?? (await described(this.remote, (nodeFlags) => this.start(nodeFlags))).suite);
    if (!suite) return undefined;
    this.watcher.useGlobs(suite.watchFiles, suite.watchIgnore);
    beginCheck();
    const reach = (this.reach = new Reach(suite, this.seen));
    this.watcher.include(reach.graph.keys());
    return { suite, reach };
  }

  private async turn(): Promise<void> {
    const { key, named } = this;
    const saved = [...this.changed];
    const created = new Set(this.created);
    const wasBroken = !this.reach && !named;
    this.key = this.named = this.reach = undefined;
    this.changed.clear();
    this.created.clear();
    for (const file of saved) this.seen.forget(file);

    const onlyEdits = !key && created.size === 0 && saved.every((file) => kindOnDisk(file) === 'file');
    let state = await this.describe(onlyEdits ? this.suite : undefined);
    if (!state) return;
    // A link stands for what it leads to.
    const changed = [
      ...new Set([
        ...(named?.(state.reach) ?? []),
        ...saved.flatMap((path) => [path, ...(filesAt(path, 'exact') ?? [])]),
      ]),
    ];
    const selection = select(state.suite, state.reach, this.seen, changed, created);
    if (selection.restart && !named) {
      this.reach = undefined;
      await this.replaceWorker();
      if (!(state = await this.describe())) return;
    }

    const { suite, reach } = state;
    const isAll = key === 'all' || wasBroken || selection.restart;
    const wanted = new Set([
      ...selection.specs,
      ...this.owed,
      ...(key === 'failed' ? this.failed : []),
      ...(isAll ? reach.specs : []),
    ]);
    const isSpec = new Set(reach.specs);
    const specs = suite.sort
      ? reach.specs.filter((spec) => wanted.has(spec))
      : [...wanted].filter((spec) => isSpec.has(spec));
    for (const spec of this.failed) if (!isSpec.has(spec)) this.failed.delete(spec);

    if (key === 'failed')
      log(this.failed.size > 0 ? `running ${pluralize(this.failed.size, 'spec')} that failed` : 'no spec has failed');
    else if (key === 'all' || wasBroken)
      log(specs.length > 0 ? `running all ${pluralize(specs.length, 'spec')}` : 'mocha finds no specs');
    else announce({ ...selection, specs: isAll ? specs : selection.specs }, reach.specs.length, changed);
    if (specs.length > 0) await this.run(suite, reach, specs);
  }

  private async run(suite: Suite, reach: Reach, specs: string[]): Promise<void> {
    const files = [...new Set([...reach.shared, ...specs])];
    const wasRead = new Set([...this.seen.read.values()].flatMap((paths) => [...paths]));
    const running = (this.running = { aborted: false });
    let result = await this.remote.run(files);
    if (result?.retry) {
      await this.replaceWorker();
      result = await this.remote.run(files);
    }
    if (this.isQuitting) return;
    this.record(specs, result, running.aborted);
    this.watcher.include(
      [...(result?.required ?? []), ...(result?.read ?? [])]
        .map(([, path]) => path)
        .filter((path) => !this.outputs.isWritten(path)),
    );

    const beneath = reach.beneath(specs);
    const imports =
      !result?.seesImports &&
      beneath.some(({ links, computed }) =>
        [...links, ...computed].some(({ syntax, lazy }) => syntax === 'import' && lazy),
      );
    if (imports) for (const spec of specs) this.seen.observed.delete(spec);
    if (
      !result ||
      result.spent ||
      imports ||
      reach.preloads.some((file) => reach.graph.get(file)?.failure === undefined)
    )
      await this.replaceWorker();

    await nextTurn();
    for (const path of this.outputs.written) this.watcher.suspect(path);
    this.takeChanges();
    const isInput = (file: string): boolean =>
      reach.isModule(file) || isConfiguration(file) || (wasRead.has(file) && !this.outputs.wasEverOutput(file));
    const isSpread = suite.parallel || beneath.some(startsProcesses);
    for (const file of this.outputs.settle(this.changed, isSpread ? isInput : undefined)) this.changed.delete(file);
  }

  private record(specs: string[], result: Result | undefined, aborted: boolean): void {
    const { code, signal } = this.remote.ending ?? {};
    this.seen.learn(specs, result);
    this.owed = aborted ? specs : [];
    if (aborted) return log('the run was cut short by a change');
    for (const spec of specs) this.failed.delete(spec);
    for (const spec of result?.failed ?? specs) this.failed.add(spec);
    if (!result) log(`the run ended early, with ${signal ?? `exit code ${code}`}`);
    else if (result.broken.length > 0) log(`${formatFileList(result.broken)} failed to load`);
  }
}
