/** Keeps the sessions in express-session's memory store when the code that set it up runs again. */
import { callers, isReplaced } from '../../effects/owner';
import { patch } from '../../effects/patch';
import type { Instance } from '../../reload';

interface Store {
  sessions: object;
}

/** A store in use. Its successor is the next to be set up once its owners have been replaced. */
interface Use {
  store: Store;
  owners: Instance[];
}

export function adaptSession({ MemoryStore }: { MemoryStore?: { prototype: object } }): void {
  if (!MemoryStore) return;
  const uses: Use[] = [];
  // The default store is made out of reach. This, the last step of setting it up, is where it can first be seen.
  patch<Store>(MemoryStore.prototype, 'on', (proceed, [event], store) => {
    if (event !== 'disconnect') return proceed();
    const owners = callers();
    const replaced = uses.filter((use) => use.owners.some(isReplaced));
    const earlier =
      uses.find((use) => use.store === store) ??
      replaced.find((use) => use.owners[0]?.file === owners[0]?.file) ??
      replaced[0];
    if (earlier) {
      store.sessions = earlier.store.sessions;
      Object.assign(earlier, { store, owners });
    } else {
      uses.push({ store, owners });
    }
    return proceed();
  });
}
