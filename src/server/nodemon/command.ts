/** Works out the command that nodemon would run. */
import { existsSync } from 'node:fs';
import { extname, resolve } from 'node:path';
import { isRecord, readManifest } from '../../common/json';
import { joinCommand } from '../command/shell-words';
import type { NodemonArgs, NodemonOptions } from './args';

export interface NodemonCommand {
  /** The command, as a shell gets it. */
  line: string;
  /** Set if nodemon would use `child_process.fork` and no shell. */
  fork?: { entry: string; args: string[] };
  /** The variables of the `env` option. */
  env: Record<string, string>;
  /** The extensions to watch. An empty list means all. */
  extensions: string[];
}

/** What to run. `args` lacks the script, which belongs at `position`. */
interface Target {
  exec?: NodemonOptions['exec'];
  script?: string;
  args: string[];
  position?: number;
}

/** Returns nothing if there is no script to run. */
export function findCommand(given: NodemonArgs, options: NodemonOptions): NodemonCommand | undefined {
  const { exec: namedExec, script, args, position = 0 } = findTarget(given, options);
  const scriptExt = extname(script ?? '').slice(1);
  const exec = namedExec || { ...defaultExecMap(), ...options.execMap }[scriptExt];
  const isCoffee = exec === undefined && scriptExt.includes('coffee');
  const ext = options.ext ?? defaultExtensions(scriptExt, isCoffee || exec === 'coffee');
  const extensions = ext.match(/[^,*\s.][^,*\s]*/g) ?? []; // From `js,pug`, or `*.js .pug`.
  const env = Object.fromEntries(Object.entries(options.env ?? {}).map(([name, value]) => [name, `${value}`]));

  const template = Array.isArray(exec) ? exec : [exec ?? 'node', ...(options.execArgs ?? [])];
  const values: Record<string, string | undefined> = { filename: script, pwd: given.cwd };
  const [program = 'node', ...execArgs] = template.map((word) =>
    word.replace(/{{(filename|pwd)}}/g, (placeholder, name: string) => values[name] ?? placeholder),
  );
  const nodeArgs = program === 'node' ? [options.nodeArgs ?? []].flat() : [];
  const [before, after] = [[...execArgs, ...nodeArgs, ...args.slice(0, position)], args.slice(position)];

  const hasPlaceholder = template.some((word) => word.includes('{{filename}}'));
  if (!script && !hasPlaceholder && program === 'node') return undefined;
  if (!script || hasPlaceholder) return { line: joinCommand(program, [...before, ...after]), env, extensions };

  const entry = withExtension(script, given.cwd, extensions[0]);
  // `coffee` takes Node's flags as one argument.
  const flags = isCoffee && before.length > 0 ? ['--nodejs', before.join(' ')] : before;
  const words = [...flags, entry, ...after];
  const line = joinCommand(isCoffee ? 'coffee' : program, words);
  const isForked = program === 'node' && !isCoffee && !options.spawn && !/^(-|inspect$)/.test(words[0] ?? '');
  return { line, fork: isForked ? { entry, args: words.slice(1) } : undefined, env, extensions };
}

/** With no script given, it tries `index.js`, the first argument with an extension added, `main` and the `start` script. */
function findTarget({ cwd, script, scriptPosition: position }: NodemonArgs, options: NodemonOptions): Target {
  const { exec, ext, args = [] } = options;
  if (script !== undefined) return { exec, script, args, position };
  const { main, scripts } = readManifest(cwd);
  // The arguments are then Node's, except for those after `--`.
  const afterFlags = position ?? args.length;
  const hasIndex = main === undefined && existsSync(resolve(cwd, 'index.js'));
  if (!exec && hasIndex) return { script: 'index.js', args, position: afterFlags };
  const completed = args[0] && withExtension(args[0], cwd, ext?.split(',')[0]);
  if (completed !== args[0]) return { exec, script: completed, args: args.slice(1), position };
  if (exec) return { exec, args };
  if (typeof main === 'string') return { script: main, args, position: afterFlags };
  const start = isRecord(scripts) ? scripts.start : undefined;
  return typeof start === 'string' && !start.split(' ').includes('nodemon') ? { exec: start, args } : { args };
}

function withExtension(script: string, cwd: string, extension = 'js'): string {
  const longer = `${script}.${extension}`;
  return !existsSync(resolve(cwd, script)) && existsSync(resolve(cwd, longer)) ? longer : script;
}

function defaultExecMap(): Record<string, string> {
  const hasLoader = /--(loader|import)\b/.test(process.env.NODE_OPTIONS ?? '');
  return { py: 'python', rb: 'ruby', ...(!hasLoader && { ts: 'ts-node' }) };
}

function defaultExtensions(scriptExt: string, isCoffee: boolean): string {
  const own = /^([cm]?js)?$/.test(scriptExt) ? 'js,mjs,cjs' : scriptExt;
  return `${own},json${isCoffee ? ',coffee,litcoffee' : ''}`;
}
