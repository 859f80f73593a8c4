/** A plan lists what earlier processes loaded. It decides what a standby prepares, and never what the program loads. */
import { isInPackage } from '../../common/paths';
import { loadedModules } from '../../loader/ahead/commonjs';
import { importedUrls } from '../../loader/ahead/es-modules';
import { type Request, requests } from '../../loader/ahead/resolutions';
import type { Channel } from '../channel';
import { type TsNodeRun, describeTsNode } from './ts-node';

export type Item =
  | { kind: 'built-in'; id: string }
  | { kind: 'require'; request: Request }
  | { kind: 'commonjs'; file: string }
  | { kind: 'import'; url: string }
  | { kind: 'ts-node'; run: TsNodeRun };

export type StandbyMessage =
  /** To the running process, which answers with `standby:loaded`. The others go to the standby. */
  | { type: 'standby:describe' }
  | { type: 'standby:prepare'; plan: Item[] }
  | { type: 'standby:pause' }
  | { type: 'standby:take' };

export type StandbyReport =
  /** Each item has a key, so that the reports of several processes can be merged. */
  | { type: 'standby:loaded'; items: [key: string, item: Item][] }
  /** The standby has finished a plan. Only the specs wait for this. */
  | { type: 'standby:prepared' }
  /** The process waits for `Child.start`. */
  | { type: 'ready' };

/** Loading these changes nothing else, unlike `domain` or `cluster`, and prints no warning. Amaro strips types. */
const QUIET_BUILT_IN = new RegExp(
  '^NativeModule (assert|child_process|constants|crypto|dgram|dns|http[s2]?|os|perf_hooks|readline|stream|tls|tty|zlib|' +
    '[a-z]+/promises|internal/(crypto|webstreams|deps/amaro)/.*)$',
);

/** From now on, tells the parent what this process has loaded since the last time, whenever it asks. */
export function reportLoads(channel: Channel<StandbyReport, StandbyMessage>): void {
  const reported = new Set<string>();
  const report = (): void => {
    try {
      const items = [...loadedItems()].filter(([key]) => !reported.has(key));
      for (const [key] of items) reported.add(key);
      if (items.length > 0) channel.report({ type: 'standby:loaded', items });
    } catch {
      // The program has changed something that this needs. The next start is only slower.
    }
  };
  // A program that ends by itself, such as a test run, is gone before the parent asks.
  process.on('exit', report);
  channel.on('standby:describe', () => {
    process.off('exit', report);
    report();
  });
}

function loadedItems(): Map<string, Item> {
  const items = new Map<string, Item>();
  for (const line of Reflect.get(process, 'moduleLoadList') as string[]) {
    const id = QUIET_BUILT_IN.exec(line)?.[1];
    if (id) items.set(id, { kind: 'built-in', id });
  }
  for (const [key, request] of requests) items.set(key, { kind: 'require', request });
  for (const file of Object.keys(loadedModules()).filter(isInPackage)) items.set(file, { kind: 'commonjs', file });
  for (const url of importedUrls()) {
    // A package's file, without a query that a loader has added.
    if (/^file:[^?#]*\/node_modules\/[^?#]*$/.test(url)) items.set(url, { kind: 'import', url });
  }
  const run = describeTsNode();
  if (run) items.set('ts-node', { kind: 'ts-node', run });
  return items;
}
