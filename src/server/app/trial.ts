/**
 * A re-run that throws is either a broken edit or an objection to running twice. The first must cost no state, and the
 * second must not be shown as the user's mistake. Only a fresh process can tell which it is.
 */
import { spawn } from 'node:child_process';
import fs from 'node:fs';
import net from 'node:net';
import { clearTimeout, setImmediate, setTimeout } from 'node:timers';
import { codeOf, messageOf } from '../../common/errors';
import { patch } from '../../effects/patch';
import { LAUNCH, type Launch } from '../protocol';
import { ports } from '../sockets/port';

const VERDICT_FD = 3;
const ORPHAN_LIMIT_MS = 60_000;
/** The process as it began, before the app changed any of it. */
const start = {
  argv: process.argv.slice(1),
  flags: [...process.execArgv],
  env: { ...process.env },
  cwd: process.cwd(),
};

export async function isBrokenEdit(error: unknown, limitMs: number): Promise<boolean> {
  if (isPlainlyBroken(error)) return true;
  // With no port to stop at, a trial would do the program's real work.
  return ports.size > 0 && !isAboutSomethingHeld(error) && failsAfresh(error, limitMs);
}

function isPlainlyBroken(error: unknown): boolean {
  // The last two are tsx's and ts-node's.
  const isKnownKind = /^(Syntax|Reference|Transform|TS)Error$/.test(String((error as Error | undefined)?.name));
  return isKnownKind || /MODULE_NOT_FOUND|TYPESCRIPT/.test(String(codeOf(error)));
}

/** A trial would meet the same error, as this process still holds the thing. */
function isAboutSomethingHeld(error: unknown): boolean {
  return /EADDRINUSE|EBUSY|\b(e?lock(ed|file)?|already (running|in use))\b/i.test(
    `${String(codeOf(error))} ${messageOf(error)}`,
  );
}

/** Whether a fresh process meets `error` too. It runs without a terminal, off the app's ports, and only until it listens. */
function failsAfresh(error: unknown, limitMs: number): Promise<boolean> {
  const flags = start.flags.filter((flag) => !flag.startsWith('--inspect'));
  const env = { ...start.env, [LAUNCH]: JSON.stringify({ role: 'trial' } satisfies Launch) };
  const args = ['-r', require.resolve('../../register'), ...flags, ...start.argv];
  const detached = process.platform !== 'win32';
  const child = spawn(process.execPath, args, {
    cwd: start.cwd,
    env,
    detached,
    stdio: ['ignore', 'ignore', 'ignore', 'pipe'],
  });
  return new Promise((resolve) => {
    const end = (verdict?: Buffer): void => {
      clearTimeout(timer);
      process.off('exit', stop);
      stop();
      resolve(verdict?.toString() === gist(error));
    };
    const stop = (): void => {
      try {
        if (child.pid) process.kill(detached ? -child.pid : child.pid, 'SIGKILL');
      } catch {
        // It has ended, and left nothing behind.
      }
    };
    const timer = setTimeout(end, limitMs);
    process.once('exit', stop);
    child.stdio[VERDICT_FD]?.once('data', end).once('close', () => end());
    child.once('error', () => end());
  });
}

/** Times and ids differ from run to run. */
function gist(error: unknown): string {
  return `threw ${messageOf(error).slice(0, 200).replace(/\d+/g, '0')}`;
}

/** The trial's side. */
export function runTrial(): void {
  const end = (verdict: string): void => {
    fs.writeSync(VERDICT_FD, verdict);
    process.kill(process.pid, 'SIGKILL');
  };
  process.on('uncaughtExceptionMonitor', (error) => end(gist(error)));
  setTimeout(end, ORPHAN_LIMIT_MS, 'slow').unref();
  patch<net.Server>(net.Server.prototype, '_listen2', (proceed, args, server) => {
    args.splice(0, args.length, '127.0.0.1', 0, 4);
    server.once('listening', () => setImmediate(end, 'started'));
    return proceed();
  });
}
