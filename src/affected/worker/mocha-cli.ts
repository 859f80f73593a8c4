/** The parts of mocha's own command that we drive, so that its configuration and flags mean just what they mean to it. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { findMocha } from '../../testing/mocha';
import type { Suite } from '../protocol';

/** By their names on the command line. */
export type MochaOptions = Record<string, unknown> & { _: string[] };

type Collected = string[] | { files: string[] };
interface NodeFlags {
  isNodeFlag(name: string): boolean;
  impliesNoTimeouts(name: string): boolean;
  unparseNodeFlags(flags: object): string[];
}

export const { Mocha, dir: mochaDir } = findMocha(process.cwd());

/** One of mocha's files. Their extensions differ between its versions. */
export function part<Exports>(name: string): Exports {
  const path = join(mochaDir, 'lib', name);
  return require(existsSync(`${path}.cjs`) ? `${path}.cjs` : `${path}.js`) as Exports;
}

export const list = (value: unknown): string[] => (value ? [value].flat().map(String) : []);

export class MochaCommand {
  private readonly options: MochaOptions;
  private readonly nodeFlags: string[];
  private readonly settings: string[];

  constructor(args: string[]) {
    const options = (this.options = part<{ loadOptions(args: string[]): MochaOptions }>('cli/options').loadOptions(
      args,
    ));
    const { isNodeFlag, impliesNoTimeouts, unparseNodeFlags } = part<NodeFlags>('cli/node-flags');
    const forNode = Object.entries(options).filter(([name]) => isNodeFlag(name));
    const named = list(options['node-option']);
    this.nodeFlags =
      named.length > 0 ? named.map((flag) => `--${flag}`) : unparseNodeFlags(Object.fromEntries(forNode));
    if ([...named, ...forNode.map(([name]) => name)].some((name) => impliesNoTimeouts(name))) options.timeout = 0;
    for (const [name] of [...forNode, ['node-option']]) delete options[name as string];

    // Once it has read them, mocha forgets which files these flags named.
    const given = args.flatMap((arg, index) =>
      /^--(config|package)$/.test(arg) ? list(args[index + 1]) : list(/^--(?:config|package)=(.+)/.exec(arg)?.[1]),
    );
    const found = part<{ findConfig(): string | undefined }>('cli/config').findConfig();
    // The reporter called `spec` is not the project's folder of that name.
    const plugins = [...list(options.reporter), ...list(options.ui)].filter(
      (name) => !(name in Mocha.reporters || name in Mocha.interfaces),
    );
    this.settings = [...given, ...list(found), ...plugins];
  }

  describe(): Suite {
    const { options, settings, nodeFlags } = this;
    return {
      specs: this.collect(),
      setup: [...list(options.require), ...list(options.file)],
      settings,
      nodeFlags,
      watch: Boolean(options.watch),
      sort: Boolean(options.sort),
      parallel: Boolean(options.parallel),
      watchFiles: list(options['watch-files']),
      watchIgnore: list(options['watch-ignore']),
    };
  }

  /** Hands over to mocha, for `files` or else for all that its configuration names. */
  start(files?: string[]): void {
    const options = { ...this.options, _: files ?? this.options._ };
    part<{ main(args: string[], options: MochaOptions): void }>('cli/cli').main([], options);
  }

  private collect(): string[] {
    const { _: spec, ignore, extension, recursive, sort } = this.options;
    if (!extension) return []; // A flag such as --list-reporters stops mocha from reading its configuration.
    const collectFiles = part<(query: object) => Collected>('cli/collect-files');
    const { warn } = console;
    console.warn = () => {}; // Of a pattern that matches nothing, at every save.
    try {
      // With no file at all it would end the process, so it is given one, which it puts first.
      const query = {
        spec: spec.length > 0 ? list(spec) : ['test'],
        ignore: list(ignore),
        extension: list(extension),
        recursive,
        sort,
      };
      const found = collectFiles({ ...query, file: [__filename] });
      return [...new Set((Array.isArray(found) ? found : found.files).slice(1))];
    } finally {
      console.warn = warn;
    }
  }
}
