/** Turns a `node`, `tsx`, `ts-node` or `babel-node` command into flags for Node, so that relmod can start it itself. */
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { isRecord, readJson } from '../../common/json';
import { nearestPackageJson } from '../../common/options';
import { takesNextWord } from './node-flags';
import type { SimpleCommand } from './shell-words';

export interface NodeArguments {
  /** Flags for Node itself. */
  flags: string[];
  entry: string;
  args: string[];
  /** The variables to add to the environment. */
  env: Record<string, string>;
}

/** With these, Node does something other than run the entry once. */
const OTHER_MODES = /^(-[epcihv]?|-pe|--(eval|print|check|interactive|help|version|run|test.*|watch.*))$/;
/** Node's flags that people give to babel-node and ts-node-dev. Any other may be one of the compiler's own. */
const COMMON_NODE_FLAGS =
  /^(-r|--(require|inspect.*|env-file.*|max[-_]old[-_]space[-_]size|trace-.*|no-warnings|enable-source-maps))$/;

/** A flag of a compiler's command, and the name of the option that it sets. */
type CompilerFlags = [flag: RegExp, option: string, takesValue?: boolean][];
type CompilerOptions = Record<string, string>;

interface Program {
  flags: CompilerFlags;
  /** Node's flags that the program also accepts. */
  nodeFlags: RegExp;
  /** The flags and variables that load the compiler, or nothing if that would not do what the program does. */
  load(options: CompilerOptions, entry: string, cwd: string): Pick<NodeArguments, 'flags' | 'env'> | undefined;
}

const PROGRAMS: Record<string, Program> = {
  node: { flags: [], nodeFlags: /^/, load: () => ({ flags: [], env: {} }) },
  tsx: {
    flags: [
      [/^--tsconfig$/, 'TSX_TSCONFIG_PATH', true],
      [/^--no-cache$/, 'TSX_DISABLE_CACHE'],
    ],
    nodeFlags: /^/,
    load: loadTsx,
  },
  'ts-node': {
    flags: [
      [/^(-T|--transpile-only|--transpileOnly)$/, 'transpileOnly'],
      [/^(--type-check|--typeCheck)$/, 'typeCheck'],
      [/^(--log-error|--logError)$/, 'logError'],
      [/^(--prefer-ts-exts|--preferTsExts)$/, 'preferTsExts'],
      [/^--files$/, 'files'],
      [/^--pretty$/, 'pretty'],
      [/^(-P|--project)$/, 'project', true],
      [/^(-O|--compiler-options|--compilerOptions)$/, 'compilerOptions', true],
    ],
    nodeFlags: COMMON_NODE_FLAGS,
    load: loadTsNode,
  },
  'babel-node': {
    flags: [
      [/^(-x|--extensions)$/, 'extensions', true],
      [/^(-b|--presets)$/, 'presets', true],
      [/^(-w|--plugins)$/, 'plugins', true],
      [/^(-i|--ignore)$/, 'ignore', true],
      [/^(-o|--only)$/, 'only', true],
      [/^--config-file$/, 'configFile', true],
      [/^--env-name$/, 'envName', true],
      [/^--root-mode$/, 'rootMode', true],
    ],
    nodeFlags: COMMON_NODE_FLAGS,
    load: loadBabel,
  },
};

/** Returns nothing for any other program, and for a use of these that only the program itself can handle. */
export function toNodeCommand({ program: name, args, env }: SimpleCommand, cwd: string): NodeArguments | undefined {
  const program = Object.hasOwn(PROGRAMS, name) ? PROGRAMS[name] : undefined;
  if (!program) return undefined;
  const rest = [...args];
  const flags: string[] = [];
  const options: CompilerOptions = {};
  while (rest[0]?.startsWith('-')) {
    const word = rest.shift() ?? '';
    if (word === '--') break;
    const [flag = word, inline] = word.split(/=(.*)/s);
    const [, option, takesValue] = program.flags.find(([pattern]) => pattern.test(flag)) ?? [];
    if (option) options[option] = takesValue ? (inline ?? rest.shift() ?? '') : 'true';
    else if (OTHER_MODES.test(flag) || !program.nodeFlags.test(flag)) return undefined;
    else flags.push(word, ...(takesNextWord(word) ? rest.splice(0, 1) : []));
  }
  const [entry, ...entryArgs] = rest;
  if (!entry) return undefined;
  // A word that is no file may be a subcommand, as in `tsx watch app.ts`.
  const path = resolve(cwd, entry);
  if (!/\.[cm]?[jt]sx?$/.test(entry) && !existsSync(path) && !findModule(path, cwd)) return undefined;
  const compiler = program.load(options, path, cwd);
  return compiler && { flags: [...compiler.flags, ...flags], entry, args: entryArgs, env: { ...env, ...compiler.env } };
}

function findModule(name: string, from: string): string | undefined {
  try {
    return createRequire(join(from, 'index.js')).resolve(name);
  } catch {
    return undefined;
  }
}

function readPackage(file: string | undefined): Record<string, unknown> {
  const json = file && readJson(file, 'RELMOD_BAD_PACKAGE');
  return isRecord(json) ? json : {};
}

function isEsModule(file: string): boolean {
  if (/\.[cm][jt]s$/.test(file)) return /\.m[jt]s$/.test(file);
  return readPackage(nearestPackageJson(dirname(file))).type === 'module';
}

function loadTsx(env: CompilerOptions, entry: string, cwd: string): ReturnType<Program['load']> {
  const major = parseInt(String(readPackage(findModule('tsx/package.json', cwd)).version));
  // With --import, Node loads even a CommonJS entry through `import`, and newer versions then never let go of it.
  return major >= 4 ? { flags: [isEsModule(entry) ? '--import' : '-r', 'tsx'], env } : undefined;
}

function loadTsNode(options: CompilerOptions, entry: string, cwd: string): ReturnType<Program['load']> {
  if (!findModule('ts-node/register', cwd) || isEsModule(entry)) return undefined;
  const { getTsconfig, parseTsconfig } = require('get-tsconfig') as typeof import('get-tsconfig');
  let project = options.project ?? process.env.TS_NODE_PROJECT;
  let inTsconfig: unknown;
  try {
    // The command looks for tsconfig.json from the script's folder, but `ts-node/register` from the working directory.
    const nearest = project ? undefined : getTsconfig(dirname(entry));
    if (nearest && resolve(dirname(nearest.path)) !== cwd) project = nearest.path;
    inTsconfig = Reflect.get((project ? parseTsconfig(resolve(cwd, project)) : nearest?.config) ?? {}, 'ts-node');
  } catch {
    return undefined; // ts-node reports a broken tsconfig.json itself.
  }
  // A flag wins over tsconfig.json, but the variable that stands for it would not.
  const configured = isRecord(inTsconfig) ? inTsconfig : {};
  const differs = (key: string): boolean => key in configured && String(configured[key]) !== options[key];
  if (configured.esm || Object.keys(options).some(differs)) return undefined;
  const variables = Object.entries({ ...options, ...(project && { project }) }).map(([key, value]) => [
    `TS_NODE_${key.replace(/[A-Z]/g, '_$&').toUpperCase()}`,
    value,
  ]);
  return { flags: ['-r', 'ts-node/register'], env: Object.fromEntries(variables) as Record<string, string> };
}

function loadBabel(given: CompilerOptions, _entry: string, cwd: string): ReturnType<Program['load']> {
  const manifest = findModule('@babel/node/package.json', cwd);
  if (!String(readPackage(manifest).version).startsWith('7.')) return undefined;
  const options = Object.entries(given).map(([key, value]) => [
    key,
    /^(configFile|envName|rootMode)$/.test(key) ? value : value.split(','),
  ]);
  const setUp = JSON.stringify({ manifest, options: Object.fromEntries(options) as unknown });
  return { flags: ['-r', require.resolve('./babel-preload')], env: { RELMOD_BABEL_NODE: setUp } };
}
