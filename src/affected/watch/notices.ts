/** The lines that watch mode prints before and after a run. */
import { displayPath, formatFileList, log, pluralize } from '../../common/messages';
import { logNoneAffected } from '../select/select';
import { KEYS_HINT } from './keys';
import type { Cycle, Filters } from './selection';

export interface Planned {
  count: number;
  /** The number of specs that only the file filter keeps from running. */
  hidden: number;
  onlyFailedTests: boolean;
}

export function announce({ trigger, graph, changed }: Cycle, { count, hidden, onlyFailedTests }: Planned): void {
  const total = graph.specs.length;
  const share = `${count} of ${pluralize(total, 'spec')}`;
  if (total === 0) return log('mocha finds no specs');
  if (onlyFailedTests && count > 0) return log(`running the tests that failed, in ${pluralize(count, 'spec')}`);
  if (trigger === 'failed' && count > 0) return log(`running ${pluralize(count, 'spec')} that failed`);
  if (trigger === 'failed' && hidden === 0) return log('no spec has failed');
  if (changed.length > 0 && trigger !== 'all' && trigger !== 'filter') {
    const cause = `affected by ${formatFileList(changed)}`;
    if (count > 0)
      return log(`running ${share}, ${cause}${hidden > 0 ? `. The file filter hides ${hidden} more` : ''}`);
    return log(hidden > 0 ? `the file filter hides ${pluralize(hidden, 'spec')} ${cause}` : `${share} ${cause}`);
  }
  if (count > 0) return log(count === total ? `running all ${pluralize(total, 'spec')}` : `running ${share}`);
  if (trigger === 'start') return logNoneAffected(total);
  log(hidden > 0 ? 'no spec to run matches the file filter' : 'no spec has to run');
}

export function logSummary(failing: readonly string[], { files, tests }: Filters): void {
  if (failing.length > 0) log(`${pluralize(failing.length, 'spec')} failing: ${failing.map(displayPath).join(', ')}`);
  if (files) log(`file filter: /${files.source}/ (press a to clear it)`);
  if (tests) log(`test filter: /${tests.source}/ (press a to clear it)`);
  log(`waiting for changes (${KEYS_HINT})`);
}
