import { debuglog } from 'node:util';

const debug = debuglog('relmod');

/**
 * Prints a line under `NODE_DEBUG=relmod`, and is `undefined` otherwise. Call it as `trace?.(…)`, so that the
 * arguments are not even computed when tracing is off.
 */
export const trace = debug.enabled ? (line: string): void => debug('%s', line) : undefined;
