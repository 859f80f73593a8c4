/** Keeps the sessions in express-session's memory store across reloads and restarts. */
import { createHash } from 'node:crypto';
import { callers, isReplaced } from '../../effects/owner';
import { patch } from '../../effects/patch';
import { cached } from '../../loader/cache';
import { aroundModuleCode } from '../../loader/wrappers';
import type { Instance } from '../../reload';
import { carryOver } from '../app/carry-over';

const MAIN_FILE = /[\\/]express-session[\\/]index\.js$/;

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
type Session = ((options?: Options) => Middleware) & { MemoryStore?: { prototype: object } };

/** One call of `session()`. It refers to neither the store nor the app's code, so that both can be collected. */
interface Use {
  owners: WeakRef<Instance>[];
}

/** By `identify`'s key, the sessions of a store, and the call of `session()` that has them now. */
let tables: Map<string, { sessions: Sessions; use?: Use }> | undefined;

/** The package's export has to be replaced as its code ends. After that, `import` would still get the original. */
export function installSessionAdapter(): void {
  aroundModuleCode((file, _source, run) => {
    const result = run();
    const entry = MAIN_FILE.test(file) ? cached(file) : undefined;
    if (entry) entry.exports = wrapSession(entry.exports as Session);
    return result;
  });
}

function wrapSession(session: Session): Session {
  if (!session.MemoryStore) return session;
  // The default store is out of reach, except when `session()` adds its listeners to it.
  let stores: Store[] | undefined;
  patch<Store>(session.MemoryStore.prototype, 'on', (proceed, _args, store) => (stores?.push(store), proceed()));
  // `clear` replaces the object that holds the sessions.
  patch<Store>(session.MemoryStore.prototype, 'clear', (proceed, _args, store) => {
    const { sessions } = store;
    for (const id of Object.keys(sessions)) delete sessions[id];
    proceed();
    store.sessions = sessions;
  });
  return new Proxy(session, {
    apply(target, self, args: [Options?]): Middleware {
      stores = [];
      const middleware = Reflect.apply(target, self, args);
      const [store] = stores;
      stores = undefined;
      return store ? keepingSessions(middleware, store, args[0] ?? {}) : middleware;
    },
  });
}

/** The mount path is known only when a request comes, so that is when a store gets its predecessor's sessions. */
function keepingSessions(middleware: Middleware, store: Store, options: Options): Middleware {
  const use: Use = { owners: callers().map((owner) => new WeakRef(owner)) };
  return new Proxy(middleware, {
    apply(target, self, args: Parameters<Middleware>): unknown {
      claim(identify(options, args[0]), store, use);
      return Reflect.apply(target, self, args);
    },
  });
}

function identify({ name, key, secret, cookie }: Options, request: Request): string {
  const parts = [name ?? key ?? 'connect.sid', cookie?.path ?? '/', request.baseUrl ?? '', secret ?? request.secret];
  return createHash('sha256').update(JSON.stringify(parts)).digest('base64');
}

function isOver({ owners }: Use): boolean {
  return owners.map((owner) => owner.deref()).some((owner) => !owner || isReplaced(owner));
}

function claim(key: string, store: Store, use: Use): void {
  tables ??= inheritTables();
  const table = tables.get(key);
  if (table?.use === use) return;
  // Two stores that are in use at the same time never share sessions.
  if (table?.use && !isOver(table.use)) return;
  if (table && table.sessions !== store.sessions) {
    // A store that is mounted on several paths has a key for each.
    for (const other of tables.values()) if (other.sessions === store.sessions) other.sessions = table.sessions;
    store.sessions = Object.assign(table.sessions, store.sessions);
  }
  tables.set(key, { sessions: store.sessions, use });
}

function inheritTables(): NonNullable<typeof tables> {
  const saved = carryOver('express-session', (): [Sessions, string[]][] => {
    const keys = new Map<Sessions, string[]>();
    for (const [key, { sessions }] of tables ?? []) keys.set(sessions, [...(keys.get(sessions) ?? []), key]);
    return [...keys];
  });
  const entries = (saved ?? []).flatMap(([plain, keys]) => {
    const sessions = Object.assign(Object.create(null) as Sessions, plain);
    return keys.map((key) => [key, { sessions }] as const);
  });
  return new Map(entries);
}
