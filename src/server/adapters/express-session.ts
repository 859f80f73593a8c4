/** Keeps the sessions in express-session's memory store when the code that set it up runs again. */
import { callers, isReplaced } from '../../effects/owner';
import { wrapped } from '../../effects/patch';
import type { Instance } from '../../graph/instance';

interface Store {
  sessions: object;
}

interface Session {
  MemoryStore?: new () => Store;
}

/** One use of the middleware. Its successor is the next with the same cookie. */
interface Use {
  cookie: unknown;
  store: Store;
  owners: Instance[];
}

export function adaptSession(session: Session): Session {
  const { MemoryStore } = session;
  if (typeof session !== 'function' || !MemoryStore) return session;
  const uses: Use[] = [];
  return wrapped(session, (proceed, args) => {
    const store: Store = args[0]?.store || new MemoryStore();
    if (store.constructor !== MemoryStore) return proceed();
    const cookie: unknown = args[0]?.name ?? args[0]?.key;
    const owners = callers();
    const earlier = uses.find((use) => use.cookie === cookie && use.owners.some(isReplaced));
    if (earlier) {
      earlier.owners = owners;
      store.sessions = earlier.store.sessions;
      earlier.store = store;
    } else {
      uses.push({ cookie, store, owners });
    }
    args[0] = Object.create(args[0] ?? null, { store: { value: store, enumerable: true } });
    return proceed();
  });
}
