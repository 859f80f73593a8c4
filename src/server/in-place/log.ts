/** The lines that `relmod run` prints about a reload. */
import { messageOf } from '../../common/errors';
import { formatFileList, log, pluralize } from '../../common/messages';
import { options } from '../../common/options';
import type { ReloadEvent } from '../../reload';
import { type Failure, failureText } from '../error-page/failure';
import { hasLaterData, keptModules } from '../shared-state/later-data';

/** A reload that reset the state of unchanged modules is reported even when the `log` option is off. */
export function logReloaded(
  cause: string,
  event: ReloadEvent | undefined,
  extraStep: string | undefined,
  ms: number,
): void {
  const { loaded = [], widened } = event ?? {};
  if (!options.log && !extraStep && !widened) return;
  const parts = [cause, `${pluralize(loaded.length, 'module')} ran in ${ms.toFixed(ms < 10 ? 1 : 0)} ms`];
  if (extraStep) parts.push(extraStep);
  else if (widened)
    parts.push(
      `${formatFileList(widened.files)} threw on the second run (${messageOf(widened.error)}), so it was reloaded too`,
    );
  // It may include results of the old code, so the user should know.
  const withData = keptModules().filter(hasLaterData);
  if (withData.length > 0) parts.push(`kept the data in ${formatFileList(withData.map(({ file }) => file))}`);
  log(parts.join('; '));
}

export function logBroken(failure: Failure): void {
  log(`the app cannot start, and will be tried again after the next save.`);
  process.stderr.write(failureText(failure));
}
