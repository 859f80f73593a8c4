/** Returns a feature's time limits, in ms. The specs shorten them by name, with `RELMOD_LIMITS='{"shutdown":300}'`. */
export function timeLimits<Name extends string>(defaults: Record<Name, number>): Record<Name, number> {
  return { ...defaults, ...(JSON.parse(process.env.RELMOD_LIMITS ?? '{}') as object) };
}
