/**
 * The environment variables that a `.mocharc.js` sets.
 *
 * mocha reads its configuration first, and then starts Node with any `--import` preloads, which see those variables. A
 * worker has run its preloads before it reads the configuration. So it is started with the variables that the previous
 * worker reported, and hides them while the configuration runs again.
 */

/** Each name with its value, or with `null` if it is not set. */
export type Variables = [name: string, value: string | null][];

export const variablesNamed = (names: string[]): Variables => names.map((name) => [name, process.env[name] ?? null]);

/**
 * Call this before mocha reads its configuration, with the values that those variables have in the command's process.
 * Call the returned function afterwards. It returns what the configuration has set.
 */
export function observeConfigEnv(inCommand: Variables): () => Record<string, string | undefined> {
  const afterPreloads = variablesNamed(inCommand.map(([name]) => name));
  setVariables(inCommand);
  const before = { ...process.env };
  return () => {
    const changed = Object.entries(process.env).filter(([name, value]) => value !== before[name]);
    setVariables(afterPreloads);
    return Object.fromEntries(changed);
  };
}

function setVariables(variables: Variables): void {
  for (const [name, value] of variables) {
    if (value === null) delete process.env[name];
    else process.env[name] = value;
  }
}
