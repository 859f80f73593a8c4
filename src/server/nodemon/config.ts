/** Reads nodemon's configuration files, and combines them with its command line. */
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { RelmodError, describeValue } from '../../common/errors';
import { isRecord, readJson, readManifest } from '../../common/json';
import { displayPath, log } from '../../common/messages';
import type { NodemonArgs, NodemonOptions } from './args';

/** What an option's value must be, in words and as a test. */
type ValueType = [wanted: string, accepts: (value: unknown) => boolean];

const isText = (value: unknown): boolean => typeof value === 'string';
const isTexts = (value: unknown): boolean => [value].flat().every(isText);
const STRING_OR_ARRAY: ValueType = ['a string or an array of strings', isTexts];
const STRING_ARRAY: ValueType = ['an array of strings', (value) => Array.isArray(value) && isTexts(value)];
const COMMANDS: ValueType = [
  'an object of commands',
  (value) => isRecord(value) && Object.values(value).every(isTexts),
];

/** Only the values that nodemon cannot use either are refused. Like nodemon, this ignores unknown keys. */
const OPTION_TYPES: Partial<Record<keyof NodemonOptions, ValueType>> = {
  watch: [STRING_OR_ARRAY[0], (value) => value === false || isTexts(value)],
  ignore: STRING_OR_ARRAY,
  ignoreRoot: STRING_OR_ARRAY,
  exec: STRING_OR_ARRAY,
  ext: ['a string such as "js,json"', isText],
  signal: ['a name such as "SIGTERM"', isText],
  args: STRING_ARRAY,
  execArgs: STRING_ARRAY,
  nodeArgs: STRING_OR_ARRAY,
  env: ['an object such as { "PORT": 8000 }', isRecord],
  execMap: COMMANDS,
  events: COMMANDS,
};

/** The file that has a project's nodemon configuration: `nodemon.json`, or else a `package.json` with `nodemonConfig`. */
export function findLocalConfig(cwd: string): string | undefined {
  const [own, manifest] = [join(cwd, 'nodemon.json'), join(cwd, 'package.json')];
  if (existsSync(own)) return own;
  return readManifest(cwd).nodemonConfig ? manifest : undefined;
}

/** The command line wins over the project's file, and that wins over the one in the home folder. */
export function loadOptions({ options, cwd, configFile }: NodemonArgs): { options: NodemonOptions; files: string[] } {
  const home = process.env.HOME || process.env.HOMEPATH;
  const local = configFile ? resolve(cwd, configFile) : findLocalConfig(cwd);
  if (local && !existsSync(local)) log(`warning: ${displayPath(local)} does not exist, so --config has no effect`);
  const files = [local, home && join(home, 'nodemon.json')].filter(
    (file): file is string => !!file && existsSync(file),
  );
  const manifest = configFile ? undefined : join(cwd, 'package.json');
  const configs = files.map((file) => readConfig(file, file === manifest));
  return { options: configs.reduce(withDefaults, { ...options }), files };
}

function readConfig(file: string, isManifest: boolean): Record<string, unknown> {
  const json = readJson(file, 'RELMOD_BAD_OPTION');
  const config = isManifest && isRecord(json) ? json.nodemonConfig : json;
  const where = isManifest ? `the "nodemonConfig" key of ${file}` : file;
  if (!isRecord(config))
    throw new RelmodError('RELMOD_BAD_OPTION', `Found ${describeValue(config)} in ${where}. Make it an object.`);
  for (const [key, [wanted, accepts]] of Object.entries(OPTION_TYPES)) {
    if (config[key] === null) delete config[key];
    if (config[key] === undefined || accepts(config[key])) continue;
    const problem = `The option '${key}' in ${where} cannot be ${describeValue(config[key])}`;
    throw new RelmodError('RELMOD_BAD_OPTION', `${problem}. Use ${wanted}.`);
  }
  return config;
}

/** Objects are merged key by key. An array or a string replaces the default, unless it is empty. */
function withDefaults(given: Record<string, unknown>, defaults: Record<string, unknown>): Record<string, unknown> {
  const merged = { ...defaults, ...given };
  for (const [key, fallback] of Object.entries(defaults)) {
    const value = given[key];
    if (isRecord(value) && isRecord(fallback)) merged[key] = withDefaults(value, fallback);
    else if (value === '' || (Array.isArray(value) && value.length === 0)) merged[key] = fallback;
  }
  return merged;
}
