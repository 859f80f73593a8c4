/**
 * Runs specs a second time in the same process, silently, with the modules as the first time left them. Code that then
 * runs less often has had its result cached, so other specs may use that result without running the code.
 */
import { pathToFileURL } from 'node:url';
import { patch } from '../../../effects/patch';
import { cached, uncache } from '../../../loader/cache';
import { projectMocha } from '../mocha-cli';

export interface RepeatListener {
  begin(): void;
  switchTo(spec: string): void;
  end(hasPassed: boolean): void;
}

/** The fields of mocha's root suite that hold what it runs once. Its `beforeEach` and `afterEach` hooks stay. */
const RUN_ONCE = ['suites', 'tests', '_beforeAll', '_afterAll', '_onlyTests', '_onlySuites'];
const FAILURE_EVENTS = ['uncaughtException', 'unhandledRejection'];

/** Repeats `specs` if every test passes, before the root `after` hooks close what the specs need. */
export function repeatAfterTests(specs: readonly string[], listener: RepeatListener): void {
  const { Mocha } = projectMocha();
  let waiting: Mocha | undefined;
  let isFirst = true;
  patch<Mocha>(Mocha.prototype, 'run', (proceed, _args, mocha) => {
    if (isFirst) waiting = mocha; // A spec may start a mocha of its own.
    isFirst = false;
    return proceed();
  });
  patch<Mocha.Runner>(Mocha.Runner.prototype, 'hook', (proceed, [name], runner) => {
    const mocha = waiting;
    if (name !== 'afterAll' || runner.suite !== mocha?.suite) return proceed();
    waiting = undefined;
    if (runner.failures > 0 || Reflect.get(runner, '_abort')) return proceed();
    listener.begin();
    return repeat(mocha, specs, listener).then((hasPassed) => {
      listener.end(hasPassed);
      proceed();
    });
  });
}

async function repeat(mocha: Mocha, specs: readonly string[], listener: RepeatListener): Promise<boolean> {
  const root = mocha.suite;
  const saved = Object.fromEntries([...RUN_ONCE, '_bail'].map((name) => [name, Reflect.get(root, name) as unknown]));
  const undo = [mute(process.stdout), mute(process.stderr), ...FAILURE_EVENTS.map(removeListeners)];
  try {
    for (const spec of specs) {
      listener.switchTo(spec);
      Object.assign(root, Object.fromEntries(RUN_ONCE.map((name) => [name, []])), { _bail: true });
      await loadAgain(mocha, spec);
      if (!(await passes(mocha))) return false;
    }
    return true;
  } catch {
    return false;
  } finally {
    Object.assign(root, saved);
    for (const each of undo) each();
  }
}

async function loadAgain(mocha: Mocha, spec: string): Promise<void> {
  const { suite } = mocha;
  suite.emit('pre-require', globalThis, spec, mocha);
  const isCommonJs =
    cached(spec) !== undefined && Reflect.get(Object(cached(spec)?.exports), Symbol.toStringTag) !== 'Module';
  uncache(spec, cached(spec));
  const exports: unknown = isCommonJs ? require(spec) : await import(`${pathToFileURL(spec).href}?again`);
  suite.emit('require', exports, spec, mocha);
  suite.emit('post-require', globalThis, spec, mocha);
}

function passes({ suite, options }: Mocha): Promise<boolean> {
  const runner = new (projectMocha().Mocha.Runner)(suite);
  if (options.grep) runner.grep(options.grep as RegExp, Boolean(options.invert));
  return new Promise((resolve) => {
    runner.run((failures) => {
      runner.dispose?.();
      resolve(failures === 0);
    });
    // mocha 5 would delete the functions of the root's hooks, which the next spec needs.
    runner.removeAllListeners('suite end');
  });
}

/** Returns a function that undoes it. */
function mute(stream: NodeJS.WriteStream): () => void {
  const { write } = stream;
  stream.write = (...args: unknown[]) => Reflect.apply(write, stream, ['', ...args.slice(1)]) as boolean;
  return () => (stream.write = write);
}

/** The first run's runner must not see the repeat's errors. Returns a function that puts the listeners back. */
function removeListeners(event: string): () => void {
  const emitter: NodeJS.EventEmitter = process;
  const listeners = emitter.rawListeners(event) as (() => void)[];
  emitter.removeAllListeners(event);
  return () => listeners.forEach((listener) => emitter.on(event, listener));
}
