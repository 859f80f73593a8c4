/** Finds the mocha package to run a project's tests with. */
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { RelmodError } from '../common/errors';
import { nodeVersionProblem } from '../common/node-version';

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
    // The project has no mocha, or its install is broken.
  }
  const problem = nodeVersionProblem();
  if (problem !== undefined) throw new RelmodError('RELMOD_UNSUPPORTED', problem);
  return mochaFor(require) as FoundMocha;
}

function mochaFor(load: NodeJS.Require): FoundMocha | undefined {
  const manifest = load.resolve('mocha/package.json');
  const { version } = load(manifest) as { version: string };
  if (!(parseInt(version, 10) >= OLDEST_MAJOR)) return undefined;
  // mocha 12 is an ES module, and the shape that `require` returns for it depends on the Node version.
  const exported = load('mocha') as FoundMocha['Mocha'] & { Mocha?: FoundMocha['Mocha'] };
  const Mocha = exported.Mocha ?? exported;
  return typeof Mocha === 'function' ? { Mocha, dir: dirname(manifest), version } : undefined;
}
