/** `relmod test` without `--watch`: choose the specs, and leave the rest to mocha. */
import { constants } from 'node:os';
import { displayPath, log } from '../common/messages';
import { type TestRequest, changesOf } from './request';
import { announce, select } from './select/select';
import { Reach, Seen, realFile } from './select/spec-graph';
import { type Ending, Remote, described } from './worker-process';

/** Resolves to the exit code, or to `'watch'` if mocha's configuration asks for that. */
export async function runOnce(request: TestRequest): Promise<number | 'watch'> {
  const changes = changesOf(request);
  const start = (nodeFlags: readonly string[]): Remote => new Remote('once', request.args, nodeFlags);
  const { remote, suite } = await described(start([]), start);
  if (!suite) return exitCodeOf(await remote.ended);
  try {
    if (suite.watch && !request.list) return 'watch';
    let files: string[] | undefined;
    let listing = suite.specs;
    // With no specs at all, mocha has its own complaint.
    if (changes && suite.specs.length > 0) {
      const seen = new Seen();
      const reach = new Reach(suite, seen);
      const changed = changes(reach);
      const selection = select(suite, reach, seen, changed, new Set());
      announce(selection, reach.specs.length, changed);
      const among = (wanted: string[]): string[] => {
        const real = new Set(wanted);
        return suite.specs.filter((spec) => real.has(realFile(spec)));
      };
      listing = among(selection.specs);
      files = among([...selection.specs, ...reach.shared]);
      if (listing.length === 0) return 0;
    }
    if (request.list) {
      if (listing.length === 0) log('mocha finds no specs');
      process.stdout.write(listing.map((spec) => `${displayPath(spec)}\n`).join(''));
      return 0;
    }
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.on(signal, () => remote.kill(signal));
    return exitCodeOf(await remote.runOnce(files));
  } finally {
    await remote.stop();
  }
}

function exitCodeOf({ code, signal }: Ending): number {
  return signal ? 128 + constants.signals[signal] : (code ?? 1);
}
