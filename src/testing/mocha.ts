/** Finds the mocha package to run a project's tests with. */
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { messageOf } from '../common/errors';
import { displayPath, log } from '../common/messages';
import { assertNodeVersion } from '../common/versions';
import { tryResolve } from '../loader/detached-module';

export type MochaClass = typeof import('mocha');

export interface FoundMocha {
  Mocha: MochaClass;
  /** The package's folder. */
  dir: string;
  version: string;
}

const OLDEST_MAJOR = 5;

/** The manifests of the copies that could not be used, and that have been reported. */
const reported = new Set<string>();

/** The mocha that `fromDir` would require, or else relmod's own. If one is installed but cannot run, a notice says so. */
export function findMocha(fromDir: string): FoundMocha {
  const load = createRequire(join(fromDir, 'package.json'));
  const manifest = tryResolve('mocha/package.json', join(fromDir, 'package.json'));
  try {
    return mochaFor(load);
  } catch (error) {
    assertNodeVersion();
    const own = mochaFor(require);
    if (manifest !== undefined && !reported.has(manifest)) {
      reported.add(manifest);
      log(`using mocha ${own.version} instead of ${displayPath(dirname(manifest))}: ${messageOf(error)}`);
    }
    return own;
  }
}

function mochaFor(load: NodeJS.Require): FoundMocha {
  const manifest = load.resolve('mocha/package.json');
  const { version } = load(manifest) as { version: string };
  if (!(parseInt(version, 10) >= OLDEST_MAJOR))
    throw new Error(`version ${version} is too old. Install mocha ${OLDEST_MAJOR} or later.`);
  // mocha 12 is an ES module, and the shape that `require` returns for it depends on the Node version.
  const exported = load('mocha') as MochaClass & { Mocha?: MochaClass };
  const Mocha = exported.Mocha ?? exported;
  if (typeof Mocha !== 'function') throw new Error('it does not export the Mocha class. Install it again.');
  return { Mocha, dir: dirname(manifest), version };
}
