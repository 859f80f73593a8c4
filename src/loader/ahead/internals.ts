/**
 * Reaches the modules that Node keeps to itself. No public API compiles a file as the loader does, or takes an ES
 * module out of the cache. A Node that forbids this costs only time: nothing is prepared, and no spec's pass is recorded.
 */
import type { Session } from 'node:inspector';
import Module from 'node:module';

type InternalRequire = <Exports>(id: string) => Exports;

/** Any of Node's functions will do, if its file calls `require` lazily. The program may replace this one later. */
const nodeFunction: unknown = Reflect.get(Module, 'syncBuiltinESMExports');
const SLOT = 'relmod.internals';

let found: { require?: InternalRequire } | undefined;

/** The `require` of Node's own files. */
export function internals(): InternalRequire | undefined {
  if (found) return found.require;
  found = {};
  if (!process.features.inspector) return undefined;
  const session = new (require('node:inspector') as typeof import('node:inspector')).Session();
  Reflect.set(globalThis, SLOT, nodeFunction);
  try {
    session.connect();
    found.require = readRequireFromScope(session);
  } catch {
    // Node's permission model forbids the inspector.
  } finally {
    session.disconnect();
    Reflect.deleteProperty(globalThis, SLOT);
  }
  return found.require;
}

interface Remote {
  objectId?: string;
}
type Properties = Record<'result' | 'internalProperties', { name: string; value?: Remote }[] | undefined>;

function readRequireFromScope(session: Session): InternalRequire | undefined {
  /** A session in the same thread answers at once. */
  const post = <Result>(method: string, params: object): Result => {
    let answer: unknown;
    session.post(method, params, (_error, result) => (answer = result));
    return answer as Result;
  };
  const property = (object: Remote | undefined, name: string): Remote | undefined => {
    const all = post<Properties>('Runtime.getProperties', { objectId: object?.objectId, ownProperties: true });
    return [...(all.result ?? []), ...(all.internalProperties ?? [])].find((each) => each.name === name)?.value;
  };
  const { result } = post<{ result: Remote }>('Runtime.evaluate', { expression: `globalThis['${SLOT}']` });
  const variable = property(property(property(result, '[[Scopes]]'), '0'), 'require');
  if (!variable) return undefined;
  const functionDeclaration = `function () { globalThis['${SLOT}'] = this; }`;
  post('Runtime.callFunctionOn', { objectId: variable.objectId, functionDeclaration });
  return Reflect.get(globalThis, SLOT) as InternalRequire;
}
