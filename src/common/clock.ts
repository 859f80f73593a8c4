const { uptime } = process;

/** The milliseconds since the process started. Unlike `performance.now()`, this needs no global and no module to load. */
export const now = (): number => uptime() * 1000;
