/** Records what packages require, and resolves the same requests ahead in the next process. */
import { dirname } from 'node:path';
import { isInPackage } from '../../common/paths';
import { createDetachedModule } from '../detached-module';
import { type ResolveFilename, loader } from '../node';

/** One `require`, and the `file` that it gave. Node gives `conditions` only when resolve hooks are in use. */
export type Request = { parentFile: string; specifier: string; file: string; conditions: string[] | null };

const nodeResolve = loader._resolveFilename;
const { _findPath: findPath, _resolveLookupPaths: lookupPaths } = loader as unknown as Record<string, unknown>;

/** The requests that this process has resolved, by their keys. */
export const requests = new Map<string, Request>();
/** The answers that were found ahead, with the parent's `paths` at the time. */
const answers = new Map<string, { file: string; paths: string[] }>();

const keyOf = (folder: string, specifier: string, conditions: string[] | null): string =>
  `${folder}\0${specifier}\0${conditions?.join() ?? ''}`;

/** Call this before anything else wraps `_resolveFilename`, so that every hook still sees every request. */
export function hookResolve(): void {
  const resolve: ResolveFilename = function (this: unknown, ...args) {
    const [specifier, parent, isMain, options] = args;
    const from = parent?.filename;
    if (!parent || typeof from !== 'string' || isMain || options?.paths || dirname(from) !== parent.path) {
      return nodeResolve.apply(this, args);
    }
    const conditions = options?.conditions ? [...options.conditions] : null;
    const key = keyOf(parent.path, specifier, conditions);
    const answer = answers.get(key);
    if (answer && searchesAsUsual(parent, answer.paths)) return answer.file;
    const file = nodeResolve.apply(this, args);
    // A request from or to the project goes through folders that change too often to be worth checking.
    if (isInPackage(from) && isInPackage(file)) requests.set(key, { parentFile: from, specifier, file, conditions });
    return file;
  };
  // The engine looks at the source to tell Node's resolver from a third party's.
  loader._resolveFilename = Object.defineProperty(resolve, 'toString', { value: () => String(nodeResolve) });
}

/** An answer from ahead holds only if the program has not changed where or how Node searches. */
function searchesAsUsual(parent: NodeJS.Module, paths: string[]): boolean {
  const isStock = loader._findPath === findPath && loader._resolveLookupPaths === lookupPaths;
  return isStock && parent.paths?.length === paths.length && parent.paths[0] === paths[0];
}

/** The folders in which Node looks for `specifier`. */
export function foldersFor({ parentFile, specifier }: Request): string[] {
  return loader._resolveLookupPaths(specifier, createDetachedModule(parentFile)) ?? [];
}

/** Also fills Node's own caches. Throws if there is no such file. */
export function resolveAhead(request: Request): string {
  const { parentFile, specifier, conditions } = request;
  const parent = createDetachedModule(parentFile);
  const options = conditions ? { conditions: new Set(conditions) } : {};
  const file = nodeResolve.call(loader, specifier, parent, false, options);
  if (file === request.file) {
    answers.set(keyOf(parent.path, specifier, conditions), { file, paths: parent.paths });
    // This lets the engine note that it has nothing to record for the request.
    (require('../locate') as typeof import('../locate')).locate(specifier, parent, false, false);
  } else {
    // The answer may differ because a compiler has not added its extensions yet, so Node must not keep it either.
    delete loader._pathCache[[specifier, ...foldersFor(request)].join('\0')];
  }
  return file;
}
