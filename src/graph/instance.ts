import type { Fact, Holder, Value } from '../files/fact';
import { Few } from './few';

/**
 * - `live`: loading or loaded.
 * - `failed`: it threw. It stays in the graph while a module that caught the error depends on it.
 * - `evicted`: out of the cache, but perhaps still running, so it keeps its edges until it is replaced.
 * - `gone`: replaced or unused, and out of the graph.
 */
export type State = 'live' | 'failed' | 'evicted' | 'gone';

export interface Edge {
  readonly child: Instance;
  /** Made while the parent loaded, as against by a later call. */
  readonly eager: boolean;
  /** What to ask Node for to get this child again. */
  readonly request: string;
}

/** Most modules are leaves, and an empty `Map` costs a tenth of all that we keep for one. */
const NO_EDGES: ReadonlyMap<string, Edge> = new Map();

let serial = 0;

/** One run of one file: what it believed about the disk, what it required, and what requires it. */
export class Instance implements Holder {
  readonly file: string;
  /** Counts up in the order that runs began. */
  readonly serial: number = ++serial;
  state: State = 'live';
  module: NodeJS.Module | undefined = undefined;
  /** Its own content, how its specifiers resolved and what it read, each with the value that it saw. */
  readonly beliefs = new Map<Fact, Value>();
  /** By specifier. Reads through handles and requires made on its behalf have keys that no specifier can be. */
  edges: ReadonlyMap<string, Edge> = NO_EDGES;
  readonly dependents = new Few<Instance>();

  /** The change source vouches for all beneath it. If an instance is not sure, none of its dependents is. */
  sure = false;
  /** The last pass that checked it. */
  pass = 0;
  /** A handle leads here, so its requires are never given a stale module. */
  reached = false;
  /** Something that the graph cannot see may want it: a handle, a package, a lazy require. */
  wanted = false;
  /** Its loader took it out of the cache at once, so its absence there says nothing. */
  uncached = false;
  /** We took it out of the cache for a wider try, and may put it back. */
  aside = false;
  /** If it stands for the ES loader's copy of the file, the version in that copy's URL; see `reload/imports.ts`. */
  version: number | undefined = undefined;
  /** Why it can never be evicted, as the end of a sentence about its file. */
  fixed: string | undefined = undefined;
  /** The package that required it while loading, and so holds it for good. */
  heldBy: string | undefined = undefined;
  /** The file through which its cycle was entered. */
  cycleEntry: string | undefined = undefined;
  /** Modules outside the graph that list it among their `children`. */
  outsiders: Set<NodeJS.Module> | undefined = undefined;
  /** The files whose change made it stale, where that was not just a dependency's eviction. */
  changed: readonly string[] | undefined = undefined;

  constructor(file: string) {
    this.file = file;
  }

  get isCopy(): boolean {
    return this.version !== undefined;
  }

  get inUse(): boolean {
    return this.state === 'live' || this.state === 'failed';
  }

  /** The first sight counts: what the module made of it may be anywhere by the second. */
  believe(fact: Fact, value: Value): void {
    if (this.state === 'gone' || this.beliefs.has(fact)) return;
    this.beliefs.set(fact, value);
    fact.holders.add(this);
    this.doubt();
  }

  link(key: string, edge: Edge): void {
    const old = this.edges.get(key)?.child;
    this.edges = (this.edges === NO_EDGES ? new Map<string, Edge>() : (this.edges as Map<string, Edge>)).set(key, edge);
    if (old && old !== edge.child && !this.children().includes(old)) old.dependents.delete(this);
    if (this.state === 'gone') return;
    edge.child.dependents.add(this);
    if (!edge.child.sure) this.doubt();
  }

  unlink(child: Instance): void {
    this.edges = new Map([...this.edges].filter(([, edge]) => edge.child !== child));
    child.dependents.delete(this);
  }

  children(): Instance[] {
    const children: Instance[] = [];
    for (const edge of this.edges.values()) children.push(edge.child);
    return children;
  }

  doubt(): void {
    if (!this.sure) return;
    this.sure = false;
    const queue: Instance[] = [this];
    for (const instance of queue) {
      for (const dependent of instance.dependents) {
        if (dependent.sure) queue.push(dependent);
        dependent.sure = false;
      }
    }
  }

  /** Leaves the graph, and lets go of all that would keep old code alive. */
  detach(): void {
    this.doubt();
    this.state = 'gone';
    for (const { child } of this.edges.values()) child.dependents.delete(this);
    for (const fact of this.beliefs.keys()) fact.holders.delete(this);
    this.edges = NO_EDGES;
    this.beliefs.clear();
    this.dependents.clear();
    this.module = this.outsiders = undefined;
  }
}
