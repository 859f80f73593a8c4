/**
 * The part of `relmod nodemon` that runs in the app's process. Changes are applied only once a watched file has changed,
 * and then all of them are, as a restart would. A watched save that no reload accounts for restarts the app.
 */
import { setTimeout } from 'node:timers';
import { displayPath, formatFileList, log } from '../../common/messages';
import { options } from '../../common/options';
import { writtenPaths } from '../../effects/writes';
import { beginCheck } from '../../files/change-source';
import type { InputValue } from '../../files/input';
import { fileStamp, kindOnDisk } from '../../files/stamp';
import { instancesInUse } from '../../reload';
import type { Channel } from '../app/channel';
import type { Runner } from '../app/runner';
import type { ChangeFilter } from '../changes/changes';
import { restartFiles } from '../changes/restart-files';
import type { NodemonSettings } from '../settings';
import { WatchFilter } from './rules';

const RELOAD_POLL_MS = 10;

export function followWatcher(runner: Runner, channel: Channel, settings: NodemonSettings): void {
  const saves = (runner.changes.filter = new WatchedSaves(runner, channel, settings));
  channel.on('saved', ({ files }) => saves.apply(files));
  process.on('exit', () => saves.reportBeforeExit());
  // nodemon forks a plain script, so it may call `process.send`. Nothing listens there either.
  if (settings.isForked) {
    process.send = (...args: unknown[]): boolean => {
      const callback = args.at(-1);
      if (args.length > 1 && typeof callback === 'function') process.nextTick(callback, null);
      return true;
    };
  }
}

class WatchedSaves implements ChangeFilter {
  private readonly runner: Runner;
  private readonly channel: Channel;
  private readonly hasDelay: boolean;
  private readonly filter: WatchFilter;
  /** True from a watched save until its reload is over. */
  private isOpen = false;
  /** The watched files that have been reloaded, with their content, until the supervisor reports the same save. */
  private readonly reloaded = new Map<string, InputValue>();
  /** The change time of each file when a save of it was last accounted for. The next report may be of that save too. */
  private readonly accountedAt = new Map<string, number>();
  private readonly warnedOf = new Set<string>();

  constructor(runner: Runner, channel: Channel, { rules, hasDelay }: NodemonSettings) {
    this.runner = runner;
    this.channel = channel;
    this.hasDelay = hasDelay;
    this.filter = new WatchFilter(rules);
  }

  /** A request does not wait for the supervisor's watcher, unless the user has asked for a delay. */
  allowsCheck(): boolean {
    if (this.isOpen) return true;
    beginCheck();
    const snapshots = [restartFiles, ...instancesInUse()];
    const changed = snapshots.flatMap((each) => each.filesFor(each.changedInputs()));
    if (changed.some((file) => this.filter.matches(file))) return !this.hasDelay;
    // A folder may have changed because a watched file was added to it.
    for (const file of changed.filter((path) => kindOnDisk(path) === 'file')) {
      if (this.warnedOf.has(file) || !options.log) continue;
      this.warnedOf.add(file);
      log(`${displayPath(file)} changed, but is not watched; it will be applied with the next watched change`);
    }
    return false;
  }

  onChecked(changed: readonly string[], isReloading: boolean): void {
    this.isOpen = isReloading;
    for (const file of changed) if (this.filter.matches(file)) this.reloaded.set(file, fileStamp(file).readFresh());
  }

  apply(files: string[]): void {
    this.channel.report({ type: 'applying' });
    this.whenIdle(() => {
      this.isOpen = true;
      this.runner.poll();
      this.whenIdle(() => this.accountFor(files));
    });
  }

  /** The supervisor must not start the app again for what it has written itself, or has run already. */
  reportBeforeExit(): void {
    const reloaded = [...this.reloaded].flatMap(([file, seen]) => (fileStamp(file).readFresh() === seen ? file : []));
    const ignored = [...writtenPaths].filter((file) => this.filter.matches(file));
    if (!this.runner.isRestarting)
      this.channel.report({ type: 'applied', reloaded, ignored, isBroken: false, isEnding: true });
  }

  private whenIdle(then: () => void): void {
    if (this.runner.phase === 'reloading') setTimeout(() => this.whenIdle(then), RELOAD_POLL_MS);
    else if (!this.runner.isRestarting) then();
  }

  private accountFor(files: string[]): void {
    this.isOpen = false;
    const reloaded = files.filter((file) => this.reloaded.delete(file));
    const changeTime = (file: string): number => (fileStamp(file).readFresh() ? fileStamp(file).ctime : 0);
    for (const file of reloaded) this.accountedAt.set(file, changeTime(file));
    const others = files.filter((file) => !reloaded.includes(file));
    const unexplained = others.filter(
      (file) => !writtenPaths.has(file) && this.accountedAt.get(file) !== changeTime(file),
    );
    if (unexplained.length > 0) return this.runner.restart(`${formatFileList(unexplained)} changed`);
    const isBroken = this.runner.failure !== undefined;
    this.channel.report({ type: 'applied', reloaded, ignored: others, isBroken, isEnding: false });
  }
}
