/** Finds the processes that a process has started, also those that have left its group. Not for Windows. */
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';

/** No event says that a process has ended, unless it is our own child. */
const POLL_MS = 3;
const MAX_POLL_MS = 200;

interface Process {
  pid: number;
  parent: number;
  group: number;
}

/** `root`, the members of its group, and all their descendants. */
export function processTree(root: number): number[] {
  const all = runningProcesses();
  const tree = new Set(all.filter(({ pid, group }) => pid === root || group === root).map(({ pid }) => pid));
  for (const member of tree) for (const { pid, parent } of all) if (parent === member) tree.add(pid);
  return [...tree];
}

export function groupMembers(leader: number): number[] {
  return runningProcesses().flatMap(({ pid, group }) => (group === leader ? pid : []));
}

export function signalEach(pids: readonly number[], signal: NodeJS.Signals): void {
  for (const pid of pids) {
    try {
      process.kill(pid, signal);
    } catch {
      // It has ended already, or is another user's.
    }
  }
}

/** Removes each process from `pids` as it ends, since its id may then be given to another. */
export async function allEnded(pids: Set<number>): Promise<void> {
  for (let pause = POLL_MS; pids.size > 0; pause = Math.min(1.1 * pause, MAX_POLL_MS)) {
    const running = new Set(runningProcesses([...pids]).map(({ pid }) => pid));
    for (const pid of pids) if (!running.has(pid)) pids.delete(pid);
    if (pids.size > 0) await delay(pause);
  }
}

/** Leaves out zombies, which stay for good in a container with no init process. Small images also have no `ps`. */
function runningProcesses(only?: number[]): Process[] {
  const lines =
    process.platform === 'linux'
      ? (only ?? fs.readdirSync('/proc').filter((name) => /^\d+$/.test(name))).map(readStat)
      : String(spawnSync('ps', ['-A', '-o', 'pid=,state=,ppid=,pgid=']).stdout).split('\n');
  return lines.flatMap((line) => {
    const [pid, state = 'Z', parent, group] = line.trim().split(/\s+/);
    return state.startsWith('Z') ? [] : { pid: Number(pid), parent: Number(parent), group: Number(group) };
  });
}

/** Turns `12 (my app) S 1 12 …` into `12 S 1 12 …`. */
function readStat(pid: number | string): string {
  try {
    return fs.readFileSync(`/proc/${pid}/stat`, 'utf8').replace(/\(.*\)/s, '');
  } catch {
    return '';
  }
}
