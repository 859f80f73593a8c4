/** Keeps the record in `node_modules/.cache/relmod`. It is only a cache, so a record that cannot be read is empty. */
import { hash } from 'node:crypto';
import { mkdirSync, readFileSync, readdirSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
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
  /** Other specs rely on it, so every run loads it. */
  isShared: boolean;
}

export interface RecordData {
  inputs: RecordedInput[];
  specs: Map<string, RecordedSpec>;
}

interface Stored {
  key: string;
  paths: string[];
  inputs: [kind: InputKind, path: number, key: string, value: string, content: string][];
  specs: [file: string, inputs: string, rest: Omit<RecordedSpec, 'inputs'>][];
}

/** Raise this whenever a stored value changes its meaning. */
const FORMAT = 1;
/** Each set of mocha's options has a record of its own. Only the latest are kept. */
const MAX_RECORDS = 8;

export class Store {
  private readonly key: string;
  private readonly file: string;
  private hasWarned = false;

  constructor(fingerprint: string) {
    const { version } = require('../../../package.json') as { version: string };
    this.key = hash('sha1', JSON.stringify([FORMAT, version, process.version, process.cwd(), fingerprint]));
    this.file = join(projectRoot, 'node_modules', '.cache', 'relmod', `specs-${this.key.slice(0, 12)}.json.gz`);
  }

  read(): RecordData {
    try {
      // gzip has a checksum, so any damage throws.
      const { key, paths, inputs, specs } = JSON.parse(gunzipSync(readFileSync(this.file)).toString()) as Stored;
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
        };
      }
    } catch {
      // Every spec runs, and the record is written anew.
    }
    return { inputs: [], specs: new Map() };
  }

  write(data: RecordData): void {
    const { inputs, specs } = withoutUnusedInputs(data);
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
    };
    const temporary = `${this.file}.${process.pid}.tmp`;
    try {
      mkdirSync(dirname(this.file), { recursive: true });
      writeFileSync(temporary, gzipSync(JSON.stringify(stored), { level: 1 }));
      renameSync(temporary, this.file);
      this.removeOldRecords();
    } catch (error) {
      if (!this.hasWarned)
        log(`cannot save ${displayPath(this.file)}, so more specs will run next time: ${messageOf(error)}`);
      this.hasWarned = true;
    }
  }

  private removeOldRecords(): void {
    const dir = dirname(this.file);
    const files = readdirSync(dir)
      .filter((name) => name.startsWith('specs-'))
      .map((name) => join(dir, name));
    const savedAt = (file: string): number => statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;
    for (const file of files.sort((a, b) => savedAt(b) - savedAt(a)).slice(MAX_RECORDS)) rmSync(file, { force: true });
  }
}

/** Renumbering is slow, so it waits until a quarter of the inputs belong to no spec. */
function withoutUnusedInputs(data: RecordData): RecordData {
  const used = membersOf(union([...data.specs.values()].map(({ inputs }) => inputs)));
  if (used.length >= data.inputs.length * 0.75) return data;
  const positions = new Map(used.map((old, position) => [old, position]));
  const renumber = (bits: Bits): Bits => bitsOf(membersOf(bits).map((old) => positions.get(old) as number));
  return {
    inputs: used.map((old) => data.inputs[old] as RecordedInput),
    specs: new Map([...data.specs].map(([file, spec]) => [file, { ...spec, inputs: renumber(spec.inputs) }])),
  };
}
