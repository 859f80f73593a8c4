/** Drives mocha 5, whose command is one script with no functions to call. It is held just after it has parsed its flags. */
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { patch } from '../../effects/patch';
import { type Choose, toList } from './mocha-cli';
import { optsFile } from './project-mocha';

/** The parts of `commander` that mocha's script fills in. */
interface Program {
  args: string[];
  watch?: boolean;
  sort?: boolean;
  recursive?: boolean;
  exclude?: string[];
  /** Such as `ts:ts-node/register`. */
  compilers: string[];
  options: { attributeName(): string }[];
  on(event: string, listener: (value: string) => void): void;
}

const NODE_FLAG =
  /^--(inspect|expose-gc|gc-global|es_staging|no-deprecation|no-warnings|prof$|log-timer-events|throw-deprecation|use_strict|allow-natives-syntax|perf-basic-prof|napi-modules|harmony|trace|icu-data-dir|max-old-space-size|preserve-symlinks)/;

export function runMocha5(script: string, choose: Choose): void {
  const load = createRequire(script);
  const settings = [optsFile()];
  (load('./options') as () => void)(); // Adds the flags in mocha.opts to `process.argv`.
  const all = process.argv.splice(2).map((arg) => (arg === '-gc' ? '--expose-gc' : arg));
  const nodeFlags = all.filter((arg) => NODE_FLAG.test(arg));
  process.argv.push(...all.filter((arg) => !NODE_FLAG.test(arg)));
  if (nodeFlags.some((flag) => flag.startsWith('--inspect'))) process.argv.push('--no-timeouts');

  const program = load('commander') as Program;
  const required: string[] = [];
  program.on('option:require', (name) => required.push(name));
  const { parse } = program as Program & { parse: unknown };
  patch(program, 'parse', (proceed) => {
    // The project's own code may use the same `commander`.
    Object.assign(program, { parse });
    proceed();
    const names = program.options.map((option) => option.attributeName());
    const values = Object.fromEntries(names.map((name) => [name, Reflect.get(program, name) as unknown]));
    const options = { ...values, require: required, _: program.args };
    settings.push(...program.compilers.map((entry) => entry.replace(/^.*?:/, '')));
    const files = choose({ options, nodeFlags, settings, findSpecs: () => collect(program, load) });
    Object.assign(program, { watch: false }, files && { args: files, exclude: [] });
  });
  load(script);
}

function collect({ args, compilers, recursive, exclude = [], sort }: Program, load: NodeJS.Require): string[] {
  const { lookupFiles } = load('../lib/utils') as { lookupFiles(...args: unknown[]): string | string[] };
  const matches = load('minimatch') as (file: string, pattern: string) => boolean;
  const extensions = ['js', ...compilers.map((entry) => entry.replace(/:.*/, ''))];
  const found = (args.length > 0 ? args : ['test']).flatMap((pattern) => {
    try {
      return toList(lookupFiles(pattern, extensions, recursive));
    } catch {
      return []; // Nothing matches.
    }
  });
  const files = found.filter((file) => !exclude.some((pattern) => matches(file, pattern))).map((file) => resolve(file));
  return sort ? files.sort() : files;
}
