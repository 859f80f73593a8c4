import { SmallSet } from '../common/small-set';
import { type Input, InputSnapshot, type InputValue } from '../files/input';
import { reachable } from './walk';

/**
 * - `live`: loading or loaded.
 * - `failed`: its code threw. It stays in the graph while a module that caught the error depends on it.
 * - `evicted`: out of the cache, but perhaps still running, so it keeps its edges until it is replaced.
 * - `removed`: replaced or unused, and out of the graph.
 */
export type State = 'live' | 'failed' | 'evicted' | 'removed';

/** Why a module can never be evicted: `module.relmod.pin()`, a native addon, `node -r`, ESM on an old Node, or main. */
export type PinReason = 'pin' | 'addon' | 'preload' | 'esm' | 'main';

export interface Edge {
  readonly child: Instance;
  /** True if the parent required the child while loading, and false if it did so later, from a function. */
  readonly eager: boolean;
  /** The string to pass to Node to get this child again. */
  readonly request: string;
}

export const childrenOf = (instance: Instance): Instance[] => instance.children();
export const dependentsOf = (instance: Instance): Iterable<Instance> => instance.dependents;
export const inUse = (instance: Instance): boolean => instance.inUse;

let lastSerial = 0;

/** Called whenever an instance gets an input, before the module runs or reads it. */
export const inputListeners: ((instance: Instance, input: Input, value: InputValue) => void)[] = [];

/** One run of one file. Its `inputs` are its own content, how its specifiers resolved and the files that it read. */
export class Instance extends InputSnapshot {
  readonly file: string;
  /** Increases with each run, so a lower number means that the instance started earlier. */
  readonly serial: number = ++lastSerial;
  state: State = 'live';
  module: NodeJS.Module | undefined = undefined;
  /** The modules that this one depends on, keyed by specifier or by an `EdgeKey`. */
  readonly edges = new Map<string, Edge>();
  readonly dependents = new SmallSet<Instance>();

  /** File events show that nothing in or under this instance has changed, so a check can skip it. The opposite is dirty. */
  clean = false;
  /** The number of the last check that visited this instance. */
  lastCheck = 0;
  /** A handle depends on this module, so anything that it requires is checked first. */
  behindHandle = false;
  /** Used in a way that has no permanent edge (by a handle, a package or a lazy require), so never unloaded as unused. */
  usedExternally = false;
  /** Its loader never left it in `require.cache`, so being absent there does not mean that someone deleted it. */
  uncached = false;
  /** Taken out of the cache while a failed reload is retried. It is put back if the retry does not help. */
  setAside = false;
  /** Set if the ES module loader holds this instance: the number in its URL, as in `x.mjs?v=02`, or 0 if it has none. */
  esmVersion: number | undefined = undefined;
  /** Never `main`: which module is the main script can change, so `pinReason` works that out each time. */
  pinned: PinReason | undefined = undefined;
  /** The package file that required this module while loading. Packages do not reload, so that file keeps it for good. */
  loadedByPackage: string | undefined = undefined;
  /** If the module is part of a require cycle, the member of the cycle that was loaded first. */
  cycleEntry: string | undefined = undefined;
  /** Modules outside the graph that list this one in `module.children`. */
  untrackedParents: Set<NodeJS.Module> | undefined = undefined;
  /** The files whose change made this instance stale. */
  changedFiles: readonly string[] | undefined = undefined;

  constructor(file: string) {
    super();
    this.file = file;
  }

  get isEsm(): boolean {
    return this.esmVersion !== undefined;
  }

  get inUse(): boolean {
    return this.state === 'live' || this.state === 'failed';
  }

  override setInput(input: Input, value: InputValue): void {
    if (this.state === 'removed') return;
    super.setInput(input, value);
    for (const listener of inputListeners) listener(this, input, value);
  }

  link(key: string, edge: Edge): void {
    const old = this.edges.get(key)?.child;
    this.edges.set(key, edge);
    if (old && old !== edge.child && !this.children().includes(old)) old.dependents.delete(this);
    if (this.state === 'removed') return;
    edge.child.dependents.add(this);
    if (!edge.child.clean) this.markDirty();
  }

  unlink(child: Instance): void {
    for (const [key, edge] of this.edges) if (edge.child === child) this.edges.delete(key);
    child.dependents.delete(this);
  }

  children(): Instance[] {
    return [...this.edges.values()].map((edge) => edge.child);
  }

  /** Makes the next check visit this instance and all its dependents. */
  override markDirty(): void {
    if (!this.clean) return;
    for (const instance of reachable<Instance>([this], dependentsOf, (user) => user.clean)) instance.clean = false;
  }

  /** Leaves the graph, and drops every reference that would keep the old code from being garbage collected. */
  detach(): void {
    this.markDirty();
    this.state = 'removed';
    for (const { child } of this.edges.values()) child.dependents.delete(this);
    this.edges.clear();
    this.clearInputs();
    this.dependents.clear();
    this.module = this.untrackedParents = undefined;
  }
}
