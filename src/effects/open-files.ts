/** When a module is unloaded, closes the file watchers and the write streams that it opened while it loaded. */
import { EventEmitter } from 'node:events';
import fs from 'node:fs';
import { type Access, type Progress, observeFs } from '../files/observer';
import { currentReaders } from '../reload';
import { mayNeedCleanup, ownerIfLoading, stopOnUnload, stopUnlessClosed } from './owner';

/** Closes the descriptor of each registered stream, once that stream has been garbage collected. */
const openFiles = new FinalizationRegistry<number>((fd) => fs.close(fd, () => {}));

export function trackOpenFiles(): void {
  observeFs({ wants: (_path, kind) => (kind === 'watch' || kind === 'write') && mayNeedCleanup(), onAccess });
}

function onAccess(access: Access): Progress | undefined {
  if (access.kind === 'watch') return { onReturn: (watcher) => trackWatcher(watcher, access) };
  if (access.name !== 'createWriteStream') return undefined;
  return { onReturn: (stream) => trackStream(stream as fs.WriteStream, access) };
}

function trackWatcher(watcher: unknown, { name, path, args, script }: Access): void {
  const owner = ownerIfLoading(script);
  // `fs.promises.watch` returns an iterator, which cannot be stopped from outside.
  if (!owner || !(watcher instanceof EventEmitter)) return;
  if (name === 'watch') return stopUnlessClosed(owner, watcher as fs.FSWatcher, (each) => each.close());
  // Node shares one watcher among all who call `watchFile` for a file, so only this call's listener is removed.
  const listener = args.at(-1) as () => void;
  const hasEnded = (): boolean => !watcher.listeners('change').includes(listener);
  stopOnUnload(owner, { stop: () => fs.unwatchFile(path, listener), hasEnded });
}

/**
 * Node never closes the file of a stream that was not ended, so each reload would leak the app's log files. A logger
 * that is still in use may hold the stream, so the file is closed only once the stream has been garbage collected.
 */
function trackStream(stream: fs.WriteStream, { args }: Access): void {
  const given = args[1] as { fd?: unknown; fs?: unknown; autoClose?: boolean } | undefined;
  const [owner] = currentReaders();
  // With one of these options, closing the file is the app's business.
  if (!owner || given?.fd !== undefined || given?.fs || given?.autoClose === false) return;
  stopUnlessClosed(owner, stream, closeWhenCollected);
}

function closeWhenCollected(stream: fs.WriteStream & { fd?: number | null }): void {
  if (stream.pending) {
    stream.once('ready', () => closeWhenCollected(stream));
    return;
  }
  openFiles.register(stream, stream.fd as number, stream);
  stream.once('close', () => openFiles.unregister(stream));
}
