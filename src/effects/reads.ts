/** Files and folder listings that a module reads while it loads are its dependencies. */
import fs from 'node:fs';
import { resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { options, projectRoot } from '../common/options';
import { walkFolders } from '../files/folders';
import type { InputSnapshot } from '../files/input-snapshot';
import { addPathInput, kindOnDisk } from '../files/stamp';
import { isTracked } from '../files/tracked';
import { type Instance, currentReaders } from '../reload';
import { callingScript, instanceIn } from './owner';
import { patch } from './patch';

/** Says who depends on a read of `path`, given the modules that are loading. */
export type ReadPolicy = (path: string, loading: readonly Instance[]) => readonly InputSnapshot[];

let policy: ReadPolicy | undefined;
/** Files that this process has opened to append to, and so may change at any time. */
export const appended = new Set<string>();

const FORWARDERS = /[\\/]node_modules[\\/](graceful-fs|fs-extra|universalify|jsonfile)[\\/]|^node:internal\/util$/;
const NOT_FILES = /^\/(dev|proc|sys)\//;
/** Stamping reads the disk too. */
let noting = false;

export function setReadPolicy(replacement: ReadPolicy): void {
  policy = replacement;
}

export function trackReads(): void {
  const reads = (names: string[], wanted: (path: string) => boolean = () => true): void => {
    for (const holder of [fs, fs.promises]) {
      patch(holder, names, (proceed, args) => {
        // Stamp first: an edit made during the read must still look new next time.
        if (options.trackReads && !noting) note(args[0], args[1]?.recursive === true, wanted);
        return proceed();
      });
    }
  };
  reads(['readFile', 'readFileSync', 'createReadStream', 'readdir', 'readdirSync', 'opendir', 'opendirSync']);
  // An optional file is looked for, and read only if it is there.
  reads(['existsSync'], (path) => kindOnDisk(path) === undefined);
}

/** The absolute path in an argument of `fs`, which may also be a descriptor, or nonsense for `fs` to refuse. */
export function pathIn(argument: unknown): string | undefined {
  if (argument instanceof URL) return argument.protocol === 'file:' ? fileURLToPath(argument) : undefined;
  return typeof argument === 'string' || Buffer.isBuffer(argument) ? resolve(String(argument)) : undefined;
}

function note(argument: unknown, recursive: boolean, wanted: (path: string) => boolean): void {
  noting = true;
  try {
    const path = policy || currentReaders().length > 0 ? pathIn(argument) : undefined;
    if (path === undefined || !isTracked(path) || NOT_FILES.test(path) || appended.has(path)) return;
    const dependents = policy?.(path, currentReaders()) ?? currentReaders();
    if (dependents.length === 0 || !isForTheProgram(path) || !wanted(path)) return;
    for (const each of recursive ? Array.from(walkFolders(path), (folder) => folder.path) : [path])
      for (const instance of dependents) addPathInput(instance, each);
  } finally {
    noting = false;
  }
}

/** The loader's reads are the graph's business, and what a package reads outside the project is its own cache. */
function isForTheProgram(path: string): boolean {
  const script = callingScript(FORWARDERS);
  if (script?.startsWith('node:internal/')) return false;
  return (path + sep).startsWith(projectRoot + sep) || instanceIn(script) !== undefined;
}
