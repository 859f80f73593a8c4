/**
 * Generates the declaration file for `relmod types`. The file refers to each module with `typeof import(…)`, so no
 * types are copied.
 */
import { basename, dirname, extname, join, resolve } from 'node:path';
import { displayPath, log } from '../common/messages';
import type { Entry } from '../files/lookup';
import { folderStamp, readSource } from '../files/stamp';
import { entryNames } from '../handles/entries';
import { packageTypeOf } from '../resolve/package-type';
import { findEntry, posixRelative, projectPaths, siteEntries, uniqueEndings } from './project';

export const HEADER = '// Written by `relmod types`. Run it again when modules are added, moved or deleted.';

interface Declarations {
  text: string;
  /** Every module that the text refers to. */
  modules: string[];
  /** How many of those are in the folder. Site names lead to the others. */
  moduleCount: number;
  /** How many site names have a type. */
  siteCount: number;
}

const PRELUDE = `${HEADER}
/* eslint-disable */
import type { Live, Target } from 'relmod';

interface Paths {
  [path: \`\${'' | '.' | '..' | '~'}/\${string}\`]: Live;
}
type Indexed<Index, Entries> = Index extends object ? Index & Omit<Entries, keyof Index> : Index;
type Json<Module> = Module extends { default: infer Value } ? Value : Module;
`;

/** Quotes `text` for TypeScript. `JSON.stringify` leaves U+2028 and U+2029 unescaped, which TypeScript rejects. */
function literal(text: string): string {
  return JSON.stringify(text).replace(/[\u2028\u2029]/g, (char) => `\\u${char.charCodeAt(0).toString(16)}`);
}

/** A site name can point at a very large tree, such as the home folder. Folders past this number are untyped. */
const MAX_SITE_FOLDERS = 200;

/** The interfaces that describe folders, and the modules that they refer to. */
class FolderTypes {
  readonly modules = new Set<string>();
  /** Maps the real path of each folder that has an interface to the name of that interface. */
  private readonly names = new Map<string, string>();
  private readonly blocks: string[] = [];
  private readonly outDir: string;

  constructor(outDir: string) {
    this.outDir = outDir;
  }

  /** Writes the interfaces for `root` and the folders inside it, up to `limit` new ones. */
  add(root: string, limit = Infinity): void {
    const added: string[] = [];
    const visit = (dir: string): void => {
      if (this.names.has(dir) || added.length >= limit) return;
      this.names.set(dir, `Folder${this.names.size}`);
      added.push(dir);
    };
    visit(root);
    for (const dir of added) {
      folderStamp(dir).read();
      const members = namesIn(dir).flatMap((name) => {
        const folder = findEntry('folder', join(dir, name));
        if (folder) visit(folder.path);
        const entry = findEntry('name', join(dir, name));
        return entry ? `  readonly ${literal(name)}: ${this.typeOf(entry)};\n` : [];
      });
      this.blocks.push(`interface ${this.names.get(dir)} extends Paths {\n${members.join('')}}\n`);
    }
  }

  has({ path }: Entry): boolean {
    return this.names.has(path) || this.modules.has(path);
  }

  typeOf({ kind, path }: Entry): string {
    if (kind === 'file') {
      this.modules.add(path);
      return moduleType(path, this.outDir);
    }
    const name = this.names.get(path);
    if (name === undefined) return 'Live';
    folderStamp(path).read();
    const index = folderStamp(path).kindOf('package.json') ? undefined : findEntry('name', join(path, 'index'));
    return index?.kind === 'file' ? `Indexed<${this.typeOf(index)}, ${name}>` : name;
  }

  text(): string {
    return this.blocks.join('\n');
  }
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
): Declarations {
  const types = new FolderTypes(dirname(out));
  types.add(root);
  const moduleCount = [...types.modules].filter((file) => !/^[jt]sconfig\b.*\.json$/.test(basename(file))).length;
  const table = (name: string, entries: Iterable<[string, Entry | undefined]>): string => {
    const lines = [...entries].map(([key, entry]) =>
      entry && types.has(entry) ? `    ${literal(key)}: ${types.typeOf(entry)};\n` : '',
    );
    return `  interface ${name} {\n${lines.join('')}  }\n`;
  };
  const paths = pathsForAt(root, givenPath);
  const parents = [...paths.keys()].map((path): [string, Entry | undefined] => [
    path,
    findEntry('folder', dirname(resolve(path))),
  ]);
  const project = projectPaths([givenPath, process.cwd()]);
  const tables = [
    table('KnownPaths', paths),
    table('KnownParents', parents),
    table('KnownEndings', uniqueEndings(project)),
  ];

  // Site names come last, so that their folders stay out of the tables above, where another generated file may list them.
  const siteTargets = siteEntries(sites, project);
  const accessors = [...siteTargets].map(([name, entry]) => {
    if (entry?.kind === 'folder') types.add(entry.path, MAX_SITE_FOLDERS);
    return `  get ${literal(name)}(): ${entry ? types.typeOf(entry) : 'Live'};\n  set ${literal(name)}(path: Target);\n`;
  });
  tables.push(`  interface KnownSites {\n    ${literal(posixRelative(process.cwd(), out))}: Sites;\n  }\n`);
  const blocks = [
    PRELUDE,
    types.text(),
    `interface Sites {\n${accessors.join('')}}\n`,
    `declare module 'relmod' {\n${tables.join('')}}\n`,
  ];
  const siteCount = [...siteTargets].filter(([, entry]) => entry).length;
  return { text: blocks.join('\n'), modules: [...types.modules], moduleCount, siteCount };
}

/** The paths of the folder and everything inside it, from the working directory, with and without `./`. */
function pathsForAt(root: string, givenPath: string): Map<string, Entry> {
  const paths = projectPaths([givenPath]);
  if (givenPath === process.cwd()) for (const path of ['.', './']) paths.set(path, { kind: 'folder', path: root });
  for (const [path, entry] of [...paths]) if (!/^\.\.?(\/|$)/.test(path)) paths.set(`./${path}`, entry);
  return paths;
}

function namesIn(dir: string): string[] {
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
