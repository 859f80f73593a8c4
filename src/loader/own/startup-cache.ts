/**
 * Makes `require('relmod')` fast. Finding, reading and compiling its files takes longer than Node's own start, so the
 * first process that uses a handle saves them in one file, with V8's compiled code. Later processes run them from there.
 * They are still ordinary entries of `require.cache`, under their own names, so the rest of lib/ shares them.
 *
 * This file runs first, and must not import other relmod files.
 */
import fs from 'node:fs';
import Module, { createRequire, isBuiltin } from 'node:module';
import { dirname, join, sep } from 'node:path';
import { Script } from 'node:vm';

interface Entry {
  /** Identifies the version of the file that `source` came from. */
  stat: string;
  /** The file's text, wrapped in a function as Node wraps it. */
  source: string;
  /** The absolute path, with no extension, for each of its relative `require` calls. */
  resolved: Record<string, string>;
  /** V8's compiled code. */
  code?: Buffer;
}

/** The cache file holds the length of the index, the index as JSON, and then each file's source and code in turn. */
interface Index {
  /** The stat of this file. Another version of it may have written another format. */
  writer: string | undefined;
  files: [file: string, stat: string, resolved: Entry['resolved'], sourceEnd: number, codeEnd: number][];
}

const { mkdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } = fs;
const lib = dirname(dirname(__dirname)) + sep;
/** Kept inside the package, so that nobody can write to it who could not also change relmod's own code. */
const cacheFile = `${lib}.cache${sep}${process.version}-${process.arch}`;
const INDEX_START = 4;
/** `import()` does not work in cached code, so a file that uses it is left to Node. */
const USES_IMPORT = /(?<![\w.])import\([^)]/;

/** The entries from the cache file. Only set while relmod starts. */
let cached: Map<string, Entry> | undefined;
/** The files that have run, until they are saved. */
let started: [file: string, entry: Entry, script: Script][] = [];
let isOutdated = false;
let writer: string | undefined;

/** Runs the file `name` in lib/ and everything that it requires there, and puts them in `require.cache`. */
export function preload(name: string, parent: NodeJS.Module): void {
  // A bundler or a test runner has its own loader, and coverage needs code that was compiled for it.
  if (!(parent instanceof Module) || process.env.NODE_V8_COVERAGE || process.env.RELMOD_CACHE === '0') return;
  writer = statOf(__filename);
  cached = readCache();
  try {
    load(lib + name, parent);
  } finally {
    cached = undefined;
    if (!isOutdated) started = [];
  }
}

/** Call after the first load through a handle. V8 compiles a function when it first runs, so by then it has most. */
export function saveStartupCache(): void {
  if (started.length === 0) return;
  const files = started.splice(0);
  const temporary = `${cacheFile}.${process.pid}`;
  try {
    mkdirSync(dirname(cacheFile), { recursive: true });
    writeFileSync(temporary, serialize(files), { flag: 'wx' });
    renameSync(temporary, cacheFile);
  } catch {
    // The package may be read-only or the disk full, which only costs time.
    try {
      rmSync(temporary);
    } catch {
      // It was never created.
    }
  }
}

/** Returns the module for `file`, or `undefined` if Node has to load it. */
function load(file: string, parent: NodeJS.Module): NodeJS.Module | undefined {
  const known = require.cache[file];
  const entry = known ? undefined : currentEntry(file);
  if (!entry) return known;

  const script = new Script(entry.source, { filename: file, cachedData: entry.code });
  started.push([file, entry, script]);
  const own = (require.cache[file] = new Module(file, parent));
  own.filename = file;
  own.paths = module.paths;
  try {
    script.runInThisContext().call(own.exports, own.exports, requireFor(own, entry), own, file, own.path);
    own.loaded = true;
  } finally {
    if (!own.loaded) delete require.cache[file];
  }
  return own;
}

function statOf(file: string): string | undefined {
  const stats = statSync(file, { throwIfNoEntry: false });
  return stats && `${stats.ctimeMs} ${stats.size} ${stats.ino}`;
}

function currentEntry(file: string): Entry | undefined {
  const stat = statOf(file);
  if (stat === undefined) return undefined;
  const entry = cached?.get(file);
  if (entry?.stat === stat) return entry;
  const source = readFileSync(file, 'utf8');
  if (USES_IMPORT.test(source)) return undefined;
  isOutdated = true;
  return { stat, source: `(function (exports, require, module, __filename, __dirname) {${source}\n})`, resolved: {} };
}

const builtIns: Record<string, unknown> = {};

/** The `require` function of one of our modules. Once relmod has started, it is the same as Node's. */
function requireFor(own: NodeJS.Module, { resolved }: Entry): unknown {
  const ownRequire = (specifier: string): unknown => {
    if (!cached || specifier.endsWith('.json')) return own.require(specifier);
    if (!specifier.startsWith('.'))
      return isBuiltin(specifier) ? (builtIns[specifier] ??= require(specifier)) : own.require(specifier);
    const path = (resolved[specifier] ??= join(own.path, specifier));
    const found = load(`${path}.js`, own) ?? load(`${path}${sep}index.js`, own);
    return found ? found.exports : own.require(specifier);
  };
  ownRequire.resolve = (specifier: string): string => createRequire(own.filename).resolve(specifier);
  ownRequire.cache = require.cache;
  ownRequire.extensions = require.extensions;
  return ownRequire;
}

function readCache(): Map<string, Entry> {
  const entries = new Map<string, Entry>();
  try {
    const bytes = readFileSync(cacheFile);
    const indexEnd = INDEX_START + bytes.readUInt32LE();
    const index = JSON.parse(bytes.toString('utf8', INDEX_START, indexEnd)) as Index;
    const data = bytes.subarray(indexEnd);
    if (index.writer !== writer || index.files.at(-1)?.[4] !== data.length) return entries;
    let start = 0;
    for (const [file, stat, resolved, sourceEnd, codeEnd] of index.files) {
      entries.set(file, {
        stat,
        resolved,
        source: data.toString('utf8', start, sourceEnd),
        code: data.subarray(sourceEnd, codeEnd),
      });
      start = codeEnd;
    }
  } catch {
    // There is no cache yet, or it is damaged.
  }
  return entries;
}

function serialize(files: typeof started): Buffer {
  const parts: Buffer[] = [];
  let end = 0;
  const add = (part: Buffer): number => (parts.push(part), (end += part.length));
  const list: Index['files'] = files.map(([file, { stat, resolved, source }, script]) => [
    file,
    stat,
    resolved,
    add(Buffer.from(source)),
    add(script.createCachedData()),
  ]);
  const json = Buffer.from(JSON.stringify({ writer, files: list } satisfies Index));
  const length = Buffer.alloc(INDEX_START);
  length.writeUInt32LE(json.length);
  return Buffer.concat([length, json, ...parts]);
}
