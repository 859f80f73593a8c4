/** Runs `relmod nodemon`: the supervisor of `relmod run`, with nodemon's command, watched files and rules. */
import { displayPath, log } from '../../common/messages';
import { assertValidOptions } from '../../common/options';
import { Supervisor, describeChange } from '../supervisor/supervisor';
import type { NodemonArgs } from './args';
import { loadOptions } from './config';
import { type NodemonPlan, killsProcesses, makePlan } from './plan';
import { NodemonRules } from './rules';
import { WatchedFiles } from './watched-files';

export function startNodemon(given: NodemonArgs): void {
  const { options, files } = loadOptions(given);
  assertValidOptions();
  const plan = makePlan(given, options);
  if (options.dump) return console.log(describePlan(plan, files).join('\n'));
  if (options.verbose) describePlan(plan, files).forEach(log);
  if (plan.usesShell && plan.settings.browser) log('--browser has no effect on a command that runs in a shell');

  const watched = new WatchedFiles(plan, (saved) => supervisor.restart(describeChange(saved), saved));
  const supervisor = new Supervisor(plan.command, plan.settings, new NodemonRules(plan, watched));
  if (!plan.settings.quiet) log(`watching for saves; ${describeCommand(plan)}`);
  // With nothing watched, the first save would never come.
  if (!options.runOnChangeOnly || options.watch === false) void supervisor.start();
}

function describeCommand({ line, usesShell, options }: NodemonPlan): string {
  const why = killsProcesses(options) ? ', because a command in "events" may kill whatever has its port' : '';
  return `\`${line}\` will restart ${usesShell ? `in a shell${why}` : 'with its ports kept open'}`;
}

function describePlan(plan: NodemonPlan, files: string[]): string[] {
  const { rules, delayMs, pollMs } = plan;
  return [
    `configuration: ${files.map(displayPath).join(', ') || 'none'}`,
    `command: ${describeCommand(plan)}`,
    `watch: ${rules.watch.join(' ') || 'nothing'}`,
    `ignore: ${rules.ignore.join(' ') || 'nothing'}`,
    `extensions: ${plan.extensions.join(',') || 'all'}`,
    `delay: ${delayMs} ms${pollMs ? `, polling every ${pollMs} ms` : ''}`,
    `signal: ${plan.settings.signal}`,
  ];
}
