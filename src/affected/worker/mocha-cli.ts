/** Drives mocha's own command-line code, so that configuration and flags mean exactly what they do under `mocha`. */
import { flagValues, mochaInternal, mochaMajor, projectMocha } from './project-mocha';
import type { Suite } from './protocol';

/** Keyed by flag name, such as `watch-files`. */
type MochaOptions = Record<string, unknown> & { _: string[] };

type Collect = (query: object) => string[] | { files: string[] };
interface NodeFlags {
  isNodeFlag(name: string): boolean;
  impliesNoTimeouts(name: string): boolean;
  unparseNodeFlags(flags: object): string[];
}

/** Loads mocha and its command, which read nothing of the project's yet. */
export function loadMochaAhead(): void {
  try {
    if (mochaMajor() === 5) return;
    mochaInternal('cli/options');
    // Before version 9, the command has to be loaded after `runMocha` has replaced `loadOptions`.
    mochaInternal(mochaMajor() < 9 ? 'cli/run' : 'cli/cli');
  } catch {
    // The run reports the same error.
  }
}

export const toList = (value: unknown): string[] => (value ? [value].flat().map(String) : []);

/** Options that choose the spec files, or that change only how a run is shown. */
const NEUTRAL_OPTION =
  /^(_|spec|recursive|ignore|exclude|reporter.*|R|O|colou?rs?|c|C|diff|inline(-d|D)iffs|full(-t|T)race|slow|s|bail|b|w|watch.*)$/;

/** The flags and files that mocha has read. */
export interface Configuration {
  options: MochaOptions;
  nodeFlags: string[];
  /** mocha's own configuration files, and mocha 5's compilers. */
  settings: string[];
  findSpecs(): string[];
}

/** Gets the configuration before mocha acts on it. Returns the files to run, or `undefined` for those that it names. */
export type Choose = (configuration: Configuration) => string[] | undefined;

export function suiteOf({ options, nodeFlags, settings, findSpecs }: Configuration): Omit<Suite, 'env'> {
  // Skip built-in names: the `spec` reporter is not the project's `spec/` folder.
  const { Mocha, version } = projectMocha();
  const plugins = [options.reporter, options.ui]
    .flatMap(toList)
    .filter((name) => !(name in Mocha.reporters || name in Mocha.interfaces));
  const relevant = Object.keys(options).filter((name) => !NEUTRAL_OPTION.test(name));
  const values = relevant.sort().map((name) => [name, options[name]]);
  const withPatterns = (_key: string, value: unknown): unknown => (value instanceof RegExp ? String(value) : value);
  return {
    specs: [...new Set(findSpecs())],
    setup: [...toList(options.require), ...toList(options.file), ...settings, ...plugins],
    nodeFlags,
    fingerprint: JSON.stringify([process.version, version, nodeFlags, values], withPatterns),
    watch: Boolean(options.watch),
    watchFiles: toList(options['watch-files']),
    watchIgnore: toList(options['watch-ignore']),
  };
}

/** Runs the command of mocha 6 or later. */
export function runMocha(args: string[], choose: Choose): void {
  const loader = mochaInternal<{ loadOptions(args: string[]): MochaOptions }>('cli/options');
  const options = loader.loadOptions(args);
  const nodeFlags = takeNodeFlags(options);
  // mocha's parsed options leave out `--config` and `--package`, so read them from the arguments.
  const given = ['config', 'package', 'opts'].flatMap((name) => flagValues(name));
  const found = mochaInternal<{ findConfig(): string | undefined }>('cli/config').findConfig();
  const files = choose({
    options,
    nodeFlags,
    settings: [...given, ...toList(found)],
    findSpecs: () => collect(options),
  });

  // `ignore` has been applied, and could now match a folder above the project.
  const chosen = { ...options, watch: false, ...(files && { _: files, ignore: [], exclude: [] }) };
  // Before version 9, `main` takes no options, and loads them again.
  if (mochaMajor() < 9) loader.loadOptions = () => chosen;
  mochaInternal<{ main(args: string[], options: MochaOptions): void }>('cli/cli').main([], chosen);
}

/** Removes the options that are meant for Node, and returns them as flags. */
function takeNodeFlags(options: MochaOptions): string[] {
  const { isNodeFlag, impliesNoTimeouts, unparseNodeFlags } = mochaInternal<NodeFlags>('cli/node-flags');
  const forNode = Object.fromEntries(Object.entries(options).filter(([name]) => isNodeFlag(name)));
  const named = toList(options['node-option']);
  if ([...named, ...Object.keys(forNode)].some((name) => impliesNoTimeouts(name))) options.timeout = 0;
  for (const name of [...Object.keys(forNode), 'node-option']) delete options[name];
  return named.length > 0 ? named.map((flag) => `--${flag}`) : unparseNodeFlags(forNode);
}

/** The spec files, as mocha's own code finds them. */
function collect({ _: spec, ignore, extension, recursive, sort }: MochaOptions): string[] {
  if (!extension) return []; // A flag such as --list-reporters stops mocha from reading its configuration.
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
    return (Array.isArray(found) ? found : found.files).slice(1);
  } finally {
    console.warn = warn;
  }
}
