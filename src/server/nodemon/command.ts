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

/** The command's parts, in the order `exec execArgs args`, with `script` at `position` in `args`. */
interface Parts {
  exec: string | string[] | undefined;
  execArgs: string[];
  args: string[];
  script: string | undefined;
  position: number | undefined;
}

/** Returns nothing if there is no script to run. */
export function findCommand(given: NodemonArgs, options: NodemonOptions): NodemonCommand | undefined {
  const { cwd } = given;
  const parts: Parts = {
    exec: options.exec || undefined,
    execArgs: [...(options.execArgs ?? [])],
    args: [...(options.args ?? [])],
    script: given.script,
    position: given.scriptPosition,
  };
  const nodeArgs = [options.nodeArgs ?? []].flat();
  if (parts.script === undefined) findScript(parts, cwd, options.ext);
  const scriptExt = extname(parts.script ?? '').slice(1);
  parts.exec ??= { ...defaultExecMap(), ...options.execMap }[scriptExt];
  if (parts.exec === undefined && scriptExt.includes('coffee')) useCoffee(parts, nodeArgs);
  const extensions = (options.ext ?? defaultExtensions(scriptExt, parts.exec)).match(/[^,*\s.][^,*\s]*/g) ?? [];

  const template = Array.isArray(parts.exec) ? parts.exec : [parts.exec ?? 'node', ...parts.execArgs];
  const values: Record<string, string | undefined> = { filename: parts.script, pwd: cwd };
  const [program = 'node', ...leading] = template.map((word) =>
    word.replace(/{{(filename|pwd)}}/g, (all, name: string) => values[name] ?? all),
  );
  if (program === 'node') leading.push(...nodeArgs);
  const isPlaced = template.some((word) => word.includes('{{filename}}'));
  const script = parts.script && !isPlaced ? withExtension(parts.script, cwd, extensions[0]) : undefined;
  if (!script && !isPlaced && program === 'node') return undefined;

  const words = [...leading, ...(script ? parts.args.toSpliced(parts.position ?? 0, 0, script) : parts.args)];
  const isForked = program === 'node' && !options.spawn && !/^(-|inspect$)/.test(words[0] ?? '');
  return {
    line: joinCommand(program, words),
    fork: isForked && script ? { entry: script, args: words.slice(1) } : undefined,
    env: Object.fromEntries(Object.entries(options.env ?? {}).map(([name, value]) => [name, `${value}`])),
    extensions,
  };
}

/** Tries `index.js`, the first argument with an extension added, and `main` or the `start` script of package.json. */
function findScript(parts: Parts, cwd: string, ext: string | undefined): void {
  const { main, scripts } = readManifest(cwd);
  const [first] = parts.args;
  const completed = first && withExtension(first, cwd, ext?.split(',')[0]);
  if (parts.exec === undefined && main === undefined && existsSync(resolve(cwd, 'index.js'))) {
    parts.script = 'index.js';
    parts.execArgs.push(...parts.args.splice(0, parts.position ?? Infinity));
    parts.position = 0;
  } else if (completed !== first) {
    parts.script = completed;
    parts.args.shift();
  } else if (parts.exec !== undefined) {
    return;
  } else if (typeof main === 'string') {
    parts.script = main;
    parts.position ??= parts.args.length;
  } else if (isRecord(scripts) && typeof scripts.start === 'string' && !scripts.start.split(' ').includes('nodemon')) {
    parts.exec = scripts.start;
  }
}

function withExtension(script: string, cwd: string, extension = 'js'): string {
  const longer = `${script}.${extension}`;
  return !existsSync(resolve(cwd, script)) && existsSync(resolve(cwd, longer)) ? longer : script;
}

function defaultExecMap(): Record<string, string> {
  const hasLoader = /--(loader|import)\b/.test(process.env.NODE_OPTIONS ?? '');
  return { py: 'python', rb: 'ruby', ...(!hasLoader && { ts: 'ts-node' }) };
}

/** The flags before the script are Node's, and `coffee` takes those as one argument. */
function useCoffee(parts: Parts, nodeArgs: string[]): void {
  const flags = [...parts.execArgs, ...nodeArgs, ...parts.args.splice(0, parts.position ?? 0)];
  Object.assign(parts, { exec: 'coffee', position: 0, execArgs: flags.length ? ['--nodejs', flags.join(' ')] : [] });
}

function defaultExtensions(scriptExt: string, exec: Parts['exec']): string {
  const own = /^([cm]?js)?$/.test(scriptExt) ? 'js,mjs,cjs' : scriptExt;
  return `${own},json${exec === 'coffee' ? ',coffee,litcoffee' : ''}`;
}
