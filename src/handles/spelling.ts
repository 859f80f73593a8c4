/**
 * Windows and macOS find a file by its name in any case, and macOS in any Unicode normalization too. Node runs a file once
 * for each spelling. A handle keeps to the spelling that is already in use, so one file has one handle and one instance.
 */
import fs from 'node:fs';
import { dirname } from 'node:path';
import { NOT_ASCII, folderStamp } from '../files/stamp';

const { statSync } = fs;

const fold = (path: string): string => path.normalize().toLowerCase();

/** Returns a function that gives the key of `known` for a path, or the path if it has none. No key may ever be deleted. */
export function spellingIn(known: ReadonlyMap<string, unknown>): (path: string) => string {
  const byFolded = new Map<string, string[]>();
  const keys = known.keys();
  let indexed = 0;
  return (path) => {
    if (known.has(path) || !mayHaveOtherSpellings(path)) return path;
    for (; indexed < known.size; indexed++) {
      const key = keys.next().value as string;
      byFolded.set(fold(key), [...(byFolded.get(fold(key)) ?? []), key]);
    }
    return byFolded.get(fold(path))?.find((other) => isSameFile(path, other)) ?? path;
  };
}

function mayHaveOtherSpellings(path: string): boolean {
  return process.platform !== 'linux' || NOT_ASCII.test(path) || folderStamp(dirname(path)).ignoresCase();
}

function isSameFile(one: string, other: string): boolean {
  try {
    // An inode number on Windows can be too large for a `number`.
    const [a, b] = [statSync(one, { bigint: true }), statSync(other, { bigint: true })];
    return a.ino === b.ino && a.dev === b.dev;
  } catch {
    return false;
  }
}
