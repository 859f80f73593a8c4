/** The mocha that a worker runs, and the files inside it. */
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { RelmodError } from '../../common/errors';
import { tryResolve } from '../../loader/detached-module';
import { type FoundMocha, findMocha } from '../../testing/mocha';

let found: FoundMocha | undefined;

/** Loaded on first use. */
export const projectMocha = (): FoundMocha => (found ??= findUsableMocha());

export const mochaMajor = (): number => parseInt(projectMocha().version, 10);

/** relmod's own mocha would leave out the options in `mocha.opts`, and so perhaps some of the specs. */
function findUsableMocha(): FoundMocha {
  const mocha = findMocha(process.cwd());
  const isInstalled = tryResolve('mocha/package.json', resolve('index.js')) === join(mocha.dir, 'package.json');
  if (isInstalled || !existsSync(optsFile())) return mocha;
  const problem = `relmod's own mocha ${mocha.version} cannot read ${optsFile()}`;
  const advice = 'Install mocha 5, 6 or 7, or move the options to .mocharc.json.';
  throw new RelmodError('RELMOD_UNSUPPORTED', `${problem}. ${advice}`);
}

/** Requires a file from mocha's `lib/`. The extension depends on mocha's version. */
export function mochaInternal<Exports>(name: string): Exports {
  const path = join(projectMocha().dir, 'lib', name);
  return require(existsSync(`${path}.cjs`) ? `${path}.cjs` : `${path}.js`) as Exports;
}

/** The file that holds more flags, up to mocha 7. */
export const optsFile = (): string => flagValues('opts')[0] ?? 'test/mocha.opts';

/** The values of `--name value` and `--name=value` in mocha's arguments. */
export function flagValues(name: string): string[] {
  return process.argv.flatMap((arg, index) => {
    if (arg === `--${name}`) return process.argv[index + 1] ?? [];
    return arg.startsWith(`--${name}=`) ? arg.slice(name.length + 3) : [];
  });
}
