/** What a process has loaded. It decides what the next one prepares, and never what that one loads. */
import { isInPackage } from '../../common/paths';
import { loadedModules } from '../../loader/ahead/commonjs';
import { importedUrls } from '../../loader/ahead/es-modules';
import { type Request, newRequests } from '../../loader/ahead/resolutions';
import { type TsNodeRun, describeTsNode } from './ts-node';

export type Item =
  | { kind: 'built-in'; id: string }
  | { kind: 'require'; request: Request }
  | { kind: 'commonjs'; file: string }
  | { kind: 'import'; url: string }
  | { kind: 'ts-node'; run: TsNodeRun };

/** Each item has a key, so that the records of several processes can be merged. */
export type StandbyPlan = [key: string, item: Item][];

export type StandbyMessage =
  | { type: 'standby:describe' }
  | { type: 'standby:prepare'; plan: StandbyPlan }
  | { type: 'standby:pause' }
  | { type: 'standby:take' };

export type StandbyReport =
  { type: 'standby:loaded'; plan: StandbyPlan } | { type: 'standby:prepared' } | { type: 'ready' };

/** Loading these changes nothing else, unlike `domain` or `cluster`, and prints no warning. Amaro strips types. */
const QUIET_BUILT_IN = new RegExp(
  '^NativeModule (assert|child_process|constants|crypto|dgram|dns|http[s2]?|os|perf_hooks|readline|stream|tls|tty|zlib|' +
    '[a-z]+/promises|internal/(crypto|webstreams|deps/amaro)/.*)$',
);

const described = new Set<string>();

/** The items that this process has used since the last call. */
export function describeNewLoads(): StandbyPlan {
  const plan: StandbyPlan = [];
  const add = (key: string, item: () => Item): void => {
    if (!described.has(key)) plan.push([key, item()]);
    described.add(key);
  };
  for (const line of Reflect.get(process, 'moduleLoadList') as string[]) {
    const id = QUIET_BUILT_IN.exec(line)?.[1];
    if (id) add(id, () => ({ kind: 'built-in', id }));
  }
  for (const [key, request] of newRequests) add(key, () => ({ kind: 'require', request }));
  newRequests.clear();
  for (const file of Object.keys(loadedModules())) {
    if (isInPackage(file)) add(file, () => ({ kind: 'commonjs', file }));
  }
  for (const url of importedUrls()) {
    if (/^file:[^?#]*\/node_modules\/[^?#]*$/.test(url)) add(url, () => ({ kind: 'import', url }));
  }
  const run = describeTsNode();
  if (run) add('ts-node', () => ({ kind: 'ts-node', run }));
  return plan;
}
