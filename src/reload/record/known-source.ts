/**
 * Gives Node the text of a file that relmod has just read. That saves Node's own read, which could find the file half
 * saved or locked, and it makes certain that the text which runs is the text which was recorded. Node has no API for this,
 * but its loader calls the public `fs.readFileSync`.
 */
import fs from 'node:fs';

type Read = typeof fs.readFileSync;

export interface SourceOffer {
  readonly file: string;
  readonly text: string;
  wasTaken: boolean;
}

/** The function that may be skipped. Any other is a patch, which may change the text or want to see the read. */
let usualRead: Read = fs.readFileSync;
let offer: SourceOffer | undefined;

/** Calls `install`, which patches `fs.readFileSync` in a way that does not concern the reads of Node's loader. */
export function patchOtherReads(install: () => void): void {
  withdrawOffer();
  const wasUsual = fs.readFileSync === usualRead;
  install();
  if (wasUsual) usualRead = fs.readFileSync;
}

/** Call just before Node loads `file`, and call `withdrawOffer` afterwards. */
export function offerSource(file: string, text: string | undefined): SourceOffer | undefined {
  withdrawOffer();
  if (text === undefined || fs.readFileSync !== usualRead || !Reflect.set(fs, 'readFileSync', readOffered))
    return undefined;
  return (offer = { file, text, wasTaken: false });
}

export function withdrawOffer(): void {
  offer = undefined;
  if (fs.readFileSync === readOffered) fs.readFileSync = usualRead;
}

/** Stands in for one call only, so the module's own code sees the real function. */
const readOffered = function (this: unknown, ...args: Parameters<Read>): ReturnType<Read> {
  const current = offer;
  withdrawOffer();
  if (!current || args[0] !== current.file || args[1] !== 'utf8') return usualRead.apply(this, args);
  current.wasTaken = true;
  return current.text;
} as Read;
