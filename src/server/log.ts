/** What the command says of a reload. */
import { messageOf } from '../errors';
import { options } from '../options';
import type { ReloadEvent } from '../reload/events';
import { counted, listed, say } from '../report';
import { type Failure, failureText } from './failure';
import { ports } from './port';

/** A step that resets state is said even when the log is off. */
export function tellReloaded(
  cause: string,
  event: ReloadEvent | undefined,
  wider: string | undefined,
  ms: number,
): void {
  const { loaded = [], widened } = event ?? {};
  if (!options.log && !wider && !widened) return;
  const parts = [cause, `${counted(loaded.length, 'module')} ran in ${ms.toFixed(ms < 10 ? 1 : 0)} ms`];
  if (wider) parts.push(wider);
  else if (widened)
    parts.push(
      `${listed(widened.files)} objected to a second run (${messageOf(widened.error)}), and so was reloaded too`,
    );
  const upgraded = [...ports].reduce((sum, port) => sum + port.upgraded.size, 0);
  if (upgraded > 0) parts.push(`the old code keeps ${counted(upgraded, 'open WebSocket')}`);
  say(parts.join('; '));
}

export function tellBroken(failure: Failure): void {
  say(`the app cannot start, and will be tried again after the next save.`);
  process.stderr.write(failureText(failure));
}
