/** Divides a run into periods, and finds which of the project's functions ran in each. */
import { patch } from '../../../../effects/patch';
import { readSource } from '../../../../files/stamp';
import { isTracked } from '../../../../files/tracked';
import { aroundModuleCode } from '../../../../loader/wrappers';
import { readHints } from '../../../../parse/hints';
import { type Coverage, EVERY_RUN, type Functions, type Period, type Repeat, type Script } from '../../../protocol';
import { CallCounts, type CountedScript } from './call-counts';
import { beforeEsModules } from './imports';
import { type Calls, type MarkedScript, Marks } from './marks';

/** V8 keeps the counters of every script until the process ends, so each run makes the next one slower. */
const MAX_SCRIPTS_COUNTED = 5000;

type Phase = 'load' | 'test';

interface Recording {
  /** A spec counts as a whole, so its code is left as it is. */
  readonly specs: ReadonlySet<string>;
  readonly periods: Period[];
  /** The position of each script in `Coverage.scripts`. */
  readonly scripts: Map<MarkedScript | CountedScript, number>;
  /** The instrumented scripts that were loaded in this run. */
  readonly loaded: Set<MarkedScript>;
  /** For each file that was not instrumented, the code that Node compiled. */
  readonly compiled: Map<string, string[]>;
  /** The results of `toString` on functions, whose code may run somewhere else. */
  readonly printed: Set<string>;
  /** For each position in `Coverage.scripts`, the calls so far, or since the repeat began. */
  calls: Calls[];
  callsBeforeRepeat: Calls[];
  user: string;
  phase: Phase;
  /** Of the current period. */
  users: Set<string>;
  /** The modules that have loaded since `user` or `phase` last changed. */
  loadedForUser: string[];
}

export class FunctionCoverage {
  private readonly marks = new Marks();
  private readonly markedFiles = new Set<string>();
  private counts: CallCounts | undefined;
  private needsCounts = false;
  private scriptsCounted = 0;
  private recording: Recording | undefined;
  /** The files whose top-level code is running, outermost first. */
  private readonly loading: string[] = [];

  constructor() {
    beforeEsModules(() => this.startCounting());
    aroundModuleCode((file, source, run, { format }) => {
      if (!isTracked(file)) return run();
      const code = this.codeFor(file, source, format?.startsWith('module') || readHints(file, source).esm);
      return this.whileLoading(file, () => run(code));
    });
    patch(Function.prototype, 'toString', (proceed) => {
      const text = this.marks.originalText(proceed() as string);
      if (this.counts && !text.endsWith('[native code] }')) this.recording?.printed.add(text);
      return text;
    });
  }

  get slowsCodeDown(): boolean {
    return this.counts !== undefined;
  }

  get hasTooManyScripts(): boolean {
    return this.scriptsCounted > MAX_SCRIPTS_COUNTED;
  }

  /** Forgets what ran before now. */
  begin(specs: readonly string[]): void {
    this.marks.take();
    this.counts?.reset();
    this.recording = {
      specs: new Set(specs),
      periods: [],
      scripts: new Map(),
      loaded: new Set(),
      compiled: new Map(),
      printed: new Set(),
      calls: [],
      callsBeforeRepeat: [],
      user: EVERY_RUN,
      phase: 'load',
      users: new Set([EVERY_RUN]),
      loadedForUser: [],
    };
    if (this.needsCounts) this.startCounting();
  }

  /** Code that runs from now on runs for `user`. */
  switchTo(user: string, phase: Phase): void {
    const { recording } = this;
    if (!recording) return;
    // Two specs may share a period to save time. The setup may not, because its code counts for every spec.
    const mustEnd = phase !== recording.phase || user === EVERY_RUN || recording.user === EVERY_RUN;
    if (mustEnd || (this.counts?.hasTimeLeft(phase) ?? true)) this.endPeriod(recording);
    Object.assign(recording, { user, phase, loadedForUser: [] });
    recording.users.add(user);
  }

  beginRepeat(): void {
    const { recording } = this;
    if (recording) [recording.callsBeforeRepeat, recording.calls] = [recording.calls, []];
  }

  /** Compares the calls since `beginRepeat` with those before it. */
  finishRepeat(): Pick<Repeat, 'ranAgain' | 'ranLess'> {
    const { calls = [], callsBeforeRepeat = [] } = this.recording ?? {};
    const where = (isLess: boolean): Functions =>
      callsBeforeRepeat.flatMap((before, script) => {
        const found = [...before].filter(([range, count]) => (calls[script]?.get(range) ?? 0) < count === isLess);
        return found.length > 0 ? { script, ranges: found.map(([range]) => range) } : [];
      });
    return { ranAgain: where(false), ranLess: where(true) };
  }

  /** mocha takes the text of each test and hook, and only shows it. */
  ignorePrinted(text: string): void {
    this.recording?.printed.delete(text);
  }

  /** `required` are the project's files that were required in this run. */
  finish(required: Iterable<string>): Coverage | undefined {
    const { recording } = this;
    if (!recording) return undefined;
    this.endPeriod(recording);
    this.recording = undefined;
    const scripts = [...recording.scripts.keys()].map((script) => describe(script, recording));
    // Such a file was loaded before this process began to record, or by a loader that compiles it in its own way.
    const seen = new Set([...recording.specs, ...scripts.map(({ file }) => file)]);
    const unseen = [...new Set([...required, ...Object.keys(require.cache).filter(isTracked)])].filter(
      (file) => !seen.has(file),
    );
    scripts.push(...unseen.map((file) => ({ file, ranges: [], length: 0, isWhole: true })));
    return { scripts, periods: recording.periods };
  }

  private startCounting(): void {
    this.needsCounts = true;
    if (this.recording) this.counts ??= new CallCounts();
  }

  private codeFor(file: string, source: string, isEsm: boolean): string {
    const { recording } = this;
    if (this.counts) this.scriptsCounted++;
    if (isEsm) this.startCounting();
    const script = isEsm || recording?.specs.has(file) ? undefined : this.marks.scriptFor(file, source);
    if (!script) {
      this.markedFiles.delete(file);
      recording?.compiled.set(file, [...(recording.compiled.get(file) ?? []), source]);
      return source;
    }
    this.markedFiles.add(file);
    recording?.loaded.add(script);
    this.marks.mark(script.firstId);
    return script.code;
  }

  /**
   * What runs while a module loads may go into its exports, so it counts for every user of that module. It gets a
   * period of its own, except where V8 would have to be asked for each of a spec's modules.
   */
  private whileLoading(file: string, load: () => unknown): unknown {
    const { recording, loading } = this;
    if (!recording) return load();
    const endPeriod = (): void => {
      const isLazy = recording.phase === 'test' && loading.length === 0;
      if (!this.counts || (isLazy && this.counts.hasTimeLeft('test'))) this.endPeriod(recording);
      recording.users.add(recording.user);
    };
    endPeriod();
    recording.users.add(file);
    recording.loadedForUser.push(file);
    loading.push(file);
    try {
      return load();
    } finally {
      loading.pop();
      endPeriod();
      // Once a spec has loaded, the promises that its modules made go on, and may still fill their exports.
      const hasSpecLoaded = loading.length === 0 && recording.phase === 'load';
      for (const user of hasSpecLoaded ? recording.loadedForUser : loading.slice(-1)) recording.users.add(user);
    }
  }

  private endPeriod(recording: Recording): void {
    const { scripts, users } = recording;
    const ran: Functions = [];
    const add = (script: MarkedScript | CountedScript, calls: Calls): void => {
      if (!scripts.has(script)) scripts.set(script, scripts.size);
      const position = scripts.get(script) as number;
      ran.push({ script: position, ranges: [...calls.keys()] });
      const totals = (recording.calls[position] ??= new Map());
      for (const [range, count] of calls) totals.set(range, (totals.get(range) ?? 0) + count);
    };
    for (const [script, calls] of this.marks.take()) add(script, calls);
    for (const { script, calls, loaded } of this.counts?.take(this.markedFiles) ?? []) {
      add(script, calls);
      if (loaded) users.add(script.file);
      if (loaded) this.scriptsCounted++;
    }
    if (ran.length > 0) recording.periods.push({ users: [...users], ran });
    recording.users = new Set();
  }
}

function describe(script: MarkedScript | CountedScript, { loaded, compiled, printed }: Recording): Script {
  const { file, ranges } = script;
  const text = readSource(file);
  if ('source' in script) {
    const { source } = script;
    const length = loaded.has(script) ? source.length : undefined;
    return { file, ranges, length, source: source === text ? undefined : source };
  }
  const { length } = script;
  const source = compiled.get(file)?.find((each) => each.length === length);
  const isWhole = [...printed].some((code) => (source ?? text).includes(code));
  return { file, ranges, length, source: source === text ? undefined : source, isWhole };
}
