import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { RelmodError, badArgument, describeValue } from './errors';
import { isRecord, readJson } from './json';

export interface Options {
  /** When handles look at the disk. A number means at most once in that many milliseconds. */
  check: 'access' | 'tick' | 'manual' | 'off' | number;
  /** Globs for files inside `node_modules` to track, from the nearest `package.json`. */
  include: string[];
  /** Globs for project files to treat as packages. */
  ignore: string[];
  /** Stop what a replaced module's own code started. */
  cleanup: boolean;
  /** Files and folder listings that a module reads while it loads are its dependencies. */
  trackReads: boolean;
  /** One line on stderr per reload. */
  log: boolean;
}

/** What `configure` takes. One glob may stand for a list of one. */
export type OptionsInput = Partial<Omit<Options, 'include' | 'ignore'>> & {
  include?: string | readonly string[];
  ignore?: string | readonly string[];
};

interface Rule {
  wanted: string;
  accepts(value: unknown): boolean;
}

const flag: Rule = { wanted: 'true or false', accepts: (value) => typeof value === 'boolean' };
const globs: Rule = {
  wanted: 'a glob or an array of globs',
  accepts: (value) => [value].flat().every((glob) => typeof glob === 'string' && glob !== ''),
};
const rules: Record<keyof Options, Rule> = {
  check: {
    wanted: "'access', 'tick', 'manual', 'off' or a number of milliseconds",
    accepts: (value) =>
      typeof value === 'number'
        ? Number.isFinite(value) && value >= 0
        : ['access', 'tick', 'manual', 'off'].includes(value as string),
  },
  include: globs,
  ignore: globs,
  cleanup: flag,
  trackReads: flag,
  log: flag,
};

let defaults: Options = { check: 'access', include: [], ignore: [], cleanup: false, trackReads: false, log: false };
let configured: Partial<Options> = {};
let stored: Partial<Options> = {};
/** Why the stored options could not be read. `require('relmod')` must not throw it; the first call that needs them does. */
let problem: unknown;
const listeners: (() => void)[] = [];

/** The options in force. One object for the life of the process, so that hot paths read a field. */
export const options: Readonly<Options> = { ...defaults };

const start = workingDirectory();
const manifest = nearestPackageJson(start);
/** The folder that globs start from. */
export const projectRoot: string = manifest ? dirname(manifest) : start;

/** Merges options, and returns all of them. */
export function configure(changes: OptionsInput = {}): Options {
  if (!isRecord(changes)) throw badArgument('configure', 'an object of options', changes);
  const valid = validate(changes, 'configure()');
  assertValidOptions();
  configured = { ...configured, ...valid };
  merge();
  return { ...options, include: [...options.include], ignore: [...options.ignore] };
}

/** The command's own defaults, which everything that the user sets still overrides. */
export function setDefaults(changes: Partial<Options>): void {
  defaults = { ...defaults, ...changes };
  merge();
}

export function onOptionsChange(listener: () => void): void {
  listeners.push(listener);
}

/** Throws if `package.json` or the environment holds a bad option, and picks up the mended file. */
export function assertValidOptions(): void {
  if (problem === undefined) return;
  readStored();
  if (problem !== undefined) throw problem;
}

export function nearestPackageJson(from: string): string | undefined {
  for (let dir = from; ; dir = dirname(dir)) {
    const file = join(dir, 'package.json');
    if (existsSync(file)) return file;
    if (dirname(dir) === dir) return undefined;
  }
}

function workingDirectory(): string {
  try {
    return process.cwd();
  } catch {
    return dirname(process.argv[1] ?? process.execPath); // It has been deleted.
  }
}

function merge(): void {
  Object.assign(options, defaults, stored, configured);
  for (const listener of listeners) listener();
}

function readStored(): void {
  try {
    stored = { ...fromManifest(), ...fromEnvironment() };
    problem = undefined;
  } catch (error) {
    problem = error;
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
  throw new RelmodError(
    'RELMOD_BAD_OPTION',
    `Found ${describeValue(value)} in ${where}. Make it an object of options.`,
  );
}

function fromEnvironment(): Partial<Options> {
  const check = process.env.RELMOD_CHECK?.trim();
  const log = process.env.RELMOD_LOG?.trim();
  const asFlag = (text: string): unknown =>
    /^(1|true|on|yes)$/i.test(text) ? true : /^(0|false|off|no)$/i.test(text) ? false : text;
  return {
    ...(check && validate({ check: /^[\d.]+$/.test(check) ? Number(check) : check }, 'RELMOD_CHECK')),
    ...(log && validate({ log: asFlag(log) }, 'RELMOD_LOG')),
  };
}

function validate(input: Record<string, unknown>, where: string): Partial<Options> {
  const valid: Record<string, unknown> = {};
  for (const [key, value] of Object.entries(input)) {
    if (!Object.hasOwn(rules, key)) {
      const known = Object.keys(rules).join(', ');
      throw new RelmodError(
        'RELMOD_BAD_OPTION',
        `Unknown option ${describeValue(key)} in ${where}. Use one of: ${known}.`,
      );
    }
    if (value === undefined) continue;
    const rule = rules[key as keyof Options];
    if (!rule.accepts(value)) {
      const message = `The option '${key}' in ${where} cannot be ${describeValue(value)}. Use ${rule.wanted}.`;
      throw new RelmodError('RELMOD_BAD_OPTION', message);
    }
    valid[key] = rule === globs ? [value].flat() : value;
  }
  return valid;
}

readStored();
