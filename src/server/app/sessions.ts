/**
 * Keeps the sessions in express-session's memory store across restarts, and across reloads in place. A new store gets the
 * sessions of the old one that had the same key: the cookie's name and path, and the path at which it is mounted.
 */
import { callers, isNoLongerLive } from '../../effects/owner';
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

/** One call of `session()`. */
interface Setup {
  /** The modules that made the call. They are held weakly, so that old code can be collected. */
  callers: WeakRef<Instance>[];
}

interface Saved {
  /** The store uses this same object, so later logins are saved too. */
  sessions: Sessions;
  /** A hash of the secret that signs their cookies. */
  secret: string;
}

let savedByKey: Map<string, Saved> | undefined;
/** The setup whose store has each key now. */
const setupByKey = new Map<string, Setup>();

/** Call as express-session's `main` module requires `MemoryStore`, which is before it exports its `session` function. */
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
  wrapNextExport(main, (session: Session) => new Proxy(session, { apply }));
}

/** Wraps the value of a loading module's next `module.exports = …`. An `import` would not see a later change. */
function wrapNextExport<Value>(loading: NodeJS.Module, wrap: (value: Value) => Value): void {
  const { exports } = loading;
  Object.defineProperty(loading, 'exports', {
    get: () => exports,
    set: (value: Value) => Object.defineProperty(loading, 'exports', { value: wrap(value), writable: true }),
  });
}

/** The mount path is known only when a request comes, so that is when a store gets its predecessor's sessions. */
function keepingSessions(middleware: Middleware, store: Store, options: Options, say: Say): Middleware {
  const setup = { callers: callers().map((caller) => new WeakRef(caller)) };
  const cookie = [options.name ?? options.key ?? 'connect.sid', options.cookie?.path ?? '/'];
  const apply = (target: Middleware, self: unknown, args: Parameters<Middleware>): unknown => {
    const [{ baseUrl, secret }] = args;
    const key = JSON.stringify([...cookie, baseUrl]);
    const holder = setupByKey.get(key);
    // Two stores that are in use at the same time never share sessions.
    const isFree = !holder || (holder !== setup && wasReloaded(holder));
    if (isFree) {
      setupByKey.set(key, setup);
      takeOver(key, store, options.secret ?? secret, say);
    }
    return Reflect.apply(target, self, args);
  };
  return new Proxy(middleware, { apply });
}

function wasReloaded(setup: Setup): boolean {
  return setup.callers.map((caller) => caller.deref()).some((caller) => !caller || isNoLongerLive(caller));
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
