/**
 * Unloading a module removes its signal and exit handlers. If the reload then ends in a restart, they are put back, so
 * that the old start can still release its locks and stop its jobs.
 */
import { type OwnedListener, listenersOn } from '../../effects/listeners';
import { isReplaced } from '../../effects/owner';
import { markedRuns } from './module-runs';

/** Held strongly until the check for old code, which they would fail. */
let removed: OwnedListener[] = [];
/** From then on each lives as long as the rest of its module's code. */
const byMarker = new WeakMap<object, OwnedListener[]>();

/** Call before the evicted modules are unloaded. */
export function saveShutdownHandlers(): void {
  const isShutdown = ({ event, owner }: OwnedListener): boolean =>
    /^(SIG|exit$)/.test(String(event)) && isReplaced(owner);
  removed.push(...listenersOn(process).filter(isShutdown));
}

export function releaseShutdownHandlers(): void {
  for (const handler of removed) {
    const marker = markedRuns.get(handler.owner)?.marker.deref();
    if (marker) byMarker.set(marker, [...(byMarker.get(marker) ?? []), handler]);
  }
  removed = [];
}

export function restoreShutdownHandlers(): void {
  const weaklyHeld = [...markedRuns.values()].flatMap(({ marker }) => byMarker.get(marker.deref() ?? {}) ?? []);
  const emitter: NodeJS.EventEmitter = process;
  for (const { event, listener } of [...weaklyHeld, ...removed].reverse()) {
    if (!emitter.rawListeners(event).includes(listener)) emitter.prependListener(event, listener);
  }
}
