/**
 * Loads the bundle: one file, made by `build/bundle.js`, that holds everything that `require('relmod')` needs. The first
 * process that uses a handle also saves V8's compiled code for it, so that later processes need not compile it.
 *
 * This file runs first, and must not import other relmod files.
 */
import fs from 'node:fs';
import Module from 'node:module';
import { dirname, sep } from 'node:path';
import { Script } from 'node:vm';

type Bundle = typeof import('./bundled-files');

const { mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } = fs;
const bundleFile = `${__dirname}${sep}bundled-files.js`;
/** Kept inside the package, so that nobody can write to it who could not also change relmod's own code. */
const cacheFolder = `${dirname(dirname(__dirname))}${sep}.cache`;
const cacheFile = `${cacheFolder}${sep}${process.version}-${process.arch}-${hashOfFlags()}`;

/** Set while the cache lacks the code for this process. */
let unsaved: { source: Buffer; script: Script } | undefined;

// A bundler or a test runner has its own loader, and coverage needs code that was compiled for it.
const usesCache = module instanceof Module && !process.env.NODE_V8_COVERAGE && process.env.RELMOD_CACHE !== '0';

/** Runs a bundled file, such as `files/stamp`, unless it has run already. Returns its exports. */
export const requireBundled: Bundle['requireBundled'] = (
  usesCache ? runWithCache() : (require('./bundled-files') as Bundle)
).requireBundled;

/** V8 refuses code that was compiled under other flags, such as `--expose-gc`, so each set has its own cache file. */
function hashOfFlags(): number {
  let hash = 0;
  for (const word of [...process.execArgv, ...(process.env.NODE_OPTIONS?.split(' ') ?? [])]) {
    if (!word.startsWith('--')) continue;
    for (let i = 0; i < word.length && word[i] !== '='; i++) hash = (hash * 31 + word.charCodeAt(i)) >>> 0;
  }
  return hash;
}

function runWithCache(): Bundle {
  const source = readFileSync(bundleFile);
  const cachedData = readCache(source);
  const wrapped = `(function (module, require, __dirname) {${source.toString()}\n})`;
  const script = new Script(wrapped, { filename: bundleFile, cachedData });
  if (!cachedData || script.cachedDataRejected) unsaved = { source, script };
  const bundle = { exports: {} };
  script.runInThisContext()(bundle, require, __dirname);
  return bundle.exports as Bundle;
}

/** The cache file starts with the source that was compiled, because V8 itself only compares the source's length. */
function readCache(source: Buffer): Buffer | undefined {
  try {
    const bytes = readFileSync(cacheFile);
    const isCurrent = bytes.length > source.length && source.equals(bytes.subarray(0, source.length));
    return isCurrent ? bytes.subarray(source.length) : undefined;
  } catch {
    return undefined; // There is no cache yet.
  }
}

/** Call after the first load through a handle. V8 compiles a function when it first runs, so by then it has most. */
export function saveStartupCache(): void {
  if (!unsaved) return;
  const { source, script } = unsaved;
  unsaved = undefined;
  const temporary = `${cacheFile}.${process.pid}`;
  try {
    mkdirSync(cacheFolder, { recursive: true });
    writeFileSync(temporary, source, { flag: 'wx' });
    writeFileSync(temporary, script.createCachedData(), { flag: 'a' });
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
