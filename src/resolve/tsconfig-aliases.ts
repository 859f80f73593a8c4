/** `paths` and `baseUrl` of the nearest tsconfig.json or jsconfig.json, which loaders such as tsx honour. */
import { readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { memoize } from '../common/memoize';
import { kindOnDisk } from '../files/stamp';
import { resolution } from './resolution';

/** The absolute paths that a bare specifier may stand for, in the order that they are tried. */
export type Aliases = (specifier: string) => string[];

interface Config {
  extends?: string | string[];
  compilerOptions?: { baseUrl?: string; paths?: object };
}

interface Settings {
  baseUrl?: string;
  /** Without a `baseUrl`, they start from the file that has them. */
  paths?: { dir: string; patterns: [string, unknown][] };
}

const STRING_OR_COMMENT = /("(?:[^"\\]|\\.)*")|\/\/.*|\/\*[^]*?\*\//g;
const STRING_OR_LAST_COMMA = /("(?:[^"\\]|\\.)*")|,(?=\s*[\]}])/g;

/** The aliases that hold in each folder. It reads each configuration once, so take a new one after a change. */
export function aliasFinder(): (dir: string) => Aliases {
  const inFolder: (dir: string) => Aliases = memoize((dir: string): Aliases => {
    const file = ['tsconfig.json', 'jsconfig.json'].map((name) => join(dir, name)).find((path) => kindOnDisk(path));
    if (file === undefined) return dirname(dir) === dir ? () => [] : inFolder(dirname(dir));
    try {
      const settings = settingsIn(file, []);
      return (specifier) => pathsFor(settings, specifier);
    } catch {
      return () => []; // Its aliases then show as unresolved, and count as doubt.
    }
  });
  return inFolder;
}

function settingsIn(file: string, extenders: readonly string[]): Settings {
  if (extenders.includes(file)) return {};
  const dir = dirname(file);
  const text = readFileSync(file, 'utf8').trim().replace(STRING_OR_COMMENT, '$1').replace(STRING_OR_LAST_COMMA, '$1');
  const config = JSON.parse(text) as Config;
  const settings: Settings = {};
  for (const name of [config.extends ?? []].flat()) {
    const bases = [`${name}.json`, `${name}/tsconfig.json`, name].map((base) => resolution(dir, base).read());
    const base = bases.find((path) => path?.endsWith('.json'));
    if (base !== undefined) Object.assign(settings, settingsIn(base, [...extenders, file]));
  }
  const { baseUrl, paths } = config.compilerOptions ?? {};
  if (typeof baseUrl === 'string') settings.baseUrl = resolve(dir, baseUrl);
  if (paths) settings.paths = { dir, patterns: Object.entries(paths) };
  return settings;
}

function pathsFor({ baseUrl, paths }: Settings, specifier: string): string[] {
  const matches = (paths?.patterns ?? []).flatMap(([pattern, targets]) => {
    const [start = '', end] = pattern.split('*');
    if (end === undefined) return pattern === specifier ? { rank: Infinity, star: '', targets } : [];
    const rest = specifier.slice(start.length);
    const fits = specifier.startsWith(start) && rest.endsWith(end);
    return fits ? { rank: start.length, star: rest.slice(0, rest.length - end.length), targets } : [];
  });
  const [best] = matches.sort((a, b) => b.rank - a.rank);
  if (!best || !paths) return baseUrl === undefined ? [] : [resolve(baseUrl, specifier)];
  const filled = [best.targets].flat().map((target) => String(target).split('*').join(best.star));
  return filled.map((path) => resolve(baseUrl ?? paths.dir, path));
}
