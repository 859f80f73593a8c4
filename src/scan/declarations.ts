/**
 * Generates the declaration file for `relmod types`. The file refers to each module with `typeof import(…)`, so no
 * types are copied.
 */
import { basename, dirname, extname, join, relative, sep } from 'node:path';
import { memoize } from '../common/memoize';
import { displayPath, log } from '../common/messages';
import type { Entry } from '../files/lookup';
import { folderStamp, readSource } from '../files/stamp';
import { entryNames, lookups } from '../handles/entries';
import { packageTypeOf } from '../resolve/package-type';

export const HEADER = '// Written by `relmod types`. Run it again when modules are added, moved or deleted.';

const PRELUDE = `${HEADER}
/* eslint-disable */
import type { Live } from 'relmod';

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

function posixRelative(from: string, to: string): string {
  return relative(from, to).split(sep).join('/');
}

function findEntry(search: keyof typeof lookups, path: string): Entry | undefined {
  const lookup = lookups[search](path);
  lookup.read();
  return lookup.found;
}

/**
 * Generates the content of the file `out`, which types `relmod.at(path)` for a folder and everything inside it. `root`
 * is the folder's real path, and `givenPath` is its path before links were resolved.
 */
export function declarations(root: string, givenPath: string, out: string): { text: string; modules: string[] } {
  const modules = new Set<string>();
  let count = 0;
  const interfaceOf = memoize(() => `Folder${count++}`);
  /** Maps each folder's real path to its path from the working directory. Subfolders are added during the loop. */
  const folders = new Map([[root, posixRelative(process.cwd(), givenPath) || '.']]);
  const paths = new Map<string, string>();

  const typeOf = ({ kind, path }: Entry): string => {
    if (kind === 'file') return moduleType(path, dirname(out));
    folderStamp(path).read();
    const index = folderStamp(path).kindOf('package.json') ? undefined : findEntry('name', join(path, 'index'));
    return index?.kind === 'file' ? `Indexed<${typeOf(index)}, ${interfaceOf(path)}>` : interfaceOf(path);
  };
  const addKnownPath = (path: string, type: string): void => {
    paths.set(path, type);
    if (!/^\.\.?(\/|$)/.test(path)) paths.set(`./${path}`, type);
  };

  const blocks: string[] = [];
  for (const [dir, dirPath] of folders) {
    const self = typeOf({ kind: 'folder', path: dir });
    addKnownPath(`${dirPath}/`, self);
    // A file wins over a folder of the same name.
    if (/(^|\/)\.\.?$/.test(dirPath) || findEntry('path', join(process.cwd(), dirPath))?.kind === 'folder')
      addKnownPath(dirPath, self);
    const members = namesIn(dir).flatMap((name) => {
      const entry = findEntry('name', join(dir, name));
      const path = dirPath === '.' ? name : `${dirPath}/${name}`;
      const folder = findEntry('folder', join(dir, name));
      if (folder && !folders.has(folder.path)) folders.set(folder.path, path);
      if (!entry) return [];
      const type = typeOf(entry);
      if (entry.kind === 'file') {
        modules.add(entry.path);
        if (findEntry('path', join(dir, name))?.path === entry.path) addKnownPath(path, type);
        if (basename(entry.path, extname(entry.path)) === name) addKnownPath(path + extname(entry.path), type);
      }
      return `  readonly ${literal(name)}: ${type};\n`;
    });
    blocks.push(`interface ${interfaceOf(dir)} extends Paths {\n${members.join('')}}\n`);
  }

  const known = [...paths].map(([path, type]) => `    ${literal(path)}: ${type};\n`).join('');
  const text = [PRELUDE, ...blocks, `declare module 'relmod' {\n  interface KnownPaths {\n${known}  }\n}\n`].join('\n');
  return { text, modules: [...modules] };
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
