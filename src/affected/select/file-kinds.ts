/** What the name of a changed file says about it. */
import { basename, relative } from 'node:path';
import { INSTALL_RECORDS, LOCKFILES } from '../../resolve/lockfiles';

const CONFIGURATION =
  /^(\.mocharc\..*|mocha\.opts|package\.json|\.pnp\.c?js|[jt]sconfig(\..+)?\.json|\.(babel|swc)rc(\..*)?|babel\.config\..*|\.env(\..*)?)$/;
const FIXTURES = /(^|[\\/._-])(fixtures?|snapshots?|testdata)[\\/._-]/i;

export function isConfiguration(file: string): boolean {
  const name = basename(file);
  return CONFIGURATION.test(name) || LOCKFILES.includes(name) || INSTALL_RECORDS.includes(name);
}

/** In a list of changed files, `$PORT` stands for that environment variable. */
export const isVariable = (file: string): boolean => file.startsWith('$');
export const isInFixtures = (file: string): boolean => FIXTURES.test(relative(process.cwd(), file));
export const isDocument = (file: string): boolean => /\.(md|markdown)$/i.test(file) && !isInFixtures(file);
