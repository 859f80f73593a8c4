/** Collects the connections or requests that arrive together, so that one check of the files serves them all. */
import timers from 'node:timers';
import type { Port } from './port';

// Saved at load, so that neither an app's fake timers nor the cleanup of its modules can hold requests up.
const { setImmediate } = timers;

export class Arrivals<Item extends { port: Port }> {
  private readonly groups = new Map<Port, Item[]>();
  private readonly maxTurns: number;
  private readonly admit: (port: Port, group: Item[]) => void;
  private isCollecting = true;

  /**
   * A group is complete after `maxTurns` turns of the event loop, or after one that adds nothing to it. `admit` is called
   * then, so a check that it starts is newer than everything in the group.
   */
  constructor(maxTurns: number, admit: (port: Port, group: Item[]) => void) {
    this.maxTurns = maxTurns;
    this.admit = admit;
  }

  add(item: Item): void {
    const { port } = item;
    const group = this.groups.get(port);
    if (group) return void group.push(item);
    if (!this.isCollecting) return this.admit(port, [item]);
    this.groups.set(port, [item]);
    setImmediate(() => this.endTurn(port, 1, 0));
  }

  /** Admits what has arrived, and from now on each arrival at once. */
  stopCollecting(): void {
    this.isCollecting = false;
    for (const [port, group] of this.groups) this.complete(port, group);
  }

  private endTurn(port: Port, turns: number, sizeBefore: number): void {
    const group = this.groups.get(port);
    if (!group) return;
    const size = group.length;
    if (size > sizeBefore && turns < this.maxTurns) setImmediate(() => this.endTurn(port, turns + 1, size));
    else this.complete(port, group);
  }

  private complete(port: Port, group: Item[]): void {
    this.groups.delete(port);
    this.admit(port, group);
  }
}
