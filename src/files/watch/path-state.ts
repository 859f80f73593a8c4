import fs from 'node:fs';
import { dirname, resolve } from 'node:path';

// Captured at load, so that stubs and relmod's own read tracking do not affect these calls.
const { lstatSync, statSync, readdirSync, readlinkSync, realpathSync } = fs;
const { now: clock } = Date;
/** The coarsest file system, FAT, counts time in steps of 2 s. */
const CLOCK_STEP_MS = 2100;
const QUIET = { throwIfNoEntry: false } as const;

/** What is at a path, with links followed. */
export interface PathState {
  kind: 'file' | 'folder' | 'missing';
  isEmptyFile: boolean;
  /** Differs after a write, a touch or a replacement. A folder's also differs when its list of entries does. */
  version: string;
  /** It was read so soon after a write that another write could leave the same version. */
  isRecent: boolean;
  /** Where the path points, if it is a link. That may be another link, or be missing. */
  target?: string | undefined;
}

export const MISSING: PathState = { kind: 'missing', isEmptyFile: false, version: '', isRecent: false };

export function readState(path: string): PathState {
  let target: string | undefined;
  try {
    let stats = lstatSync(path, QUIET);
    if (stats?.isSymbolicLink()) {
      target = resolve(realpathSync.native(dirname(path)), readlinkSync(path));
      stats = statSync(path, QUIET);
    }
    if (!stats) return { ...MISSING, target };
    const version = `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}`;
    const isEmptyFile = stats.isFile() && stats.size === 0;
    const isRecent = clock() - stats.ctimeMs < CLOCK_STEP_MS;
    return { kind: stats.isDirectory() ? 'folder' : 'file', isEmptyFile, version, isRecent, target };
  } catch {
    return { ...MISSING, target };
  }
}

/** The names in a folder, or none if it is gone or cannot be read. */
export function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}

export const realPathOf = (path: string): string => realpathSync.native(path);
