/**
 * Unless it only transpiles, ts-node compiles each file against its own copy of the files that it imports. Types and
 * `const enum` values come from there, and leave no `require` behind.
 */
import { dirname, resolve } from 'node:path';
import type TypeScript from 'typescript';
import { patch } from '../../effects/patch';
import type { Read } from '../../effects/reads';
import { InputSnapshot } from '../../files/input-snapshot';
import { fileStamp, kindOnDisk, readSource } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { reachable } from '../../graph/walk';
import { aroundRequires } from '../../loader/wrappers';
import { instancesInUse, isPermanent } from '../../reload';
import type { IndirectChange } from './indirect-change';
import { restartForFile, takeChanges } from './restart-files';

/** The parts of ts-node's public `Service` that are used here. */
interface Service {
  ts: typeof TypeScript;
  config: { options: TypeScript.CompilerOptions };
  options: { transpileOnly?: boolean; typeCheck?: boolean; swc?: boolean };
  compile(source: string, file: string): string;
}

const SERVICE = Symbol.for('ts-node.register.instance');
const COMPILER = /[\\/]node_modules[\\/](typescript|ts-node)[\\/]/;
const SOURCE_FILE = /\.[cm]?[jt]sx?$/;
const IS_MODULE = /^\s*(import|export)\b/m;
const DECLARES_GLOBALS = /\bdeclare\s+(global|module)\b/;

let service: Service | undefined;
/** The files of which the compiler has a copy. */
const copies = new InputSnapshot();
/** For each of them, the files that it imports, and whether it declares types that any file can use. */
const imports = new Map<string, { files: string[]; isGlobal: boolean }>();
/** Changed files that the compiler has not been given yet. */
const outdated = new Set<string>();

export function trackTsNode(): void {
  let isFound = false;
  aroundRequires((_specifier, _parent, proceed) => {
    const found = isFound ? undefined : (Reflect.get(process, SERVICE) as Service | undefined);
    if (found) {
      isFound = true;
      const { transpileOnly, swc, typeCheck } = found.options;
      if (typeCheck || !(transpileOnly || swc)) adapt((service = found));
    }
    return proceed();
  });
}

function adapt(found: Service): void {
  const compile = found.compile.bind(found);
  patch(found, 'compile', (proceed, [, file]) => {
    // Compiling a file is the only way to replace the compiler's copy of it.
    for (const each of outdated) {
      outdated.delete(each);
      try {
        if (each !== file) compile(readSource(each), each);
      } catch {
        // The copy has been replaced. The error is thrown again if the app loads the file.
      }
    }
    if (isTracked(file)) addCopy(file);
    return proceed();
  });
}

/** If the type checker is reading a source file, records that and returns true. */
export function isReadByTsNode({ path, script }: Read): boolean {
  if (!service || !SOURCE_FILE.test(path) || !COMPILER.test(script ?? '')) return false;
  addCopy(path);
  return true;
}

function addCopy(file: string): void {
  if (imports.has(file)) return;
  copies.addInput(fileStamp(file), fileStamp(file).readFresh());
  readImports(file);
}

function readImports(file: string): void {
  if (!service) return;
  const { ts, config } = service;
  const source = readSource(file);
  const { importedFiles, referencedFiles } = ts.preProcessFile(source, true, true);
  const files = referencedFiles.map(({ fileName }) => resolve(dirname(file), fileName));
  for (const { fileName } of importedFiles) {
    const tried: string[] = [];
    const fileExists = (path: string): boolean => tried.push(resolve(path)) > 0 && kindOnDisk(path) === 'file';
    const found = ts.resolveModuleName(fileName, file, config.options, { fileExists, readFile: readSource });
    if (found.resolvedModule) files.push(resolve(found.resolvedModule.resolvedFileName));
    // ts-node never looks again for a file that was missing.
    else if (!/^(node:)?[\w-]+$/.test(fileName))
      tried.filter((path) => /\.[cm]?tsx?$/.test(path) && isTracked(path)).forEach(restartForFile);
  }
  const isGlobal = DECLARES_GLOBALS.test(source) || (!IS_MODULE.test(source) && /\.[cm]?tsx?$/.test(file));
  imports.set(file, { files, isGlobal });
}

/** The modules that were compiled against a file which has changed since. */
export function checkTypes(): IndirectChange[] {
  const files = takeChanges(copies);
  if (files.length === 0) return [];
  const wasGlobal = files.some((file) => imports.get(file)?.isGlobal);
  for (const file of files) {
    outdated.add(file);
    readImports(file);
  }
  const importersOf = (file: string): string[] =>
    [...imports].flatMap(([importer, imported]) => (imported.files.includes(file) ? importer : []));
  const importers = reachable(files, importersOf);
  const affectsAll = wasGlobal || [...importers].some((file) => imports.get(file)?.isGlobal);
  const holders = instancesInUse().filter(({ file }) => (affectsAll ? imports : importers).has(file));
  return [{ files, holders: holders.some(isPermanent) ? undefined : holders }];
}
