/** Counts the app's writes to each path that have begun and not ended. A log that stays open always has one. */
export class UnfinishedWrites {
  private readonly counts = new Map<string, number>();

  /** Call as a write begins, and again when it has finished. */
  record(path: string, isFinished: boolean): void {
    const count = (this.counts.get(path) ?? 0) + (isFinished ? -1 : 1);
    if (count > 0) this.counts.set(path, count);
    else this.counts.delete(path);
  }

  has(path: string): boolean {
    return this.counts.has(path);
  }

  clear(): void {
    this.counts.clear();
  }
}
