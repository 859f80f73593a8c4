/** Which module owns this call? */
import { isAbsolute, sep } from 'node:path';
import { options } from '../common/options';
import { stackScripts } from '../files/call-stack';
import { isTracked } from '../files/tracked';
import { type Instance, addCleanup, currentInstance, isUnloaded, loadingInstance, newestInstance } from '../reload';
import { currentRequest } from './request';

const PATCHES = __dirname + sep;

/** The instance whose timer is firing. A stack names only files, and by now the file may have a newer instance. */
let firing: Instance | undefined;

export function runAs<Result>(owner: Instance, action: () => Result): Result {
  const outer = firing;
  firing = owner;
  try {
    return action();
  } finally {
    firing = outer;
  }
}

export function instanceIn(script: string | undefined): Instance | undefined {
  if (script === undefined || !isAbsolute(script) || !isTracked(script)) return undefined;
  const running = loadingInstance(script);
  return running ?? (firing?.file === script ? firing : (currentInstance(script) ?? newestInstance(script)));
}

/** The script that called the patched function. `through` names those that only pass a call on. */
export function callingScript(through?: RegExp): string | undefined {
  return stackScripts(through ? 10 : 6).find((script) => !script.startsWith(PATCHES) && !through?.test(script));
}

/** The module whose own code made this call, if `cleanup` is on. A call from a package has none. */
export function caller(through?: RegExp): Instance | undefined {
  return options.cleanup ? instanceIn(callingScript(through)) : undefined;
}

/** Every module that had a part in this call, through packages too, nearest first. Those that only asked for a load had none. */
export function callers(): Instance[] {
  const scripts = stackScripts(50);
  const end = scripts.findIndex((script) => script.startsWith('node:internal/modules/'));
  return [...new Set(end < 0 ? scripts : scripts.slice(0, end))].flatMap((script) => instanceIn(script) ?? []);
}

export const isReplaced = (instance: Instance): boolean => instance.state !== 'live';

export interface Effect {
  stop(): unknown;
  /** It has ended by itself. */
  isOver(): boolean;
}

interface Ledger {
  takeBacks: Map<Effect, () => void>;
  sweepAt: number;
}

const ledgers = new WeakMap<Instance, Ledger>();

/** Stops `effect` when `owner` is unloaded. What a request in flight started lasts until that request ends. */
export function stopOnUnload(owner: Instance, effect: Effect): void {
  const request = currentRequest();
  const stopNow = (): void => void (effect.isOver() || effect.stop());
  const stop = (): void => (request?.open ? request.afterwards(stopNow) : stopNow());
  if (isUnloaded(owner)) return stop();

  let ledger = ledgers.get(owner);
  if (!ledger) ledgers.set(owner, (ledger = { takeBacks: new Map(), sweepAt: 0 }));
  // A module may live for days, and start a timer for each request.
  if (ledger.takeBacks.size >= ledger.sweepAt) sweep(ledger);
  ledger.takeBacks.set(effect, addCleanup(owner, stop));
}

function sweep(ledger: Ledger): void {
  for (const [effect, takeBack] of ledger.takeBacks) {
    if (!effect.isOver()) continue;
    takeBack();
    ledger.takeBacks.delete(effect);
  }
  ledger.sweepAt = 2 * ledger.takeBacks.size + 8;
}
