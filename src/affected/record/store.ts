/** Keeps the record in `node_modules/.cache/relmod`. It is only a cache, so a record that cannot be read is empty. */
import { hash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, readdirSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { messageOf } from '../../common/errors';
import { displayPath, log } from '../../common/messages';
import { projectRoot } from '../../common/options';
import { type Bits, bitsOf, membersOf, union } from './bits';
import type { Input, InputKind } from './inputs';

export interface RecordedInput extends Input {
  /** As of the last refresh. */
  value: string;
  /** For code, the file's content at that time. While it is the same, the file need not be parsed. */
  content: string;
}

export interface RecordedSpec {
  /** Positions in `RecordData.inputs`. */
  inputs: Bits;
  status: 'passed' | 'failed' | 'unfinished';
  /** What has changed since it last ran, as sentences. */
  changes: string[];
  /** Set if every run loads it: what it does to the other specs, such as "adds root hooks". */
  affectsOthers?: string;
  /** It has yet to pass in a new process, in mocha's order, since the last change. Only watch mode leaves this set. */
  isUnconfirmed: boolean;
}

export interface RecordData {
  inputs: RecordedInput[];
  specs: Map<string, RecordedSpec>;
  sets: InputSets;
  /** When the inputs were last compared with the disk. */
  refreshedAt: number;
}

/** What is known about results that one spec may cache for others. */
export interface InputSets {
  /** These have changed, and it is not yet known whether their result gets cached. */
  unchecked: Bits;
  /** A repeat has shown that it does. */
  cached: Bits;
  /** A spec has stopped using these. If it filled a cache with them, the record does not know which spec does now. */
  dropped: Bits;
}

function mapSets<From, To>(sets: Record<keyof InputSets, From>, map: (set: From) => To): Record<keyof InputSets, To> {
  return { unchecked: map(sets.unchecked), cached: map(sets.cached), dropped: map(sets.dropped) };
}

interface Stored {
  key: string;
  paths: string[];
  inputs: [kind: InputKind, path: number, key: string, value: string, content: string][];
  specs: [file: string, inputs: string, rest: Omit<RecordedSpec, 'inputs'>][];
  sets: Record<keyof InputSets, string>;
  refreshedAt: number;
}

/** Raise this whenever a stored value changes its meaning. */
const FORMAT = 4;
/** Each set of mocha's options has a record of its own. Only the latest are kept. */
const MAX_RECORDS = 8;

const recordsFolder = (): string => join(projectRoot, 'node_modules', '.cache', 'relmod');
/** gzip has a checksum, so any damage throws. */
const readStored = (file: string): Stored => JSON.parse(gunzipSync(readFileSync(file)).toString()) as Stored;

let readEarly: Stored | undefined;

/** Reads the latest record before mocha's options are known, because it is usually the one that they need. */
export function readRecordAhead(): void {
  try {
    const [latest] = recordFiles();
    readEarly = latest === undefined ? undefined : readStored(latest);
  } catch {
    // `Store` reads the right one later.
  }
}

/** The newest is first. */
function recordFiles(): string[] {
  const savedAt = (file: string): number => statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  return readdirSync(recordsFolder())
    .filter((name) => name.startsWith('specs-'))
    .map((name) => join(recordsFolder(), name))
    .sort((a, b) => savedAt(b) - savedAt(a));
}

export class Store {
  private readonly key: string;
  private readonly file: string;
  private hasWarned = false;

  constructor(fingerprint: string) {
    const { version } = require('../../../package.json') as { version: string };
    this.key = hash('sha1', JSON.stringify([FORMAT, version, process.version, process.cwd(), fingerprint]));
    this.file = join(recordsFolder(), `specs-${this.key.slice(0, 12)}.json.gz`);
  }

  read(): RecordData {
    const early = readEarly?.key === this.key ? readEarly : undefined;
    readEarly = undefined;
    try {
      const { key, paths, inputs, specs, sets, refreshedAt } = early ?? readStored(this.file);
      if (key === this.key) {
        return {
          inputs: inputs.map(([kind, path, key, value, content]) => ({
            kind,
            path: paths[path] as string,
            key,
            value,
            content,
          })),
          specs: new Map(specs.map(([file, bits, rest]) => [file, { ...rest, inputs: BigInt(`0x${bits}`) }])),
          sets: mapSets(sets, (bits) => BigInt(`0x${bits}`)),
          refreshedAt,
        };
      }
    } catch {
      // Every spec runs, and the record is written anew.
    }
    return { inputs: [], specs: new Map(), sets: { unchecked: 0n, cached: 0n, dropped: 0n }, refreshedAt: 0 };
  }

  /** Whether there is a record for other options, or for another version of Node, mocha or relmod. */
  hasOtherRecords(): boolean {
    return existsSync(dirname(this.file)) && recordFiles().some((file) => file !== this.file);
  }

  write(data: RecordData): void {
    const { inputs, specs, sets, refreshedAt } = withoutUnusedInputs(data);
    const paths = new Map([...new Set(inputs.map(({ path }) => path))].map((path, index) => [path, index]));
    const stored: Stored = {
      key: this.key,
      paths: [...paths.keys()],
      inputs: inputs.map(({ kind, path, key, value, content }) => [
        kind,
        paths.get(path) as number,
        key,
        value,
        content,
      ]),
      specs: [...specs].map(([file, { inputs: bits, ...rest }]) => [file, bits.toString(16), rest]),
      sets: mapSets(sets, (bits) => bits.toString(16)),
      refreshedAt,
    };
    const temporary = `${this.file}.${process.pid}.tmp`;
    try {
      mkdirSync(dirname(this.file), { recursive: true });
      writeFileSync(temporary, gzipSync(JSON.stringify(stored), { level: 1 }));
      renameSync(temporary, this.file);
      for (const file of recordFiles().slice(MAX_RECORDS)) rmSync(file, { force: true });
    } catch (error) {
      if (!this.hasWarned)
        log(`cannot save ${displayPath(this.file)}, so more specs will run next time: ${messageOf(error)}`);
      this.hasWarned = true;
    }
  }
}

/** Renumbering is slow, so it waits until a quarter of the inputs belong to no spec. */
function withoutUnusedInputs(data: RecordData): RecordData {
  const used = membersOf(union([...data.specs.values()].map(({ inputs }) => inputs)) | data.sets.dropped);
  if (used.length >= data.inputs.length * 0.75) return data;
  const positions = new Map(used.map((old, position) => [old, position]));
  const renumber = (bits: Bits): Bits => bitsOf(membersOf(bits).flatMap((old) => positions.get(old) ?? []));
  return {
    ...data,
    sets: mapSets(data.sets, renumber),
    inputs: used.map((old) => data.inputs[old] as RecordedInput),
    specs: new Map([...data.specs].map(([file, spec]) => [file, { ...spec, inputs: renumber(spec.inputs) }])),
  };
}
