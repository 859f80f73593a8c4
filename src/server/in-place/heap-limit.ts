/** Node never frees an old version of an ES module. Only a restart gets that memory back. */
import { oldEsmVersions } from '../../reload';

const MIB = 2 ** 20;
const MAX_GROWTH = 512 * MIB;

let firstUsed: number | undefined;

/** Call before each reload. Returns the reason to restart instead, if the heap has grown too much. */
export function heapLimitReason(): string | undefined {
  const heap = (require('node:v8') as typeof import('node:v8')).getHeapStatistics();
  const growth = heap.used_heap_size - (firstUsed ??= heap.used_heap_size);
  // Use only a quarter of the limit, because it includes the young generation, which can be most of a small heap.
  if (oldEsmVersions() === 0 || growth < Math.min(MAX_GROWTH, heap.heap_size_limit / 4)) return undefined;
  return `Node cannot free old ES modules: the heap has grown by ${Math.round(growth / MIB)} MiB`;
}
