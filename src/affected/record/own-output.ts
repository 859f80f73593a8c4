/** Recognises the file that holds this command's output, which must not count as a change. */
import { closeSync, fstatSync, openSync, readSync, statSync } from 'node:fs';

const TAIL_BYTES = 4096;
/** How every line from `log` starts. */
const NOTICE = /^relmod: /m;

/** Whether this command's output goes to `file`, as with `> out.txt` or `2>&1 | tee out.log`. */
export function isOwnOutput(file: string): boolean {
  try {
    const { dev, ino, size } = statSync(file);
    if ([1, 2].map((fd) => fstatSync(fd)).some((stream) => stream.dev === dev && stream.ino === ino)) return true;
    if (!/(^|[\\/])[^.]*$|\.(txt|log|out|tap)$/.test(file) || !fstatSync(2).isFIFO()) return false;
    const tail = Buffer.alloc(TAIL_BYTES);
    const fd = openSync(file, 'r');
    try {
      readSync(fd, tail, 0, TAIL_BYTES, Math.max(0, size - TAIL_BYTES));
    } finally {
      closeSync(fd);
    }
    return NOTICE.test(tail.toString());
  } catch {
    return false;
  }
}
