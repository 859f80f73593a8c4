import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { RelmodError, badArgument, describeValue } from './errors';
import { isRecord, readJson } from './json';
import { ancestorsOf } from './paths';

export interface Options {
  /** When handles check the disk for changes. A number means at most once in that many milliseconds. */
  check: 'access' | 'tick' | 'manual' | 'off' | number;
  /** Globs for files inside `node_modules` to track, relative to the nearest `package.json`. */
  include: string[];
  /** Globs for project files to treat as packages. */
  ignore: string[];
  /** Globs for files whose change restarts the app under `relmod run`, whether or not the app loads them. */
  restartOn: string[];
  /** Under `relmod run`, reload edited modules in the running process, as `--in-place` does. */
  inPlace: boolean;
  /** Under `relmod run`, packages to run ahead of the app, as `--preload` does. */
  preload: string[];
  /** When a module is replaced, stop its intervals, and the timers, listeners and servers that it started as it loaded. */
  cleanup: boolean;
  /** Reload a module when a file or folder listing that it read while loading changes. */
  trackReads: boolean;
  /** Print one line on stderr for each reload. */
  log: boolean;
}

/** The argument of `configure`. A list may also be given as a single string. */
export type OptionsInput = {
  [Key in keyof Options]?: Options[Key] extends string[] ? string | readonly string[] : Options[Key];
};

const CHECK_MODES: unknown[] = ['access', 'tick', 'manual', 'off'];

const badOption = (message: string): RelmodError => new RelmodError('RELMOD_BAD_OPTION', message);

const defaults: Options = {
  check: 'access',
  include: [],
  ignore: [],
  restartOn: [],
  inPlace: false,
  preload: [],
  cleanup: true,
  trackReads: true,
  log: false,
};
/** From `configure`, which has priority over `fromProject`: the environment and `package.json`. */
const configured: Partial<Options> = {};
let fromProject: Partial<Options> = {};
/**
 * The error from reading `package.json` or the environment. `require('relmod')` must not throw, so the first call that
 * needs the options throws it instead.
 */
let readError: unknown;
const listeners: (() => void)[] = [];

/** The current options. The object is updated in place, so hot paths only need to read a property. */
export const options: Readonly<Options> = { ...defaults };

const startDir = workingDirectory();
const manifest = nearestPackageJson(startDir);
/** The folder that globs are relative to. */
export const projectRoot: string = manifest ? dirname(manifest) : startDir;

/** Applies `changes`, and returns a copy of all the current options. */
export function configure(changes: OptionsInput = {}): Options {
  if (!isRecord(changes)) throw badArgument('configure', 'an object of options', changes);
  const valid = validate(changes, 'configure()');
  assertValidOptions();
  Object.assign(configured, valid);
  merge();
  return structuredClone(options);
}

/** Lets the `relmod` command change the defaults. Options that the user sets still take priority. */
export function setDefaults(changes: Partial<Options>): void {
  Object.assign(defaults, changes);
  merge();
}

export function onOptionsChange(listener: () => void): void {
  listeners.push(listener);
}

/** Throws if `package.json` or the environment has a bad option. Reads them again first, in case it was fixed. */
export function assertValidOptions(): void {
  if (readError === undefined) return;
  readProjectOptions();
  if (readError !== undefined) throw readError;
}

export function nearestPackageJson(from: string): string | undefined {
  return ancestorsOf(from)
    .map((dir) => join(dir, 'package.json'))
    .find((file) => existsSync(file));
}

function workingDirectory(): string {
  try {
    return process.cwd();
  } catch {
    return dirname(process.argv[1] ?? process.execPath); // The working directory has been deleted.
  }
}

function merge(): void {
  Object.assign(options, defaults, fromProject, configured);
  for (const listener of listeners) listener();
}

function readProjectOptions(): void {
  try {
    fromProject = { ...fromManifest(), ...fromEnvironment() };
    readError = undefined;
  } catch (error) {
    readError = error;
    return;
  }
  merge();
}

function fromManifest(): Partial<Options> {
  if (!manifest || !existsSync(manifest)) return {};
  const json = readJson(manifest, 'RELMOD_BAD_OPTION');
  const value = isRecord(json) ? json.relmod : undefined;
  if (value === undefined) return {};
  const where = `the "relmod" key of ${manifest}`;
  if (isRecord(value)) return validate(value, where);
  throw badOption(`Found ${describeValue(value)} in ${where}. Make it an object of options.`);
}

function fromEnvironment(): Partial<Options> {
  const check = process.env.RELMOD_CHECK?.trim();
  const log = process.env.RELMOD_LOG?.trim();
  return {
    ...(check && validate({ check: /^[\d.]+$/.test(check) ? Number(check) : check }, 'RELMOD_CHECK')),
    ...(log && validate({ log: asBoolean(log) ?? log }, 'RELMOD_LOG')),
  };
}

function asBoolean(text: string): boolean | undefined {
  if (/^(1|true|on|yes)$/i.test(text)) return true;
  return /^(0|false|off|no)$/i.test(text) ? false : undefined;
}

function validate(input: Record<string, unknown>, where: string): Partial<Options> {
  const valid: Record<string, unknown> = {};
  for (const [key, value] of Object.entries(input)) {
    if (!Object.hasOwn(defaults, key))
      throw badOption(
        `Unknown option ${describeValue(key)} in ${where}. Use one of: ${Object.keys(defaults).join(', ')}.`,
      );
    if (value === undefined) continue;
    const [isValid, wanted] = checkValue(key as keyof Options, value);
    if (!isValid) throw badOption(`The option '${key}' in ${where} cannot be ${describeValue(value)}. Use ${wanted}.`);
    valid[key] = Array.isArray(defaults[key as keyof Options]) ? [value].flat() : value;
  }
  return valid;
}

function checkValue(key: keyof Options, value: unknown): [isValid: boolean, wanted: string] {
  if (typeof defaults[key] === 'boolean') return [typeof value === 'boolean', 'true or false'];
  if (key === 'check') {
    const isValid = CHECK_MODES.includes(value) || (Number.isFinite(value) && Number(value) >= 0);
    return [isValid, "'access', 'tick', 'manual', 'off' or a number of milliseconds"];
  }
  const isValid = [value].flat().every((item) => typeof item === 'string' && item !== '');
  return [isValid, key === 'preload' ? 'the name of a package, or an array of names' : 'a glob or an array of globs'];
}

readProjectOptions();
