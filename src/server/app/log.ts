/** What the command says of a reload. */
import { messageOf } from '../../common/errors';
import { formatFileList, log, pluralize } from '../../common/messages';
import { options } from '../../common/options';
import type { ReloadEvent } from '../../reload';
import { type Failure, failureText } from '../error-page/failure';
import { ports } from '../sockets/port';

/** A step that resets state is said even when the log is off. */
export function tellReloaded(
  cause: string,
  event: ReloadEvent | undefined,
  wider: string | undefined,
  ms: number,
): void {
  const { loaded = [], widened } = event ?? {};
  if (!options.log && !wider && !widened) return;
  const parts = [cause, `${pluralize(loaded.length, 'module')} ran in ${ms.toFixed(ms < 10 ? 1 : 0)} ms`];
  if (wider) parts.push(wider);
  else if (widened)
    parts.push(
      `${formatFileList(widened.files)} objected to a second run (${messageOf(widened.error)}), and so was reloaded too`,
    );
  const upgraded = [...ports].reduce((sum, port) => sum + port.upgraded.size, 0);
  if (upgraded > 0) parts.push(`the old code keeps ${pluralize(upgraded, 'open WebSocket')}`);
  log(parts.join('; '));
}

export function tellBroken(failure: Failure): void {
  log(`the app cannot start, and will be tried again after the next save.`);
  process.stderr.write(failureText(failure));
}
