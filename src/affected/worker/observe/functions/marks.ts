/** Sees which functions of CommonJS files run, through the calls that `instrument` adds to them. */
import { runInThisContext } from 'node:vm';
import { loadParser } from '../../../../parse/babel';
import type { Script } from '../../../protocol';
import { ADDED_CODE, MARK, instrument } from './instrument';

/** One version of a file. It is used for as long as the file compiles to the same `source`. */
export interface MarkedScript {
  file: string;
  source: string;
  /** The code to run in place of `source`. */
  code: string;
  ranges: Script['ranges'];
  /** The id of `ranges[0]`. */
  firstId: number;
}

/** How often each function ran, by its position in the script's `ranges`. */
export type Calls = Map<number, number>;

export class Marks {
  private readonly latest = new Map<string, MarkedScript>();
  /** By id. */
  private readonly scripts: MarkedScript[] = [];
  /** By id, since the last `take`. */
  private readonly calls: number[] = [];
  /** The ids that have any `calls`. */
  private ran: number[] = [];

  constructor() {
    // A top-level `let` is visible to every module, and is not a property of `globalThis`, which specs compare and clear.
    runInThisContext(`let ${MARK}; (mark) => { ${MARK} = mark }`)(this.mark);
    loadParser(); // A spec may replace `fs`, so this cannot wait until the first file is parsed.
  }

  readonly mark = (id: number): void => {
    if ((this.calls[id] as number)++ === 0) this.ran[this.ran.length] = id; // A spec may spy on `push`.
  };

  /** Returns `undefined` if the code cannot be instrumented. */
  scriptFor(file: string, source: string): MarkedScript | undefined {
    const known = this.latest.get(file);
    if (known?.source === source) return known;
    const firstId = this.scripts.length;
    const instrumented = instrument(file, source, firstId);
    if (!instrumented) return undefined;
    const script = { file, source, firstId, ...instrumented };
    for (let n = 0; n < script.ranges.length; n++) {
      this.scripts.push(script);
      this.calls.push(0);
    }
    this.latest.set(file, script);
    return script;
  }

  /** Removes the added code from a function's text. The function counts as run, since its text may run elsewhere. */
  originalText(text: string): string {
    if (!text.includes(MARK)) return text;
    return text.replace(ADDED_CODE, (_all, inBlock?: string, inArrow?: string) => {
      this.mark(Number(inBlock ?? inArrow));
      return '';
    });
  }

  /** The functions that have run since the last call. */
  take(): Map<MarkedScript, Calls> {
    const { ran } = this;
    this.ran = [];
    const byScript = new Map<MarkedScript, Calls>();
    for (const id of ran) {
      const script = this.scripts[id] as MarkedScript;
      if (!byScript.has(script)) byScript.set(script, new Map());
      byScript.get(script)?.set(id - script.firstId, this.calls[id] as number);
      this.calls[id] = 0;
    }
    return byScript;
  }
}
