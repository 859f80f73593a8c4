/** Drives mocha's own command-line code, so that configuration and flags mean exactly what they do under `mocha`. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { findMocha } from '../../testing/mocha';
import type { Suite } from '../protocol';

/** Keyed by flag name, such as `watch-files`. */
export type MochaOptions = Record<string, unknown> & { _: string[] };

type Collected = string[] | { files: string[] };
interface NodeFlags {
  isNodeFlag(name: string): boolean;
  impliesNoTimeouts(name: string): boolean;
  unparseNodeFlags(flags: object): string[];
}

let located: ReturnType<typeof findMocha> | undefined;

/** The project's mocha, loaded on first use. */
export const projectMocha = (): ReturnType<typeof findMocha> => (located ??= findMocha(process.cwd()));

/** Requires a file from mocha's `lib/`. The extension depends on mocha's version. */
export function mochaInternal<Exports>(name: string): Exports {
  const path = join(projectMocha().dir, 'lib', name);
  return require(existsSync(`${path}.cjs`) ? `${path}.cjs` : `${path}.js`) as Exports;
}

export const toList = (value: unknown): string[] => (value ? [value].flat().map(String) : []);

export class MochaCommand {
  private readonly options: MochaOptions;
  private readonly nodeFlags: string[];
  private readonly settings: string[];

  constructor(args: string[]) {
    const { loadOptions } = mochaInternal<{ loadOptions(args: string[]): MochaOptions }>('cli/options');
    const options = (this.options = loadOptions(args));
    const { isNodeFlag, impliesNoTimeouts, unparseNodeFlags } = mochaInternal<NodeFlags>('cli/node-flags');
    const forNode = Object.entries(options).filter(([name]) => isNodeFlag(name));
    const named = toList(options['node-option']);
    this.nodeFlags =
      named.length > 0 ? named.map((flag) => `--${flag}`) : unparseNodeFlags(Object.fromEntries(forNode));
    if ([...named, ...forNode.map(([name]) => name)].some((name) => impliesNoTimeouts(name))) options.timeout = 0;
    for (const [name] of [...forNode, ['node-option']]) delete options[name as string];

    // mocha's parsed options leave out `--config` and `--package`, so read them from the arguments.
    const given = args.flatMap((arg, index) =>
      /^--(config|package)$/.test(arg) ? toList(args[index + 1]) : toList(/^--(?:config|package)=(.+)/.exec(arg)?.[1]),
    );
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
      setup: [...toList(options.require), ...toList(options.file)],
      settings,
      nodeFlags,
      watch: Boolean(options.watch),
      sort: Boolean(options.sort),
      parallel: Boolean(options.parallel),
      watchFiles: toList(options['watch-files']),
      watchIgnore: toList(options['watch-ignore']),
    };
  }

  /** Starts mocha's command on `files`, or on all the specs that its configuration names. */
  start(files?: string[]): void {
    const options = { ...this.options, _: files ?? this.options._ };
    mochaInternal<{ main(args: string[], options: MochaOptions): void }>('cli/cli').main([], options);
  }

  private collect(): string[] {
    const { _: spec, ignore, extension, recursive, sort } = this.options;
    if (!extension) return []; // A flag such as --list-reporters stops mocha from reading its configuration.
    const collectFiles = mochaInternal<(query: object) => Collected>('cli/collect-files');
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
