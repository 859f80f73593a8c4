import { describeValue, messageOf } from '../common/errors';
import { displayPath, log } from '../common/messages';
import { absolutePath } from '../common/paths';
import { kindOnDisk } from '../files/stamp';
import { writeTypes } from '../scan/write-types';
import { projectSitePaths } from '../scripting/site';
import { pathAndOptions } from './path-and-options';
import { usageError } from './usage';

export const help = `Usage: relmod types [folder] [--out <file>]

Writes a declaration file that gives relmod.at, use, load and up the types of the
modules in the folder, from their own JSDoc or TypeScript, and that types the
names in relmod.site. The folder is . unless named.

  --out <file>  Where to write it (default: relmod-env.d.ts)
`;

export function main(args: string[]): void {
  const given = pathAndOptions('types', help, args, ['out']);
  if (!given) return;
  const absolute = (path: string): string => absolutePath('relmod types', path, () => process.cwd());
  const { path = '.', out: outName = 'relmod-env.d.ts' } = given;
  if (!/\.d\.[cm]?ts$/.test(outName))
    throw usageError(`--out got ${describeValue(outName)}, but a declaration file's name ends in .d.ts`, 'types');
  const folder = absolute(path);
  if (kindOnDisk(folder) === 'file')
    throw usageError(`${displayPath(folder)} is a file. Name the folder that holds it`, 'types');
  writeTypes(folder, absolute(outName), readableSitePaths());
}

function readableSitePaths(): Record<string, string> {
  try {
    return projectSitePaths();
  } catch (error) {
    log(`the names from relmod.site are left out. ${messageOf(error)}`);
    return {};
  }
}
