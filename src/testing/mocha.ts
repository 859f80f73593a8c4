/** Which copy of mocha runs a project's tests. */
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

export interface FoundMocha {
  Mocha: typeof import('mocha');
  /** The package's folder. */
  dir: string;
  version: string;
}

const OLDEST_MAJOR = 10;

/** The mocha that `fromDir` would require, if it is new enough and loads on this Node. Otherwise relmod's own. */
export function findMocha(fromDir: string): FoundMocha {
  try {
    const theirs = mochaFor(createRequire(join(fromDir, 'package.json')));
    if (theirs) return theirs;
  } catch {
    // There is none, or it is half installed.
  }
  return mochaFor(require) as FoundMocha;
}

function mochaFor(load: NodeJS.Require): FoundMocha | undefined {
  const manifest = load.resolve('mocha/package.json');
  const { version } = load(manifest) as { version: string };
  if (!(parseInt(version, 10) >= OLDEST_MAJOR)) return undefined;
  // mocha 12 is an ES module, and what `require` makes of it depends on the version of Node.
  const exported = load('mocha') as FoundMocha['Mocha'] & { Mocha?: FoundMocha['Mocha'] };
  const Mocha = exported.Mocha ?? exported;
  return typeof Mocha === 'function' ? { Mocha, dir: dirname(manifest), version } : undefined;
}
