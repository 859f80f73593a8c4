/**
 * Generates the declaration file for `relmod types`. The file refers to each module with `typeof import(…)`, so no
 * types are copied.
 */
import { dirname, extname, join, resolve } from 'node:path';
import { unreadable } from '../common/errors';
import { displayPath, log, pluralize } from '../common/messages';
import type { Entry } from '../files/lookup';
import { folderStamp, readSource } from '../files/stamp';
import { entryNames, lookups } from '../handles/entries';
import { packageTypeOf } from '../resolve/package-type';
import { printable } from './draw';
import { entriesByEnding, posixRelative, projectPaths, readEntry, siteEntries } from './project';

export const HEADER = '// Written by `relmod types`. Run it again when modules are added, moved or deleted.';

const PRELUDE = `${HEADER}
/* eslint-disable */
import type { Live, Target } from 'relmod';

interface Paths {
  [path: \`\${'' | '.' | '..' | '~'}/\${string}\`]: Live;
}
type Indexed<Index, Entries> = Index extends object ? Index & Omit<Entries, keyof Index> : Index;
type Json<Module> = Module extends { default: infer Value } ? Value : Module;
`;

/** A site name can point at a very large tree, such as the home folder. Folders past this number are untyped. */
const MAX_SITE_FOLDERS = 200;

/** Quotes `text` for TypeScript, which rejects the U+2028 and U+2029 that `JSON.stringify` leaves as they are. */
const literal = (text: string): string => printable(JSON.stringify(text));

/** The modules and folders that have a type so far. */
interface Typed {
  outDir: string;
  /** The parts of the file's text. */
  blocks: string[];
  modules: Set<string>;
  /** Maps the real path of each folder to the name of its interface. */
  folders: Map<string, string>;
}

/**
 * Generates the content of the file `out`, which types a folder, everything inside it, and the names in `sites`. `root`
 * is the folder's real path, and `givenPath` is its path before links were resolved.
 */
export function declarations(
  root: string,
  givenPath: string,
  out: string,
  sites: Record<string, string>,
): { text: string; summary: string } {
  if (folderStamp(root).read() === undefined) throw unreadable(root, folderStamp(root).error);
  const typed: Typed = { outDir: dirname(out), blocks: [PRELUDE], modules: new Set(), folders: new Map() };
  addFolders(typed, root, Infinity);
  let summary = `${pluralize(typed.modules.size, 'module')} in ${displayPath(givenPath)}`;

  // What `at` can be given: each path in the folder, from the working directory, with and without `./`.
  const paths = projectPaths([givenPath]);
  if (givenPath === process.cwd()) for (const path of ['.', './']) paths.set(path, { kind: 'folder', path: root });
  for (const [path, entry] of [...paths]) if (!/^\.\.?(\/|$)/.test(path)) paths.set(`./${path}`, entry);
  const parents = [...paths.keys()].map((path) => [path, readEntry(lookups.folder(dirname(resolve(path))))] as const);
  const project = projectPaths([givenPath, process.cwd()]);
  const tables = [
    table(typed, 'KnownPaths', paths),
    table(typed, 'KnownParents', parents),
    table(typed, 'KnownEndings', entriesByEnding(project)),
    `  interface KnownSites {\n    ${literal(posixRelative(process.cwd(), out))}: Sites;\n  }\n`,
  ];

  // Site names come last, so that their folders stay out of the tables above, where another generated file may list them.
  const siteTargets = [...siteEntries(sites, project)];
  const accessors = siteTargets.map(([name, entry]) => {
    if (entry?.kind === 'folder') addFolders(typed, entry.path, MAX_SITE_FOLDERS);
    return `  get ${literal(name)}(): ${entry ? typeOf(typed, entry) : 'Live'};\n  set ${literal(name)}(path: Target);\n`;
  });
  const siteCount = siteTargets.filter(([, entry]) => entry).length;
  if (siteCount > 0) summary += ` and ${pluralize(siteCount, 'site name')}`;
  typed.blocks.push(`interface Sites {\n${accessors.join('')}}\n`, `declare module 'relmod' {\n${tables.join('')}}\n`);
  return { text: typed.blocks.join('\n'), summary };
}

/** An interface that maps paths to types. It leaves out the entries that have no type in this file. */
function table(typed: Typed, name: string, entries: Iterable<readonly [string, Entry | undefined]>): string {
  const lines = [...entries].map(([key, entry]) => {
    const hasType = entry && (typed.folders.has(entry.path) || typed.modules.has(entry.path));
    return hasType ? `    ${literal(key)}: ${typeOf(typed, entry)};\n` : '';
  });
  return `  interface ${name} {\n${lines.join('')}  }\n`;
}

/** Adds interfaces for `root` and the folders inside it that have none yet, up to `limit` of them. */
function addFolders(typed: Typed, root: string, limit: number): void {
  const dirs: string[] = [];
  const add = (dir: string | undefined): void => {
    if (dir === undefined || typed.folders.has(dir) || dirs.length >= limit) return;
    typed.folders.set(dir, `Folder${typed.folders.size}`);
    dirs.push(dir);
  };
  add(root);
  for (const dir of dirs) {
    const members = namesIn(dir).map((name) => {
      add(readEntry(lookups.folder(join(dir, name)))?.path);
      const entry = readEntry(lookups.name(join(dir, name)));
      return entry ? `  readonly ${literal(name)}: ${typeOf(typed, entry)};\n` : '';
    });
    typed.blocks.push(`interface ${typed.folders.get(dir)} extends Paths {\n${members.join('')}}\n`);
  }
}

function typeOf(typed: Typed, { kind, path }: Entry): string {
  if (kind === 'file') {
    typed.modules.add(path);
    return moduleType(path, typed.outDir);
  }
  const name = typed.folders.get(path);
  if (name === undefined) return 'Live';
  const index = readEntry(lookups.name(join(path, 'index')));
  const usesIndex = index?.kind === 'file' && !folderStamp(path).kindOf('package.json');
  return usesIndex ? `Indexed<${typeOf(typed, index)}, ${name}>` : name;
}

function namesIn(dir: string): string[] {
  folderStamp(dir).read();
  if (!folderStamp(dir).error) return entryNames(dir);
  log(`cannot list ${displayPath(dir)}, so its modules are left out. Make it readable by this user.`);
  return [];
}

function moduleType(file: string, from: string): string {
  const extension = extname(file);
  if (!/^\.([cm]?[jt]s|json)$/.test(extension) || isGlobalScript(file)) return 'Live';
  // TypeScript expects the output extension (`.js` for `.ts`), even if nothing is emitted.
  const path = posixRelative(from, file).replace(/\.([cm]?)ts$/, '.$1js');
  const specifier = literal(path.startsWith('../') ? path : `./${path}`);
  if (extension === '.json') return `Json<typeof import(${specifier})>`;
  const isEsm = extension.startsWith('.m') || (!extension.startsWith('.c') && packageTypeOf(file)?.read() === 'module');
  return `typeof import(${specifier}${isEsm ? ", { with: { 'resolution-mode': 'import' } }" : ''})`;
}

/** Whether the file has no imports or exports. TypeScript reports an error when such a file is imported. */
function isGlobalScript(file: string): boolean {
  return !file.endsWith('.json') && !/\b(exports?|import|require)\b/.test(readSource(file));
}
