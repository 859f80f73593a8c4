/** Keeps the sessions in express-session's memory store when the code that set it up runs again. */
import { callers, isReplaced } from '../../effects/owner';
import { patch } from '../../effects/patch';
import type { Instance } from '../../reload';

interface Store {
  sessions: object;
}

/** A store and the modules that set it up. Once one of them is replaced, the next new store takes over the sessions. */
interface OwnedStore {
  store: Store;
  owners: Instance[];
}

export function adaptSession({ MemoryStore }: { MemoryStore?: { prototype: object } }): void {
  if (!MemoryStore) return;
  const stores: OwnedStore[] = [];
  // express-session does not expose its default store, but it calls `store.on('disconnect')` while setting one up.
  patch<Store>(MemoryStore.prototype, 'on', (proceed, [event], store) => {
    if (event !== 'disconnect') return proceed();
    const owners = callers();
    const replaced = stores.filter((old) => old.owners.some(isReplaced));
    // An app may have several stores, so prefer the one that the same file set up.
    const previous =
      stores.find((old) => old.store === store) ??
      replaced.find((old) => old.owners[0]?.file === owners[0]?.file) ??
      replaced[0];
    if (previous) {
      store.sessions = previous.store.sessions;
      Object.assign(previous, { store, owners });
    } else {
      stores.push({ store, owners });
    }
    return proceed();
  });
}
