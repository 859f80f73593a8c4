/**
 * Finds things that run twice after a reload: the old start's connection, timer, thread or child process is still open,
 * and the new start has opened one like it. This catches clients that hold no function of the app.
 */
import { type Opened, onOpened, openingScripts } from '../../effects/opened';
import { isReplaced } from '../../effects/owner';
import { currentRequest } from '../../effects/request';
import { isRelmodFile } from '../../files/tracked';
import type { Instance, MainScript } from '../../reload';
import { packageNameOf } from '../package-name';
import { currentStarter } from './module-runs';

export interface Resource {
  kind: Opened['kind'];
  /** Resources with the same key are alike, as two connections to one address are. */
  key: string;
  /** For messages, as in `connection (127.0.0.1:27017)`. */
  description: string;
  /** The module whose start opened the resource. For a request, that is the entry. */
  owner: Instance;
  packageName: string | undefined;
  isOpen(): boolean;
  /** Set for a connection that a request opened. */
  byRequest: boolean;
  /**
   * A `setTimeout` from before the reload, which fires only once. One that old code sets afterwards shows a running
   * loop.
   */
  isOneOff: boolean;
  /** How much has been sent over a connection: now, and when its owner was replaced. */
  bytesSent?: () => number;
  bytesAtReload?: number;
}

let resources: Resource[] = [];
let pruneAt = 0;

/** `onDuplicate` is called when a resource is opened that may be a duplicate. The old one may be about to close. */
export function trackOpenResources(entry: MainScript, onDuplicate: () => void): void {
  onOpened((opened) => {
    const byRequest = currentRequest() !== undefined;
    const owner = byRequest ? opened.kind === 'connection' && entry.instance : currentStarter();
    const added = owner && toResource(opened, owner, byRequest);
    if (!added) return;
    // A package may remove a listener and add the same function again, which must not revive the old record.
    if (resources.length >= pruneAt || opened.kind === 'listener') dropClosed();
    resources.push(added);
    const isPair = (old: Resource, current: Resource): boolean => isLeftOver(old) && !isReplaced(current.owner);
    if (resources.some((other) => other.key === added.key && (isPair(other, added) || isPair(added, other))))
      onDuplicate();
  });
}

function toResource(
  { kind, target, emitter, isOpen, bytesSent }: Opened,
  owner: Instance,
  byRequest: boolean,
): Resource | undefined {
  const scripts = openingScripts();
  const isTimer = kind === 'setInterval' || kind === 'setTimeout';
  // Node's own timers, such as the one that checks an HTTP server's connections, end with the thing that they serve.
  if (isTimer && (scripts[0]?.startsWith('node:') ?? true)) return undefined;
  // relmod wraps `pipe`, but the listeners that a pipe adds are its caller's.
  const isPipe = kind === 'listener' && scripts[0] === 'node:internal/streams/readable';
  const opener = scripts.find((script) => !script.startsWith('node:') && !(isPipe && isRelmodFile(script)));
  if ((!opener || isRelmodFile(opener)) && (isTimer || kind === 'listener')) return undefined;
  return {
    kind,
    key: `${kind} ${kind === 'connection' ? '' : opener} ${target} ${emitter}`,
    description: isTimer ? 'timer' : target ? `${kind} (${target})` : kind,
    owner,
    packageName: scripts.map((script) => (isRelmodFile(script) ? undefined : packageNameOf(script))).find(Boolean),
    isOpen,
    byRequest,
    isOneOff: kind === 'setTimeout' && !isReplaced(owner),
    bytesSent,
  };
}

const isLeftOver = ({ owner, isOneOff }: Resource): boolean => isReplaced(owner) && !isOneOff;

function dropClosed(): void {
  resources = resources.filter((resource) => resource.isOpen());
  pruneAt = 2 * resources.length + 16;
}

/** Call at each reload, before the new code runs. */
export function recordTraffic(): void {
  dropClosed();
  for (const resource of resources) if (isReplaced(resource.owner)) resource.bytesAtReload = resource.bytesSent?.();
}

/** A resource of replaced code for which the new code has opened a second one. */
export function findDuplicate(): Resource | undefined {
  dropClosed();
  // A thread or a child process comes with listeners of its own, and is the better thing to name.
  const listenersLast = (resource: Resource): number => Number(resource.kind === 'listener');
  const current = resources
    .filter(({ owner }) => !isReplaced(owner))
    .sort((a, b) => listenersLast(a) - listenersLast(b));
  for (const added of current) {
    const old = resources.filter((other) => other.key === added.key && isLeftOver(other));
    // A pool opens more connections as requests need them, but only after it has used the ones that it has.
    const mayBePool = added.byRequest || old.every(({ byRequest }) => byRequest);
    if (mayBePool && old.some(({ bytesSent, bytesAtReload }) => bytesSent?.() !== bytesAtReload)) continue;
    if (old[0]) return old[0];
  }
  return undefined;
}

export function hasOpenResources(instance: Instance): boolean {
  return resources.some(
    (resource) => resource.owner === instance && !resource.byRequest && isLeftOver(resource) && resource.isOpen(),
  );
}

export function hasOpenConnection(instance: Instance): boolean {
  return resources.some(({ owner, kind, isOpen }) => owner === instance && kind === 'connection' && isOpen());
}

/** The package that opened something for `instance` which is still open, if any. */
export function packageWorkingFor(instance: Instance): string | undefined {
  return resources.find(({ owner, packageName, isOpen }) => owner === instance && packageName && isOpen())?.packageName;
}

/** Stops checking the resources of the code that was replaced so far. For when a problem is only reported. */
export function forgetOldResources(): void {
  resources = resources.filter(({ owner }) => !isReplaced(owner));
}
