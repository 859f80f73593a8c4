/** Sees which functions of the project's CommonJS files run, by adding a call to the start of each. */
import { runInThisContext } from 'node:vm';
import { patch } from '../../effects/patch';
import { MARK, type Marks, markCall } from './protocol';

/** Matches what `markCall` gives, and captures the id. */
const ADDED_CODE = new RegExp(String.raw`;${MARK}\( *(\d+)\);| ${MARK}\( *(\d+)\)\?0:`, 'g');

export class MarkedFunctions {
  /** By id: 1 if it is in `ran`. */
  private hasRun = new Uint8Array(0);
  private ran: number[] = [];

  constructor() {
    // A top-level `let` is visible to every module, and is not a property of `globalThis`, which specs compare and clear.
    runInThisContext(`let ${MARK}; (mark) => { ${MARK} = mark }`)(this.mark);
    // A function's text may be compared, or run in another process. It then counts as run.
    patch(Function.prototype, 'toString', (proceed) => {
      const text = proceed() as string;
      if (!text.includes(MARK)) return text;
      return text.replace(ADDED_CODE, (_all, inBlock?: string, inArrow?: string) => {
        this.mark(Number(inBlock ?? inArrow));
        return '';
      });
    });
  }

  /** Returns the code to run, on the same lines. Its top-level code counts as run from now. */
  add(code: string, { firstId, places, sourceMap }: Marks): string {
    const needed = firstId + places.length + 1;
    if (this.hasRun.length < needed) {
      const old = this.hasRun;
      this.hasRun = new Uint8Array(2 * needed);
      this.hasRun.set(old);
    }
    this.mark(firstId);
    let marked = '';
    let from = 0;
    for (const [index, [offset, body]] of places.entries()) {
      marked += code.slice(from, offset) + markCall(firstId + index + 1, body);
      from = offset;
    }
    return marked + code.slice(from) + sourceMap;
  }

  /** The ids of the functions that have run since the last call. */
  take(): number[] {
    const { ran } = this;
    this.ran = [];
    for (const id of ran) this.hasRun[id] = 0;
    return ran;
  }

  private readonly mark = (id: number): void => {
    if (this.hasRun[id] !== 0) return;
    this.hasRun[id] = 1;
    this.ran[this.ran.length] = id; // A spec may spy on `push`.
  };
}
