/** What the system says about a process, given its id. */
import fs from 'node:fs';

/** On Linux: `R` or `S` while a process or thread runs, `T` while it is paused, and `undefined` once it has ended. */
export function stateOf(id) {
  try {
    return /\) ([^XZ]) /.exec(fs.readFileSync(`/proc/${id}/stat`, 'utf8'))?.[1];
  } catch {
    return undefined;
  }
}

/**
 * On Linux an orphan that nothing reaps stays listed, so its state decides. Every thread counts, because the main one
 * can end first, and the process keeps its sockets open until the last one has ended.
 */
export function isAlive(pid) {
  try {
    process.kill(Number(pid), 0);
    return process.platform !== 'linux' || fs.readdirSync(`/proc/${pid}/task`).some(stateOf);
  } catch {
    return false;
  }
}
