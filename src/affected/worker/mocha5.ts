/** Drives mocha 5, whose command is one script with no functions to call. */
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { patch } from '../../effects/patch';
import { cached, uncache } from '../../loader/cache';
import type { Suite } from './protocol';
import { type MochaCommand, fingerprintOptions, flagValues, projectMocha, toList } from './mocha-cli';

/** The parts of `commander` that mocha's script fills in. */
interface Program {
  args: string[];
  watch?: boolean;
  sort?: boolean;
  bail?: boolean;
  recursive?: boolean;
  reporter: string;
  ui: string;
  file: string[];
  exclude?: string[];
  compilers: string[];
  options: { attributeName(): string }[];
  on(event: string, listener: (value: string) => void): void;
}

const NODE_FLAG =
  /^--(inspect|expose-gc|gc-global|es_staging|no-deprecation|no-warnings|prof$|log-timer-events|throw-deprecation|use_strict|allow-natives-syntax|perf-basic-prof|napi-modules|harmony|trace|icu-data-dir|max-old-space-size|preserve-symlinks)/;

export class Mocha5Command implements MochaCommand {
  private readonly script = join(projectMocha().dir, 'bin', '_mocha');
  private readonly load = createRequire(this.script);
  private readonly optsFile: string;
  private readonly nodeFlags: string[];
  private readonly requires: string[] = [];
  private program!: Program;

  constructor(args: string[]) {
    this.optsFile = flagValues(args, 'opts')[0] ?? 'test/mocha.opts';
    (this.load('./options') as () => void)(); // Adds the flags in mocha.opts to `process.argv`.
    const all = process.argv.splice(2).map((arg) => (arg === '-gc' ? '--expose-gc' : arg));
    this.nodeFlags = all.filter((arg) => NODE_FLAG.test(arg));
    process.argv.push(...all.filter((arg) => !NODE_FLAG.test(arg)));
    if (this.nodeFlags.some((flag) => flag.startsWith('--inspect'))) process.argv.push('--no-timeouts');

    const stop = new Error('The flags have been parsed.');
    try {
      this.runScript((program, parse) => {
        program.on('option:require', (name) => this.requires.push(name));
        parse();
        this.program = program;
        throw stop;
      });
    } catch (error) {
      if (error !== stop) throw error;
    }
  }

  describe(): Suite {
    const { program, nodeFlags, requires } = this;
    const { reporters, interfaces } = projectMocha().Mocha;
    const compilers = program.compilers.map((entry) => entry.slice(entry.indexOf(':') + 1));
    const plugins = [program.reporter, program.ui].filter((name) => !(name in reporters || name in interfaces));
    const names = program.options.map((option) => option.attributeName());
    const values = names.map((name) => [name, Reflect.get(program, name) as unknown]);
    return {
      specs: this.collect(),
      setup: [...compilers, ...requires, ...program.file, this.optsFile, ...plugins],
      nodeFlags,
      fingerprint: fingerprintOptions({ ...Object.fromEntries(values), require: requires, nodeFlags }),
      watch: Boolean(program.watch),
      bail: Boolean(program.bail),
      watchFiles: [],
      watchIgnore: [],
    };
  }

  start(files?: string[]): void {
    this.runScript((program, parse) => {
      parse();
      program.watch = false;
      program.args = files ?? program.args;
    });
  }

  private runScript(aroundParse: (program: Program, parse: () => void) => void): void {
    for (const file of [this.script, this.load.resolve('commander')]) uncache(file, cached(file));
    const program = this.load('commander') as Program;
    patch(program, 'parse', (parse) => aroundParse(program, parse));
    this.load(this.script);
  }

  private collect(): string[] {
    const { args, compilers, recursive, exclude = [], sort } = this.program;
    const { lookupFiles } = this.load('../lib/utils') as { lookupFiles(...args: unknown[]): string | string[] };
    const matches = this.load('minimatch') as (file: string, pattern: string) => boolean;
    const extensions = ['js', ...compilers.map((entry) => entry.slice(0, entry.indexOf(':')))];
    const found = (args.length > 0 ? args : ['test']).flatMap((pattern) => {
      try {
        return toList(lookupFiles(pattern, extensions, recursive));
      } catch {
        return []; // Nothing matches.
      }
    });
    const files = found
      .filter((file) => !exclude.some((pattern) => matches(file, pattern)))
      .map((file) => resolve(file));
    return [...new Set(sort ? files.sort() : files)];
  }
}
