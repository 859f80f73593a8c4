/** What happens at each `require`. */
import { beginPass } from '../files/source';
import { isTracked } from '../files/tracked';
import type { Instance } from '../graph/instance';
import { cached, childModules } from '../loader/cache';
import type { Passage } from '../loader/hook';
import { type Location, locate, missing } from '../loader/locate';
import { type Parent, mainModule } from '../loader/node';
import { isPath } from '../loader/resolve';
import { options } from '../options';
import { instanceAt, instanceOf } from './adopt';
import { openAttempt, reloading } from './attempt';
import { evictStale } from './check';
import { Key, connect, noteParentUse } from './edges';
import { findBorrower, findCaller } from './owner';
import { engine, heldByPackages, isLoading, loading, slotFor } from './registry';
import { Run } from './run';

/** Who is asking. */
interface Asker {
  parent: Parent;
  /** The instance whose `require` function was called. */
  requirer: Instance | undefined;
  /** The instance that gets the result, where that is another: the caller of a loader package, or of `require.main.require`. */
  caller: Instance | undefined;
}

export function intercept(specifier: string, parent: Parent, isMain: boolean): Passage | undefined {
  // A slot's `runAsMain` is called from within its run.
  if (options.check === 'off' || (isMain && loading.length > 0)) return undefined;
  const requirer = parent ? instanceOf(parent) : undefined;
  const edge = requirer?.edges.get(specifier);
  if (requirer && edge?.child.module && cached(edge.child.file) === edge.child.module) {
    const borrower = findBorrower(requirer);
    if (!borrower || edge.child.dependents.has(borrower))
      return edge.request === specifier ? undefined : { request: edge.request };
  }

  const location = locate(specifier, parent, isMain, engine.active);
  if (!location) return undefined;
  const { file, request, resolution, nodeIsStale } = location;
  const tracked = file !== undefined && isTracked(file);
  const caller = requirer
    ? findBorrower(requirer)
    : parent && (tracked || isPath(specifier))
      ? findCaller()
      : undefined;
  // Node's stale answer, left uncorrected, is recorded as what the module saw, so that a later check finds it.
  const seen = nodeIsStale && !engine.active ? file : resolution.value;
  requirer?.believe(resolution, seen);
  caller?.believe(resolution, seen);
  if (file === undefined && nodeIsStale && engine.active) throw missing(location, parent);
  return tracked ? requireTracked(file, location, { parent, requirer, caller: caller || undefined }) : { request };
}

function requireTracked(file: string, location: Location, asker: Asker): Passage {
  const { request } = location;
  const owner = asker.caller ?? asker.requirer;
  const current = currentFor(file, owner);
  if (current) {
    record(current, location, asker);
    return { request };
  }

  const slot = slotFor(file);
  const { last } = slot;
  const reached = owner?.reached ?? false;
  const finish = (ok: boolean, exports: unknown): void => {
    const ran = slot.last;
    if (!ran || ran === last) return;
    record((ok && loadedInstead(ran, asker.parent, exports)) || ran, location, asker);
    if (ok && asker.requirer) noteParentUse(ran, asker.requirer);
  };
  if (slot.evicted && !openAttempt()) {
    return { request, finish, instead: (proceed) => reloading(slot, () => new Run(slot, reached).perform(proceed)) };
  }
  // The usual case leaves the call to the hook, so that a deep chain of requires has few frames of ours.
  const run = new Run(slot, reached);
  return {
    request,
    instead: run.detour,
    failed: run.failed,
    finish(ok, exports): void {
      run.finish(ok, exports);
      finish(ok, exports);
    },
  };
}

/** The cached instance to hand over. A module that a handle reaches is never given a stale one. */
function currentFor(file: string, owner: Instance | undefined): Instance | undefined {
  const instance = instanceAt(file);
  if (!instance || !owner?.reached || options.check === 'manual' || isLoading(instance)) return instance;
  if (owner !== loading.at(-1)) beginPass();
  evictStale([instance]);
  return instanceAt(file);
}

/** A hook beneath ours may have loaded another file than the one that we expected. */
function loadedInstead(expected: Instance, parent: Parent, exports: unknown): Instance | undefined {
  if (!expected.uncached || !parent) return undefined;
  const entry = childModules(parent).findLast((child) => child.exports === exports);
  return entry && instanceOf(entry);
}

function record(child: Instance, { resolution, request }: Location, { parent, requirer, caller }: Asker): void {
  if (requirer) connect(requirer, resolution.specifier, child, request);
  if (caller) connect(caller, Key.file(child.file), child, request);
  if (!requirer && !caller) child.wanted = true;
  if (requirer || !parent) return;
  (child.outsiders ??= new Set()).add(parent);
  if (caller && !parent.loaded && parent !== mainModule() && cached(parent.filename) === parent) {
    child.heldBy = parent.filename;
    heldByPackages.add(child);
  }
}
