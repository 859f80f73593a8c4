/** Keeps the sessions in express-session's memory store across restarts, and across reloads in place. */
import { createHash } from 'node:crypto';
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

/** The modules that made one call of `session()`. They are held weakly, so that old code can be collected. */
type Use = WeakRef<Instance>[];

interface Table {
  sessions: Sessions;
  /** A hash of the secret that signs their cookies. */
  secret: string;
  use?: Use;
}

/** By the cookie's name and path and the mount path: the sessions of a store, and the call that has them now. */
let tables: Map<string, Table> | undefined;

/**
 * Call as the package's main module requires `MemoryStore`. The function that it is about to export is wrapped then,
 * because `import` would not see a later change.
 */
export function keepSessions(
  MemoryStore: { prototype: object },
  main: NodeJS.Module,
  say: (text: string) => void,
): void {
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
function keepingSessions(
  middleware: Middleware,
  store: Store,
  options: Options,
  say: (text: string) => void,
): Middleware {
  const use = callers().map((owner) => new WeakRef(owner));
  return new Proxy(middleware, {
    apply(target, self, args: Parameters<Middleware>): unknown {
      const [request] = args;
      const key = JSON.stringify([
        options.name ?? options.key ?? 'connect.sid',
        options.cookie?.path ?? '/',
        request.baseUrl,
      ]);
      const old = (tables ??= inheritTables()).get(key);
      // Two stores that are in use at the same time never share sessions.
      if (old?.use !== use && (!old?.use || isOver(old.use))) {
        const secret = createHash('sha256')
          .update(JSON.stringify([options.secret ?? request.secret]))
          .digest('base64');
        if (old?.secret === secret) adopt(old, store, tables);
        else if (Object.keys(old?.sessions ?? {}).length > 0)
          say(
            'the session secret has changed, so everyone was logged out. To stay logged in, use a fixed secret in development.',
          );
        tables.set(key, { sessions: store.sessions, secret, use });
      }
      return Reflect.apply(target, self, args);
    },
  });
}

function isOver(use: Use): boolean {
  return use.map((owner) => owner.deref()).some((owner) => !owner || isReplaced(owner));
}

function adopt({ sessions }: Table, store: Store, all: Map<string, Table>): void {
  // A store that is mounted on several paths has a table for each.
  for (const other of all.values()) if (other.sessions === store.sessions) other.sessions = sessions;
  store.sessions = Object.assign(sessions, store.sessions);
}

/** The form in which sessions pass to the next process: each store's entries, with the keys and secret of its tables. */
type Saved = { entries: [string, string][]; secrets: [string, string][] }[];

function inheritTables(): Map<string, Table> {
  const kept = keptValuesOf('express-session');
  const inherited = ((kept.sessions ?? []) as Saved).flatMap(({ entries, secrets }) => {
    const sessions: Sessions = Object.assign(Object.create(null), Object.fromEntries(entries));
    return secrets.map(([key, secret]) => [key, { sessions, secret }] as const);
  });
  const all = new Map<string, Table>(inherited);
  const save = (): Saved =>
    [...new Set([...all.values()].map(({ sessions }) => sessions))].map((sessions) => ({
      entries: Object.entries(sessions),
      secrets: [...all].flatMap(([key, table]): [string, string][] =>
        table.sessions === sessions ? [[key, table.secret]] : [],
      ),
    }));
  Object.defineProperty(kept, 'sessions', { get: save, enumerable: true, configurable: true });
  return all;
}
