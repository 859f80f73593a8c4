/**
 * When a reload throws, either the edit is broken or some module refuses to be set up twice. A broken edit should cost
 * no state, and a refusal should not be shown as a mistake. A trial start in a new process tells the two apart.
 */
import { spawn } from 'node:child_process';
import fs from 'node:fs';
import net from 'node:net';
import { clearTimeout, setImmediate, setTimeout } from 'node:timers';
import { codeOf, messageOf } from '../../common/errors';
import { withoutInspector } from '../../common/node-flags';
import { patch } from '../../effects/patch';
import { type SourceLocation, isFrame, parseLocation, stackLines } from '../../parse/stack';
import { POSIX, killGroup } from '../process-tree';
import { LAUNCH, type Launch } from '../protocol';
import { ports } from '../sockets/port';

const VERDICT_FD = 3;
const ORPHAN_LIMIT_MS = 60_000;
/** The process's arguments and environment, before the app changed any of them. */
const initial = {
  argv: process.argv.slice(1),
  flags: [...process.execArgv],
  env: { ...process.env },
  cwd: process.cwd(),
};

/**
 * - `broken`: a new process would fail in the same way.
 * - `second-run`: a new process starts, so the error comes from running twice.
 * - `unknown`: only a restart can tell.
 */
export type Verdict = 'broken' | 'second-run' | 'unknown';

/** `wasJustTyped` says whether a line of the app's source was added or changed by the edit. */
export async function judgeError(
  error: unknown,
  limitMs: number,
  wasJustTyped: (at: SourceLocation) => boolean,
): Promise<Verdict> {
  if (isPlainlyBroken(error)) return 'broken';
  // A trial is stopped when it listens. With no port, it would go on to do the real work of the program.
  if (ports.size === 0 || !(await failsInNewProcess(error, limitMs))) return 'second-run';
  // The trial may have failed only because this process still holds a lock or a port. Those cause no `TypeError`,
  // and the line that reports them is not one that was just typed.
  const origin = stackLines(error)
    .filter(isFrame)
    .map(parseLocation)
    .find((at) => !at?.file.startsWith('node:'));
  const isMistake = error instanceof TypeError || error instanceof RangeError || (origin && wasJustTyped(origin));
  return isMistake ? 'broken' : 'unknown';
}

function isPlainlyBroken(error: unknown): boolean {
  // The last two are tsx's and ts-node's.
  const isKnownKind = /^(Syntax|Reference|Transform|TS)Error$/.test(String((error as Error | undefined)?.name));
  return isKnownKind || /MODULE_NOT_FOUND|TYPESCRIPT/.test(String(codeOf(error)));
}

/** Whether a new process throws `error` too. It runs with no terminal, on another port, and only until it listens. */
function failsInNewProcess(error: unknown, limitMs: number): Promise<boolean> {
  const flags = withoutInspector(initial.flags);
  const env = { ...initial.env, [LAUNCH]: JSON.stringify({ role: 'trial' } satisfies Launch) };
  const args = ['-r', require.resolve('../../register'), ...flags, ...initial.argv];
  const child = spawn(process.execPath, args, {
    cwd: initial.cwd,
    env,
    detached: POSIX,
    stdio: ['ignore', 'ignore', 'ignore', 'pipe'],
  });
  return new Promise((resolve) => {
    const end = (verdict?: Buffer): void => {
      clearTimeout(timer);
      process.off('exit', stop);
      stop();
      resolve(verdict?.toString() === summarize(error));
    };
    const stop = (): void => killGroup(child, 'SIGKILL');
    const timer = setTimeout(end, limitMs);
    process.once('exit', stop);
    child.stdio[VERDICT_FD]?.once('data', end).once('close', () => end());
    child.once('error', () => end());
  });
}

/** The message without its numbers, because times and ids differ between runs. */
function summarize(error: unknown): string {
  return `threw ${messageOf(error).slice(0, 200).replace(/\d+/g, '0')}`;
}

/** Runs in the trial process, and reports how the start ended. */
export function runTrial(): void {
  const end = (verdict: string): void => {
    fs.writeSync(VERDICT_FD, verdict);
    process.kill(process.pid, 'SIGKILL');
  };
  process.on('uncaughtExceptionMonitor', (error) => end(summarize(error)));
  setTimeout(end, ORPHAN_LIMIT_MS, 'slow').unref();
  patch<net.Server>(net.Server.prototype, '_listen2', (proceed, args, server) => {
    args.splice(0, args.length, '127.0.0.1', 0, 4);
    server.once('listening', () => setImmediate(end, 'started'));
    return proceed();
  });
}
