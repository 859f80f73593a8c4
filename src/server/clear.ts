import { settings } from './settings';

/** Clears the screen and what has scrolled off it, and moves the cursor to the top. */
const CLEAR = '\x1b[2J\x1b[3J\x1b[H';

/** Implements `--clear`. Output that goes to a file or a pipe is left as it is. */
export function clearTerminal(): void {
  if (settings.clear) [process.stderr, process.stdout].find((stream) => stream.isTTY)?.write(CLEAR);
}
