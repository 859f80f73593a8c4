/** What a process has loaded. It decides what the next one prepares, and never what that one loads. */
import { isAbsolute, sep } from 'node:path';
import { type Lookup, loadedModules, lookupsSoFar, parseLookup } from '../../loader/ahead/commonjs';
import { importedUrls } from '../../loader/ahead/es-modules';
import { type TsNodeRun, describeTsNode } from './ts-node';

export type Item =
  | { kind: 'built-in'; id: string }
  | { kind: 'lookup'; lookup: Lookup }
  | { kind: 'commonjs'; file: string }
  | { kind: 'import'; url: string }
  | { kind: 'ts-node'; run: TsNodeRun };

/** Each item has a key, so that the records of several processes can be merged. */
export type Plan = [key: string, item: Item][];

export type StandbyMessage =
  | { type: 'standby:describe' }
  | { type: 'standby:prepare'; plan: Plan }
  | { type: 'standby:pause' }
  | { type: 'standby:take' };

export type StandbyReport = { type: 'standby:loaded'; plan: Plan } | { type: 'standby:prepared' } | { type: 'ready' };

/** The environment variable that holds the `BootOptions`, as JSON. The program never sees it. */
export const BOOT = 'RELMOD_BOOT';

export interface BootOptions {
  isStandby: boolean;
  preload: string[];
}

export const isInPackage = (path: string): boolean => `${path}${sep}`.includes(`${sep}node_modules${sep}`);

/** Loading these changes nothing else, unlike `domain` or `cluster`, and prints no warning. Amaro strips types. */
const QUIET_BUILT_IN =
  /^NativeModule (assert|child_process|crypto|dgram|dns|http[s2]?|os|perf_hooks|readline|stream\S*|tls|zlib|internal\/deps\/amaro\S*)$/;

const described = new Set<string>();

/** The items that this process has used since the last call. */
export function describeNewLoads(): Plan {
  const plan: Plan = [];
  const add = (key: string, item: () => Item): void => {
    if (!described.has(key)) plan.push([key, item()]);
    described.add(key);
  };
  for (const line of Reflect.get(process, 'moduleLoadList') as string[]) {
    const id = QUIET_BUILT_IN.exec(line)?.[1];
    if (id) add(id, () => ({ kind: 'built-in', id }));
  }
  const modules = loadedModules();
  for (const [key, file] of Object.entries(lookupsSoFar())) {
    if (file === undefined || described.has(key) || !isInPackage(file) || !modules[file]) continue;
    const lookup = parseLookup(key, file);
    if (staysInPackages(lookup)) add(key, () => ({ kind: 'lookup', lookup }));
  }
  for (const file of Object.keys(modules)) {
    if (isInPackage(file) && /\.(c?js|json)$/.test(file)) add(file, () => ({ kind: 'commonjs', file }));
  }
  for (const url of importedUrls()) {
    if (/^file:[^?#]*\/node_modules\/[^?#]*$/.test(url)) add(url, () => ({ kind: 'import', url }));
  }
  const run = describeTsNode();
  if (run) add('ts-node', () => ({ kind: 'ts-node', run }));
  return plan;
}

/** Other lookups go through the project's folders, which change too often to be worth checking. */
function staysInPackages([request, folders]: Lookup): boolean {
  if (isAbsolute(request)) return isInPackage(request);
  return !request.startsWith('.') || folders.every(isInPackage);
}
