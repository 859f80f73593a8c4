/** The flags that Node was started with, from the command line and from `NODE_OPTIONS`. */
export const nodeFlags: readonly string[] = [...process.execArgv, ...(process.env.NODE_OPTIONS?.split(/\s+/) ?? [])];
