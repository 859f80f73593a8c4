/** The files that the app's environment variables come from. */
import { join } from 'node:path';
import { parseEnv } from 'node:util';
import { envFilesIn } from '../../common/node-flags';
import { readSource } from '../../files/stamp';
import type { RunCommand } from '../protocol';
import { projectFolders } from '../workspace';

export function envFilesOf({ flags, cwd }: RunCommand): string[] {
  return [...[...projectFolders(), cwd].map((folder) => join(folder, '.env')), ...envFilesIn(flags, cwd)];
}

export function variablesIn(files: readonly string[]): NodeJS.ProcessEnv {
  return Object.assign({}, ...files.map((file) => parseEnv(readSource(file).replace(/^\uFEFF/, ''))));
}

/**
 * Node loads `--env-file` even if it is among our own arguments. The app must not inherit those values, because they
 * would override later edits to the file.
 */
export function inheritedEnv(): NodeJS.ProcessEnv {
  const loaded = variablesIn(envFilesIn(process.argv, process.cwd()));
  return Object.fromEntries(Object.entries(process.env).filter(([name, value]) => loaded[name] !== value));
}
