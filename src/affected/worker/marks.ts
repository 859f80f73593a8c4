/**
 * Sees which functions of the project's CommonJS files run, by adding a call to the start of each. V8's own call counts
 * would need no added code, but V8 optimizes nothing while it counts, and each reading takes milliseconds.
 */
import { hash } from 'node:crypto';
import { runInThisContext } from 'node:vm';
import { patch } from '../../effects/patch';

export interface Marks {
  /** The `codeHash` of the code that they are for, which is the compiler's output if there is a compiler. */
  hash: string;
  /** The fingerprints of the source's functions that count as run when the file loads. Its top-level code is first. */
  atLoad: string[];
  /** Where to add a call, in order, and the functions of the source that each stands for. */
  places: { offset: number; isBlock: boolean; fingerprints: string[] }[];
  /** A comment to append, with a source map that allows for the added calls. */
  sourceMap: string;
}

export const codeHash = (code: string): string => hash('sha1', code, 'base64');

/** The function that the added code calls. It returns `undefined`. */
const MARK = '__relmod';
/** Matches what `markCall` gives, and captures the id. */
const ADDED_CODE = new RegExp(String.raw`;${MARK}\( *(\d+)\);| ${MARK}\( *(\d+)\)\?0:`, 'g');

/** The code to add. Its length does not depend on the id, so a source map that allows for it holds for any id. */
export function markCall(id: number, isBlock: boolean): string {
  const call = `${MARK}(${String(id).padStart(8)})`;
  // `x => body` becomes `x => __relmod(1)?0:body`. The call returns `undefined`, so `body` runs, with no parentheses.
  return isBlock ? `;${call};` : ` ${call}?0:`;
}

/** The marked functions, by id. */
const functions: { fingerprints: string[]; isCounted: boolean }[] = [];
/** Those that have run since the last `takeExecuted`. */
let ran: typeof functions = [];

function mark(id: number): void {
  const marked = functions[id];
  if (!marked || marked.isCounted) return;
  marked.isCounted = true;
  ran[ran.length] = marked; // A spec may spy on `push`.
}

export function enableMarks(): void {
  // A top-level `let` is visible to every module, and is not a property of `globalThis`, which specs compare and clear.
  runInThisContext(`let ${MARK}; (mark) => { ${MARK} = mark }`)(mark);
  // A function's text may be compared, or run in another process. It then counts as run.
  patch(Function.prototype, 'toString', (proceed) =>
    (proceed() as string).replace(ADDED_CODE, (_all, inBlock?: string, inArrow?: string) => {
      mark(Number(inBlock ?? inArrow));
      return '';
    }),
  );
}

/** Returns the code to run, on the same lines. Its top-level code counts as run from now. */
export function addMarks(code: string, { atLoad, places, sourceMap }: Marks): string {
  const newId = (fingerprints: string[]): number => functions.push({ fingerprints, isCounted: false }) - 1;
  mark(newId(atLoad));
  let marked = '';
  let from = 0;
  for (const { offset, isBlock, fingerprints } of places) {
    marked += code.slice(from, offset) + markCall(newId(fingerprints), isBlock);
    from = offset;
  }
  return marked + code.slice(from) + sourceMap;
}

/** The fingerprints of the functions that have run since the last call. */
export function takeExecuted(): string[] {
  const taken = ran;
  ran = [];
  for (const each of taken) each.isCounted = false;
  return taken.flatMap(({ fingerprints }) => fingerprints);
}
