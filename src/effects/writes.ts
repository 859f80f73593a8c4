/** A data file that the app itself writes causes no reload: those who had read it are taken to know its new content. */
import fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { InputSnapshot } from '../files/input-snapshot';
import { type Stamp, fileStamp, folderStamp } from '../files/stamp';
import { type Instance, currentReaders } from '../reload';
import { patch } from './patch';
import { appended, pathIn } from './reads';
import { currentRequest } from './request';

const { readFileSync, realpathSync } = fs;
const CODE = /\.[cm]?[jt]sx?$/;
const { O_RDWR, O_WRONLY } = fs.constants;

/** Which arguments name what each function changes. */
const TARGETS: Record<string, number[]> = {
  writeFile: [0],
  appendFile: [0],
  truncate: [0],
  unlink: [0],
  rm: [0],
  rmdir: [0],
  mkdir: [0],
  open: [0],
  copyFile: [1],
  cp: [1],
  rename: [0, 1],
};

/** In a script, a write outside any load or request is how the user makes an edit. In a server, none is. */
let allAreOwn = false;
/** `writeFile` calls `open`. */
let depth = 0;
/** By stamp, the writes under way, and the instances whose belief is set aside until they end. */
const pending = new Map<Stamp, { writes: number; trusting: InputSnapshot[] }>();
/** JSON modules whose file this process has written. */
const rewritten = new Set<Instance>();

export function takeAllWritesAsOwn(): void {
  allAreOwn = true;
}

/** Those that no longer match their file. They must go at the next reload, or the new code would start from old data. */
export function outdatedData(): Instance[] {
  const outdated = [...rewritten].filter((instance) => instance.state === 'live' && !matchesFile(instance));
  rewritten.clear();
  return outdated;
}

function matchesFile({ file, module }: Instance): boolean {
  try {
    return JSON.stringify(JSON.parse(readFileSync(file, 'utf8'))) === JSON.stringify(module?.exports);
  } catch {
    return false;
  }
}

export function trackWrites(): void {
  for (const [name, targets] of Object.entries(TARGETS)) {
    const begin = (args: unknown[]): (() => void) | undefined => beginWrite(name, args, targets);
    patch(fs, `${name}Sync`, (proceed, args) => {
      const end = begin(args);
      try {
        return nested(proceed);
      } finally {
        end?.();
      }
    });
    patch(fs, name, (proceed, args) => {
      const callback: unknown = args.at(-1);
      const end = typeof callback === 'function' ? begin(args) : undefined;
      if (!end) return nested(proceed);
      args[args.length - 1] = (...results: unknown[]): unknown => {
        end();
        return Reflect.apply(callback as () => unknown, undefined, results);
      };
      try {
        return nested(proceed);
      } catch (error) {
        end();
        throw error;
      }
    });
    patch(fs.promises, name, (proceed, args) => {
      const end = begin(args);
      return end ? nested(proceed).finally(end) : nested(proceed);
    });
  }
}

function nested<Result>(proceed: () => Result): Result {
  depth++;
  try {
    return proceed();
  } finally {
    depth--;
  }
}

export function opensToWrite(flags: unknown): boolean {
  return typeof flags === 'number'
    ? (flags & (O_WRONLY | O_RDWR)) !== 0
    : typeof flags === 'string' && /[wa+]/.test(flags);
}

/** Returns what to call once the write has ended, if anyone has read what it changes. */
function beginWrite(name: string, args: unknown[], targets: number[]): (() => void) | undefined {
  if (depth > 0 || (name === 'open' && !opensToWrite(args[1]))) return undefined;
  if (!allAreOwn && !currentRequest() && currentReaders().length === 0) return undefined;
  const paths = targets
    .flatMap((index) => pathIn(args[index]) ?? [])
    .filter((path) => !CODE.test(path))
    .flatMap(spellings);
  // Writes through a descriptor come at any time, so such a file is no longer anyone's dependency.
  if (name === 'open') for (const path of paths) release(path, String(args[1]).includes('a'));
  const stamps = new Set(paths.flatMap((path) => stampsOver(path, name === 'mkdir')));
  if (stamps.size === 0) return undefined;
  stamps.forEach(suspend);
  return () => stamps.forEach(resume);
}

function spellings(path: string): string[] {
  try {
    return [path, join(realpathSync.native(dirname(path)), basename(path))];
  } catch {
    return [path];
  }
}

function stampsOver(path: string, withAncestors: boolean): Stamp[] {
  const parent = dirname(path);
  const above = withAncestors && parent !== path ? stampsOver(parent, true) : [folderStamp.all.get(parent)];
  return [fileStamp.all.get(path), folderStamp.all.get(path), ...above].filter((stamp) => stamp !== undefined);
}

/** Takes the belief from those for whom it is true. One who has missed somebody else's edit stays stale. */
function withdraw(stamp: Stamp): InputSnapshot[] {
  const believers = [...stamp.dependents].filter((holder) => holder instanceof InputSnapshot);
  const value = believers.length > 0 ? stamp.readFresh() : undefined;
  const trusting = believers.filter((instance) => instance.inputs.get(stamp) === value);
  for (const instance of trusting) {
    instance.removeInput(stamp);
    if ((instance as Partial<Instance>).file === stamp.path) rewritten.add(instance as Instance);
  }
  return trusting;
}

function release(path: string, forGood: boolean): void {
  const stamp = fileStamp.all.get(path);
  if (stamp) withdraw(stamp);
  if (forGood) appended.add(path);
}

function suspend(stamp: Stamp): void {
  const state = pending.get(stamp) ?? { writes: 0, trusting: [] };
  pending.set(stamp, state);
  state.writes++;
  state.trusting.push(...withdraw(stamp));
}

function resume(stamp: Stamp): void {
  const state = pending.get(stamp);
  if (!state || --state.writes > 0) return;
  pending.delete(stamp);
  if (state.trusting.length === 0) return;
  const value = stamp.readFresh();
  for (const instance of state.trusting) instance.addInput(stamp, value);
}
