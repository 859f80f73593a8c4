/**
 * Keeps the sessions in express-session's memory store across restarts, and across reloads in place. A new store gets the
 * sessions of the old one that had the same key: the cookie's name and path, and the path at which it is mounted.
 */
import { callers, isReplaced } from '../../effects/owner';
import { patch } from '../../effects/patch';
import { type Instance, keptValuesOf } from '../../reload';

/** By session id, the session as JSON. */
type Sessions = Record<string, string>;

interface Store {
  sessions: Sessions;
}

interface Options {
  name?: string;
  key?: string;
  secret?: unknown;
  cookie?: { path?: string };
}

interface Request {
  baseUrl?: string;
  secret?: string;
}

type Middleware = (request: Request, ...rest: unknown[]) => unknown;
type Session = (options?: Options) => Middleware;
type Say = (text: string) => void;

/** The modules that made one call of `session()`. They are held weakly, so that old code can be collected. */
type Creators = WeakRef<Instance>[];

interface Saved {
  /** The very object that the store uses. */
  sessions: Sessions;
  /** A hash of the secret that signs their cookies. */
  secret: string;
}

let savedByKey: Map<string, Saved> | undefined;
/** Identifies the store that has each key now. */
const creatorsByKey = new Map<string, Creators>();

/**
 * Call as the package's main module requires `MemoryStore`. The function that it is about to export is wrapped then,
 * because `import` would not see a later change.
 */
export function keepSessions(MemoryStore: { prototype: object }, main: NodeJS.Module, say: Say): void {
  // The default store is out of reach, except when `session()` adds its listeners to it.
  let lastStore: Store | undefined;
  patch<Store>(MemoryStore.prototype, 'on', (proceed, _args, store) => {
    lastStore = store;
    return proceed();
  });
  // `clear` would give the store a new object for its sessions, and leave the saved one full.
  patch<Store>(MemoryStore.prototype, 'clear', (proceed, _args, store) => {
    const { sessions } = store;
    for (const id of Object.keys(sessions)) delete sessions[id];
    proceed();
    store.sessions = sessions;
  });
  const apply = (session: Session, self: unknown, args: [Options?]): Middleware => {
    lastStore = undefined;
    const middleware = Reflect.apply(session, self, args);
    // With a store of another kind, such as Redis, there is nothing to keep.
    return lastStore ? keepingSessions(middleware, lastStore, args[0] ?? {}, say) : middleware;
  };
  const { exports } = main;
  Object.defineProperty(main, 'exports', {
    get: () => exports,
    set: (session: Session) =>
      Object.defineProperty(main, 'exports', { value: new Proxy(session, { apply }), writable: true }),
  });
}

/** The mount path is known only when a request comes, so that is when a store gets its predecessor's sessions. */
function keepingSessions(middleware: Middleware, store: Store, options: Options, say: Say): Middleware {
  const creators = callers().map((owner) => new WeakRef(owner));
  const cookie = [options.name ?? options.key ?? 'connect.sid', options.cookie?.path ?? '/'];
  const apply = (target: Middleware, self: unknown, args: Parameters<Middleware>): unknown => {
    const [{ baseUrl, secret }] = args;
    const key = JSON.stringify([...cookie, baseUrl]);
    const holder = creatorsByKey.get(key);
    // Two stores that are in use at the same time never share sessions.
    const isFree = !holder || (holder !== creators && wasReloaded(holder));
    if (isFree) {
      creatorsByKey.set(key, creators);
      takeOver(key, store, options.secret ?? secret, say);
    }
    return Reflect.apply(target, self, args);
  };
  return new Proxy(middleware, { apply });
}

function wasReloaded(creators: Creators): boolean {
  return creators.map((owner) => owner.deref()).some((owner) => !owner || isReplaced(owner));
}

function takeOver(key: string, store: Store, plainSecret: unknown, say: Say): void {
  const secret = (require('node:crypto') as typeof import('node:crypto')).hash('sha256', JSON.stringify([plainSecret]));
  savedByKey ??= inheritSaved();
  const old = savedByKey.get(key);
  if (old?.secret === secret) {
    // A store that is mounted on several paths is saved under a key for each.
    for (const other of savedByKey.values()) if (other.sessions === store.sessions) other.sessions = old.sessions;
    store.sessions = Object.assign(old.sessions, store.sessions);
  } else if (Object.keys(old?.sessions ?? {}).length > 0) {
    say(
      'the session secret has changed, so everyone was logged out. To stay logged in, use a fixed secret in development.',
    );
  }
  savedByKey.set(key, { sessions: store.sessions, secret });
}

/**
 * Takes the last process's sessions from the kept data, and leaves a getter there for the next restart. A store's object
 * has no prototype, and a restart carries only plain objects, so the getter returns a copy.
 */
function inheritSaved(): Map<string, Saved> {
  const kept = keptValuesOf('express-session');
  const all = (kept.sessions ?? new Map()) as Map<string, Saved>;
  for (const { sessions } of all.values()) Object.setPrototypeOf(sessions, null);
  Object.defineProperty(kept, 'sessions', { get: () => structuredClone(all), enumerable: true, configurable: true });
  return all;
}
