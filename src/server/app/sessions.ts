/** Keeps the sessions in express-session's memory store across restarts, and across reloads in place. */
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
type Use = WeakRef<Instance>[];

interface Table {
  sessions: Sessions;
  /** A hash of the secret that signs their cookies. */
  secret: string;
}

/** By the cookie's name and path and the mount path: the sessions of a store, and the call that has them now. */
let tables: Map<string, Table> | undefined;
const uses = new Map<string, Use>();

/**
 * Call as the package's main module requires `MemoryStore`. The function that it is about to export is wrapped then,
 * because `import` would not see a later change.
 */
export function keepSessions(MemoryStore: { prototype: object }, main: NodeJS.Module, say: Say): void {
  // The default store is out of reach, except when `session()` adds its listeners to it.
  let stores: Store[] | undefined;
  patch<Store>(MemoryStore.prototype, 'on', (proceed, _args, store) => (stores?.push(store), proceed()));
  // `clear` replaces the object that holds the sessions.
  patch<Store>(MemoryStore.prototype, 'clear', (proceed, _args, store) => {
    const { sessions } = store;
    for (const id of Object.keys(sessions)) delete sessions[id];
    proceed();
    store.sessions = sessions;
  });
  const apply = (session: Session, self: unknown, args: [Options?]): Middleware => {
    stores = [];
    const middleware = Reflect.apply(session, self, args);
    const [store] = stores;
    stores = undefined;
    return store ? keepingSessions(middleware, store, args[0] ?? {}, say) : middleware;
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
  const use = callers().map((owner) => new WeakRef(owner));
  const cookie = [options.name ?? options.key ?? 'connect.sid', options.cookie?.path ?? '/'];
  const apply = (target: Middleware, self: unknown, args: Parameters<Middleware>): unknown => {
    const [{ baseUrl, secret }] = args;
    const key = JSON.stringify([...cookie, baseUrl]);
    const oldUse = uses.get(key);
    // Two stores that are in use at the same time never share sessions.
    if (oldUse !== use && (!oldUse || isOver(oldUse))) {
      uses.set(key, use);
      takeOver(key, store, options.secret ?? secret, say);
    }
    return Reflect.apply(target, self, args);
  };
  return new Proxy(middleware, { apply });
}

function isOver(use: Use): boolean {
  return use.map((owner) => owner.deref()).some((owner) => !owner || isReplaced(owner));
}

function takeOver(key: string, store: Store, plainSecret: unknown, say: Say): void {
  const secret = (require('node:crypto') as typeof import('node:crypto')).hash('sha256', JSON.stringify([plainSecret]));
  const old = (tables ??= inheritTables()).get(key);
  if (old?.secret === secret) {
    // A store that is mounted on several paths has a table for each.
    for (const other of tables.values()) if (other.sessions === store.sessions) other.sessions = old.sessions;
    store.sessions = Object.assign(old.sessions, store.sessions);
  } else if (Object.keys(old?.sessions ?? {}).length > 0) {
    say(
      'the session secret has changed, so everyone was logged out. To stay logged in, use a fixed secret in development.',
    );
  }
  tables.set(key, { sessions: store.sessions, secret });
}

/** The store's objects have no prototype, which a restart cannot carry, so it is given a plain copy. */
function inheritTables(): Map<string, Table> {
  const kept = keptValuesOf('express-session');
  const all = (kept.sessions ?? new Map()) as Map<string, Table>;
  for (const { sessions } of all.values()) Object.setPrototypeOf(sessions, null);
  Object.defineProperty(kept, 'sessions', { get: () => structuredClone(all), enumerable: true, configurable: true });
  return all;
}
