/** Lets a feature supply the result of a `require`, as `fresh` does for its stubs. */
import type { Parent } from './node';

/** Returns the exports for a `require`, or `undefined` to let it load as usual. */
export type RequireOverride = (specifier: string, parent: Parent) => { exports: unknown } | undefined;

const overrides: RequireOverride[] = [];

/** Adds `override` after the others, or before them with `first`. Overrides never see relmod's own requires. */
export function overrideRequires(override: RequireOverride, { first = false } = {}): void {
  if (!overrides.includes(override)) overrides[first ? 'unshift' : 'push'](override);
}

export function findOverride(specifier: string, parent: Parent): ReturnType<RequireOverride> {
  for (const override of overrides) {
    const result = override(specifier, parent);
    if (result) return result;
  }
  return undefined;
}
