/** Turns a `node`, `tsx`, `ts-node` or `babel-node` command into flags for Node, so that relmod can start it itself. */
import { existsSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { isRecord, readManifest } from '../../common/json';
import { splitFlags } from '../../common/node-flags';
import { CODE_FILE } from '../../common/paths';
import { tryResolve } from '../../loader/detached-module';
import { packageTypeOf } from '../../resolve/package-type';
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

/** Some of a program's flags: those that stand alone, and those that take a value. */
interface FlagNames {
  switches?: RegExp;
  withValue?: RegExp;
}

/** A program's own flags, under their long names in camel case. `--transpile-only` gives `{ transpileOnly: 'true' }`. */
type CompilerOptions = Record<string, string>;
type Loader = Pick<NodeArguments, 'flags' | 'env'>;

interface Program extends FlagNames {
  shortNames?: Record<string, string>;
  /** Set if the program accepts only some of Node's flags. */
  nodeFlags?: RegExp;
  /** The flags and variables that load the compiler, or nothing if that would not do what the program does. */
  load(options: CompilerOptions, cwd: string, entry: string): Loader | undefined;
}

const PROGRAMS: Record<string, Program> = {
  node: { load: () => ({ flags: [], env: {} }) },
  tsx: { switches: /^--no-cache$/, withValue: /^--tsconfig$/, load: loadTsx },
  'ts-node': {
    switches:
      /^(-T|--(transpile-only|transpileOnly|type-check|typeCheck|log-error|logError|prefer-ts-exts|preferTsExts|files|pretty))$/,
    withValue: /^(-[PO]|--(project|compiler-options|compilerOptions))$/,
    shortNames: { '-T': 'transpileOnly', '-P': 'project', '-O': 'compilerOptions' },
    nodeFlags: COMMON_NODE_FLAGS,
    load: loadTsNode,
  },
  'babel-node': {
    withValue: /^(-[xbwio]|--(extensions|presets|plugins|ignore|only|config-file|env-name|root-mode))$/,
    shortNames: { '-x': 'extensions', '-b': 'presets', '-w': 'plugins', '-i': 'ignore', '-o': 'only' },
    nodeFlags: COMMON_NODE_FLAGS,
    load: loadBabel,
  },
};

// The flags that concern only the watching, in `node --watch`, `tsx watch` and `ts-node-dev`.
const NODE_WATCH: FlagNames = { switches: /^--watch(-preserve-output)?$/, withValue: /^--watch-(path|kill-signal)$/ };
const TSX_WATCH: FlagNames = { switches: /^--(no-)?clear-screen$/, withValue: /^--(include|exclude|ignore)$/ };
const TS_NODE_DEV: FlagNames = {
  switches: /^--(no-)?(respawn|notify|clear|cls|exit-child|tree-kill|poll|rs|quiet|debug|dedupe|deps|all-deps)$/,
  withValue: /^--(watch|ignore-watch|interval|debounce|cache-directory)$/,
};

/** As `toNodeCommand`, for the command that `node --watch`, `tsx watch` or `ts-node-dev` would run at each save. */
export function withoutWatcher(command: SimpleCommand, cwd: string): NodeArguments | undefined {
  const { program, args } = command;
  if (program === 'tsx' && args[0] === 'watch')
    return toNodeCommand({ ...command, args: args.slice(1) }, cwd, TSX_WATCH);
  if (/^(ts-node-dev|tsnd)$/.test(program)) return toNodeCommand({ ...command, program: 'ts-node' }, cwd, TS_NODE_DEV);
  return toNodeCommand(command, cwd, NODE_WATCH);
}

/** Returns nothing for any other program, and for a use of these that only the program itself can handle. */
export function toNodeCommand(command: SimpleCommand, cwd: string, dropped: FlagNames = {}): NodeArguments | undefined {
  const program = Object.hasOwn(PROGRAMS, command.program) ? PROGRAMS[command.program] : undefined;
  if (!program) return undefined;
  const { flags, rest } = splitFlags(command.args, program.withValue, dropped.withValue);
  const forNode: string[] = [];
  const options: CompilerOptions = {};
  for (const { name, value = 'true', words } of flags) {
    const isAmong = ({ switches, withValue }: FlagNames): unknown => switches?.test(name) || withValue?.test(name);
    if (isAmong(dropped)) continue;
    if (isAmong(program)) options[program.shortNames?.[name] ?? camelCase(name.slice(2))] = value;
    else if (OTHER_MODES.test(name) || program.nodeFlags?.test(name) === false) return undefined;
    else forNode.push(...words);
  }
  const [entry, ...args] = rest;
  if (!entry) return undefined;
  // Only a shell can expand a glob. One that was given to a watcher is gone by now.
  if (command.hasGlob && /[*?]/.test([...forNode, ...Object.values(options), ...rest].join())) return undefined;
  // A word that is no file may be a subcommand, as in `tsx watch app.ts`.
  const path = resolve(cwd, entry);
  if (!CODE_FILE.test(entry) && !existsSync(path) && !findModule(path, cwd)) return undefined;
  const loader = program.load(options, cwd, path);
  return loader && { flags: [...loader.flags, ...forNode], entry, args, env: { ...command.env, ...loader.env } };
}

const camelCase = (name: string): string => name.replace(/-(.)/g, (_dash, letter: string) => letter.toUpperCase());

const findModule = (name: string, from: string): string | undefined => tryResolve(name, join(from, 'index.js'));

/** The major version of an installed package, or `NaN` if there is none. */
function majorVersion(name: string, cwd: string): number {
  const manifest = findModule(`${name}/package.json`, cwd);
  return manifest ? parseInt(String(readManifest(dirname(manifest)).version)) : NaN;
}

function isEsModule(file: string): boolean {
  if (/\.[cm][jt]s$/.test(file)) return /\.m[jt]s$/.test(file);
  return packageTypeOf(file).readFresh() === 'module';
}

function loadTsx({ tsconfig, noCache }: CompilerOptions, cwd: string, entry: string): Loader | undefined {
  const env = { ...(tsconfig && { TSX_TSCONFIG_PATH: tsconfig }), ...(noCache && { TSX_DISABLE_CACHE: noCache }) };
  // Only the command itself takes `a.js` to mean `a.ts`.
  if (/\.[cm]?js$/.test(entry) && !existsSync(entry)) return undefined;
  // With --import, Node loads even a CommonJS entry through `import`, and newer versions then never let go of it.
  return majorVersion('tsx', cwd) >= 4 ? { flags: [isEsModule(entry) ? '--import' : '-r', 'tsx'], env } : undefined;
}

/** `ts-node/register` takes the command's options as variables, such as `TS_NODE_TRANSPILE_ONLY`. */
function loadTsNode(options: CompilerOptions, cwd: string, entry: string): Loader | undefined {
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

/** `babel-preload.ts` reads the options from a variable. All but three of them are lists. */
function loadBabel(given: CompilerOptions, cwd: string): Loader | undefined {
  if (majorVersion('@babel/node', cwd) !== 7) return undefined;
  const manifest = findModule('@babel/node/package.json', cwd);
  const options = Object.entries(given).map(([key, value]) => [
    key,
    /^(configFile|envName|rootMode)$/.test(key) ? value : value.split(','),
  ]);
  const setUp = JSON.stringify({ manifest, options: Object.fromEntries(options) as unknown });
  return { flags: ['-r', require.resolve('./babel-preload')], env: { RELMOD_BABEL_NODE: setUp } };
}
