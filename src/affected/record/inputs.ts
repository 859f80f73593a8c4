/** The kinds of thing that a spec's result depends on, and how to read each one's current value. */
import { hash } from 'node:crypto';
import { statSync } from 'node:fs';
import { dirname } from 'node:path';
import { memoize } from '../../common/memoize';
import { displayPath, formatFileList } from '../../common/messages';
import { beginCheck } from '../../files/change-source';
import { folderStamp, kindOnDisk, readSource } from '../../files/stamp';
import { type Outline, outlineOf } from '../../parse/outline';
import { aliasFinder } from '../../resolve/tsconfig-aliases';
import { SOURCE, candidatesFor } from '../../scan/targets';
import { isDocument, isInFixtures } from '../select/select';
import { contentOf, filesUnder, projectFiles } from './project-files';

/**
 * | Kind | Stands for | `key` |
 * |---|---|---|
 * | `function` | one function's own code, or the top-level code of `path` | its id |
 * | `code` | all the code in `path`, without comments and formatting | |
 * | `file`, `folder`, `tree` | the bytes of a file, the names in a folder, or every file under it | |
 * | `require`, `import` | the files that a specifier in `path` resolves to | the specifier |
 * | `env` | an environment variable, or all of them | its name, or `ALL_VARIABLES` |
 * | `project`, `data` | every file of the project, or every one that is neither code nor a document | why they all count, such as "it starts processes" |
 */
export type InputKind =
  'function' | 'code' | 'file' | 'folder' | 'tree' | 'require' | 'import' | 'env' | 'project' | 'data';

export interface Input {
  kind: InputKind;
  path: string;
  key: string;
}

/** The `key` of an input that a spec read itself or through a package. What a module reads as it loads has no key. */
export const BY_SPEC = 'by spec';
export const ALL_VARIABLES = '*';
/** The shell and npm set these anew for each command. */
const PER_COMMAND_VARIABLE = /^(_|SHLVL|OLDPWD|npm_.*)$/;

const digest = (text: string): string => hash('sha1', text, 'base64').slice(0, 16);
const digestIfAny = (text: string | undefined): string => (text === undefined ? '' : digest(text));
const outlines = new Map<string, { content: string | undefined; outline: Outline | undefined }>();

export const isCode = ({ kind }: Input): boolean => kind === 'function' || kind === 'code';

/** Reads each thing at most once, so make a new one to see later changes. */
export class InputReader {
  readonly content = memoize((path) => digestIfAny(contentOf(path)));
  private readonly aliasesIn = aliasFinder();
  private readonly filesUnder = memoize(filesUnder);
  private readonly digests = new Map<string[], string>();
  private readonly changeTime = memoize((file) => (kindOnDisk(file) === 'file' ? statSync(file).ctimeMs : 0));
  private allFiles: string[] | undefined;
  private dataFiles: string[] | undefined;

  constructor() {
    beginCheck();
  }

  /** `undefined` if the file is missing or cannot be parsed. */
  outline(file: string): Outline | undefined {
    const content = this.content(file);
    let known = outlines.get(file);
    if (known?.content !== content) {
      outlines.set(file, (known = { content, outline: content ? outlineOf(file, readSource(file)) : undefined }));
    }
    return known.outline;
  }

  value(input: Input): string {
    const { kind, path, key } = input;
    switch (kind) {
      case 'function':
      case 'code': {
        const outline = this.outline(path);
        if (!outline) return this.content(path);
        return (kind === 'code' ? outline : outline.functions.get(key))?.fingerprint ?? '';
      }
      case 'file':
        return this.content(path);
      case 'folder':
        return digestIfAny(folderStamp(path).readFresh());
      case 'require':
      case 'import':
        return digest(candidatesFor(path, key, kind, this.aliasesIn(dirname(path))).join('\0'));
      case 'env':
        return digest(JSON.stringify(key === ALL_VARIABLES ? allVariables() : [process.env[key]]));
      default:
        return this.digestOf(this.filesOf(input));
    }
  }

  /** The files behind `input` that were written after `time`, going by their timestamps. */
  writtenSince(input: Input, time: number): string[] {
    return this.filesOf(input).filter((file) => this.changeTime(file) >= time && this.changeTime(file) <= Date.now());
  }

  /** Says what happened to an input whose value is no longer the one that was recorded at the time `since`. */
  describeChange(input: Input, since: number): string {
    const { kind, path, key } = input;
    const file = displayPath(path);
    if (kind === 'env' && key === ALL_VARIABLES) return 'an environment variable changed, and it may read any of them';
    if (kind === 'env') return `the environment variable ${key} changed`;
    if (kind === 'project' || kind === 'data')
      return `${formatFileList(this.writtenSince(input, since)) || 'a file'} changed, and ${key}`;
    if (kind === 'require' || kind === 'import') return `${key} in ${file} resolves to another file`;
    if (!kindOnDisk(path)) return `${file} was deleted`;
    if (kind === 'folder' || kind === 'tree') return `the files in ${file} changed`;
    if (kind !== 'function' || !this.outline(path)) return `${file} changed`;
    if (key === '') return `the top-level code of ${file} changed`;
    const changed = this.outline(path)?.functions.get(key);
    if (!changed) return `a function was removed from ${file}`;
    const line = readSource(path).slice(0, changed.start).split('\n').length;
    return `${/^[^<]/.test(changed.name) ? `${changed.name}()` : 'the function'} at ${file}:${line} changed`;
  }

  /** The files whose content makes up the value of `input`. */
  private filesOf(input: Input): string[] {
    if (input.kind === 'tree') return this.filesUnder(input.path);
    if (input.kind !== 'project' && input.kind !== 'data')
      return isCode(input) || input.kind === 'file' ? [input.path] : [];
    this.allFiles ??= projectFiles();
    if (input.kind === 'project') return this.allFiles;
    return (this.dataFiles ??= this.allFiles.filter(
      (file) => isInFixtures(file) || !(SOURCE.test(file) || isDocument(file)),
    ));
  }

  private digestOf(files: string[]): string {
    if (!this.digests.has(files))
      this.digests.set(files, digest(files.map((file) => `${file}\0${this.content(file)}`).join('\0')));
    return this.digests.get(files) as string;
  }
}

function allVariables(): [string, string | undefined][] {
  return Object.entries(process.env)
    .filter(([name]) => !PER_COMMAND_VARIABLE.test(name))
    .sort();
}
