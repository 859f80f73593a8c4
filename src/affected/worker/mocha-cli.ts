/** Drives mocha's own command-line code, so that configuration and flags mean exactly what they do under `mocha`. */
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { RelmodError } from '../../common/errors';
import { findMocha } from '../../testing/mocha';
import type { Suite } from './protocol';

/** Keyed by flag name, such as `watch-files`. */
type MochaOptions = Record<string, unknown> & { _: string[] };

type Collected = string[] | { files: string[] };
interface NodeFlags {
  isNodeFlag(name: string): boolean;
  impliesNoTimeouts(name: string): boolean;
  unparseNodeFlags(flags: object): string[];
}

let located: ReturnType<typeof findMocha> | undefined;

/** The project's mocha, loaded on first use. */
export const projectMocha = (): ReturnType<typeof findMocha> => (located ??= findUsableMocha());

/** relmod's own mocha would leave out the options in `mocha.opts`, and so perhaps some of the specs. */
function findUsableMocha(): ReturnType<typeof findMocha> {
  const found = findMocha(process.cwd());
  const [optsFile = 'test/mocha.opts'] = flagValues(process.argv, 'opts');
  if (existsSync(optsFile) && found.dir !== installedMocha()) {
    const advice = 'Install mocha 5, 6 or 7, or move the options to .mocharc.json.';
    throw new RelmodError(
      'RELMOD_UNSUPPORTED',
      `relmod's own mocha ${found.version} cannot read ${optsFile}. ${advice}`,
    );
  }
  return found;
}

function installedMocha(): string | undefined {
  try {
    return dirname(createRequire(resolve('package.json')).resolve('mocha/package.json'));
  } catch {
    return undefined;
  }
}

export const mochaMajor = (): number => parseInt(projectMocha().version, 10);

/** Requires a file from mocha's `lib/`. The extension depends on mocha's version. */
function mochaInternal<Exports>(name: string): Exports {
  const path = join(projectMocha().dir, 'lib', name);
  return require(existsSync(`${path}.cjs`) ? `${path}.cjs` : `${path}.js`) as Exports;
}

/** Loads mocha and its command, which read nothing of the project's yet. */
export function loadMochaAhead(): void {
  try {
    const major = mochaMajor();
    // Before version 9, the command has to be loaded after `ModernCommand` has replaced `loadOptions`.
    if (major > 5) for (const name of ['cli/options', major < 9 ? 'cli/run' : 'cli/cli']) mochaInternal(name);
  } catch {
    // The run reports the same error.
  }
}

export const toList = (value: unknown): string[] => (value ? [value].flat().map(String) : []);

/** The values of `--name value` and `--name=value`. */
export function flagValues(args: readonly string[], name: string): string[] {
  return args.flatMap((arg, index) => {
    if (arg === `--${name}`) return toList(args[index + 1]);
    return arg.startsWith(`--${name}=`) ? arg.slice(name.length + 3) : [];
  });
}

/** Options that choose the spec files, or that change only how a run is shown. */
const NEUTRAL_OPTION =
  /^(_|spec|recursive|ignore|exclude|reporter.*|R|O|colou?rs?|c|C|diff|inline-?diffs|full-?trace|slow|s|bail|b|w|watch.*)$/i;

export function fingerprintOptions(options: Record<string, unknown>): string {
  const relevant = Object.keys(options).filter((name) => !NEUTRAL_OPTION.test(name));
  const describe = (_key: string, value: unknown): unknown => (value instanceof RegExp ? String(value) : value);
  return JSON.stringify([projectMocha().version, relevant.sort().map((name) => [name, options[name]])], describe);
}

export interface MochaCommand {
  describe(): Suite;
  /** Starts mocha's command on `files`, or on all the specs that its configuration names. */
  start(files?: string[]): void;
}

/** The command of mocha 6 and later. */
export class ModernCommand implements MochaCommand {
  private readonly options: MochaOptions;
  private readonly nodeFlags: string[];
  private readonly settings: string[];
  private starting: MochaOptions | undefined;

  constructor(args: string[]) {
    const loader = mochaInternal<{ loadOptions(args: string[]): MochaOptions | undefined }>('cli/options');
    const options = (this.options = loader.loadOptions(args) as MochaOptions);
    // Before version 9, `main` takes no options, and loads them again.
    if (mochaMajor() < 9) loader.loadOptions = () => this.starting;
    const { isNodeFlag, impliesNoTimeouts, unparseNodeFlags } = mochaInternal<NodeFlags>('cli/node-flags');
    const forNode = Object.entries(options).filter(([name]) => isNodeFlag(name));
    const named = toList(options['node-option']);
    this.nodeFlags =
      named.length > 0 ? named.map((flag) => `--${flag}`) : unparseNodeFlags(Object.fromEntries(forNode));
    if ([...named, ...forNode.map(([name]) => name)].some((name) => impliesNoTimeouts(name))) options.timeout = 0;
    for (const [name] of [...forNode, ['node-option']]) delete options[name as string];

    // mocha's parsed options leave out `--config` and `--package`, so read them from the arguments.
    const given = ['config', 'package', 'opts'].flatMap((name) => flagValues(args, name));
    const found = mochaInternal<{ findConfig(): string | undefined }>('cli/config').findConfig();
    // Skip built-in names: the `spec` reporter is not the project's `spec/` folder.
    const { reporters, interfaces } = projectMocha().Mocha;
    const plugins = [options.reporter, options.ui]
      .flatMap(toList)
      .filter((name) => !(name in reporters || name in interfaces));
    this.settings = [...given, ...toList(found), ...plugins];
  }

  describe(): Suite {
    const { options, settings, nodeFlags } = this;
    return {
      specs: this.collect(),
      setup: [...toList(options.require), ...toList(options.file), ...settings],
      nodeFlags,
      fingerprint: fingerprintOptions({ ...options, nodeFlags }),
      watch: Boolean(options.watch),
      bail: Boolean(options.bail),
      watchFiles: toList(options['watch-files']),
      watchIgnore: toList(options['watch-ignore']),
    };
  }

  start(files?: string[]): void {
    const options = (this.starting = { ...this.options, watch: false, _: files ?? this.options._ });
    mochaInternal<{ main(args: string[], options: MochaOptions): void }>('cli/cli').main([], options);
  }

  private collect(): string[] {
    const { _: spec, ignore, extension, recursive, sort } = this.options;
    if (!extension) return []; // A flag such as --list-reporters stops mocha from reading its configuration.
    type Collect = (query: object) => Collected;
    // mocha 6.2 gave this function a file of its own.
    const older = mochaMajor() === 6 && mochaInternal<{ handleFiles?: Collect }>('cli/run-helpers').handleFiles;
    const collectFiles = older || mochaInternal<Collect>('cli/collect-files');
    const { warn } = console;
    console.warn = () => {}; // mocha would warn at every save about a pattern that matches nothing.
    try {
      // mocha exits the process if it finds no file, so pass a dummy file. It comes first in the result.
      const patterns = spec.length > 0 ? toList(spec) : ['test'];
      const query = { spec: patterns, ignore: toList(ignore), extension: toList(extension), recursive, sort };
      const found = collectFiles({ ...query, file: [__filename] });
      return [...new Set((Array.isArray(found) ? found : found.files).slice(1))];
    } finally {
      console.warn = warn;
    }
  }
}
