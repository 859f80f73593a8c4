const { uptime } = process;

/** The milliseconds since the process started. Unlike `performance.now()`, this needs no global and no module to load. */
export const now = (): number => uptime() * 1000;

/** Returns a feature's time limits, in ms. The specs shorten them by name, with `RELMOD_LIMITS='{"shutdown":300}'`. */
export function timeLimits<Name extends string>(defaults: Record<Name, number>): Record<Name, number> {
  return { ...defaults, ...(JSON.parse(process.env.RELMOD_LIMITS ?? '{}') as object) };
}
