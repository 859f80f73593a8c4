/** A declaration file that mirrors a namespace. It points at the modules, so their own types stay the only source. */
import { readFileSync } from 'node:fs';
import { basename, dirname, extname, join, relative, sep } from 'node:path';
import { memoize } from '../common/memoize';
import { displayPath, log } from '../common/messages';
import type { Entry } from '../files/lookup';
import { folderStamp } from '../files/stamp';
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

/** A string literal. JSON leaves two line breaks as they are, which TypeScript does not allow. */
function literal(text: string): string {
  return JSON.stringify(text).replace(/[\u2028\u2029]/g, (char) => `\\u${char.charCodeAt(0).toString(16)}`);
}

function slashed(from: string, to: string): string {
  return relative(from, to).split(sep).join('/');
}

function found(search: keyof typeof lookups, path: string): Entry | undefined {
  const lookup = lookups[search](path);
  lookup.read();
  return lookup.found;
}

/** The text for `out` that types `relmod.at(path)` for the folder `root`, as it was `spelled`, and for all inside it. */
export function declarations(root: string, spelled: string, out: string): { text: string; modules: string[] } {
  const modules = new Set<string>();
  let count = 0;
  const interfaceOf = memoize(() => `Folder${count++}`);
  /** By real path, how the working directory reaches each folder. It grows as we go. */
  const folders = new Map([[root, slashed(process.cwd(), spelled) || '.']]);
  const paths = new Map<string, string>();

  const typeOf = ({ kind, path }: Entry): string => {
    if (kind === 'file') return moduleType(path, dirname(out));
    folderStamp(path).read();
    const index = folderStamp(path).kindOf('package.json') ? undefined : found('name', join(path, 'index'));
    return index?.kind === 'file' ? `Indexed<${typeOf(index)}, ${interfaceOf(path)}>` : interfaceOf(path);
  };
  const know = (path: string, type: string): void => {
    paths.set(path, type);
    if (!/^\.\.?(\/|$)/.test(path)) paths.set(`./${path}`, type);
  };

  const blocks: string[] = [];
  for (const [dir, way] of folders) {
    const self = typeOf({ kind: 'folder', path: dir });
    know(`${way}/`, self);
    // A file wins over a folder of the same name.
    if (/(^|\/)\.\.?$/.test(way) || found('path', join(process.cwd(), way))?.kind === 'folder') know(way, self);
    const members = namesIn(dir).flatMap((name) => {
      const entry = found('name', join(dir, name));
      const path = way === '.' ? name : `${way}/${name}`;
      const folder = found('folder', join(dir, name));
      if (folder && !folders.has(folder.path)) folders.set(folder.path, path);
      if (!entry) return [];
      const type = typeOf(entry);
      if (entry.kind === 'file') {
        modules.add(entry.path);
        if (found('path', join(dir, name))?.path === entry.path) know(path, type);
        if (basename(entry.path, extname(entry.path)) === name) know(path + extname(entry.path), type);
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
  if (!/^\.([cm]?[jt]s|json)$/.test(extension) || isScript(file)) return 'Live';
  // TypeScript wants the name of the output, even where there is none.
  const path = slashed(from, file).replace(/\.([cm]?)ts$/, '.$1js');
  const specifier = literal(path.startsWith('../') ? path : `./${path}`);
  if (extension === '.json') return `Json<typeof import(${specifier})>`;
  const isEs = extension.startsWith('.m') || (!extension.startsWith('.c') && packageTypeOf(file)?.read() === 'module');
  return `typeof import(${specifier}${isEs ? ", { with: { 'resolution-mode': 'import' } }" : ''})`;
}

/** To TypeScript, importing a file that shows no sign of being a module is an error. */
function isScript(file: string): boolean {
  try {
    return !file.endsWith('.json') && !/\b(exports?|import|require)\b/.test(readFileSync(file, 'utf8'));
  } catch {
    return true;
  }
}
