/** Finds the moments at which preparing the next process will not compete with the app's start or its responses. */
import { performance } from 'node:perf_hooks';
import timers from 'node:timers';
import { ports, responsesInFlight } from '../sockets/port';

const { setTimeout } = timers;
/** The app is idle if it has listened, and has then run code for less than half of one such interval. */
const INTERVAL_MS = 100;
/** An app that is always busy, or never listens, gets its standby after this many intervals. */
const MAX_INTERVALS = 30;

let onIdle: (() => void) | undefined;
let isWaiting = false;

/** Calls `listener` when the app is first idle, and again after each `awaitIdle`. */
export function whenIdle(listener: () => void): void {
  onIdle = listener;
  awaitIdle();
}

export function awaitIdle(): void {
  if (onIdle && !isWaiting) wait(1);
}

function wait(intervals: number): void {
  isWaiting = true;
  const before = performance.eventLoopUtilization();
  setTimeout(() => {
    const isBusy = responsesInFlight().length > 0 || performance.eventLoopUtilization(before).utilization > 0.5;
    if ((isBusy || ports.size === 0) && intervals < MAX_INTERVALS) return wait(intervals + 1);
    isWaiting = false;
    onIdle?.();
  }, INTERVAL_MS).unref();
}
