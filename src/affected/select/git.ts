/** Asks git which files have changed and which are ignored. */
import { type SpawnSyncReturns, spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, realpathSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve, sep } from 'node:path';
import { RelmodError, describeValue } from '../../common/errors';
import { isEnvFile } from '../../common/paths';
import { kindOnDisk } from '../../files/stamp';

function git(args: string[], input?: string): SpawnSyncReturns<string> {
  return spawnSync('git', args, { input, encoding: 'utf8', maxBuffer: Infinity });
}

const splitNames = (output: string): string[] => output.split('\0').filter(Boolean);

/** `undefined` if git knows no such branch, tag or commit. */
export function commitAt(ref: string): string | undefined {
  const { status, stdout } = git(['rev-parse', '--verify', '--quiet', '--end-of-options', `${ref}^{commit}`]);
  return status === 0 ? stdout.trim() : undefined;
}

/** The files that changed since this branch left `ref`: committed, staged, unstaged, deleted or new, and `.env`. */
export function changedSince(ref: string | undefined): string[] {
  const top = realpathSync(outputOf('rev-parse', '--show-toplevel').replace(/\n$/, ''));
  const list = (command: string, ...args: string[]): string[] =>
    splitNames(outputOf('-C', top, command, '-z', ...args)).map((name) => resolve(top, name));
  const commit = commitAt(ref ?? 'HEAD');
  if (ref !== undefined && commit === undefined) {
    const problem = `git knows no commit ${describeValue(ref)}`;
    throw new RelmodError('RELMOD_GIT', `${problem}. Give --changed a branch, a tag or a commit.`);
  }
  const added = list('ls-files', '--others', '--exclude-standard');
  const ignored = list('ls-files', '--others', '--ignored', '--exclude-standard', '--directory');
  const envFiles = ignored.filter((path) => isEnvFile(path) && kindOnDisk(path) === 'file');
  // Before the first commit, every file is new.
  if (commit === undefined) return [...list('ls-files'), ...added, ...envFiles];

  const base = git(['merge-base', commit, 'HEAD']).stdout.trim() || commit;
  const edited = list('diff', '--name-only', '--no-renames', '--ignore-submodules=none', base, '--');
  // git keeps no earlier text of an ignored `.env`, so it counts if it was written after that commit.
  const committedAt = Number(outputOf('log', '-1', '--no-show-signature', '--format=%ct', base)) * 1000;
  return [...edited, ...added, ...envFiles.filter((file) => statSync(file).mtimeMs >= committedAt)];
}

function outputOf(...args: string[]): string {
  const { status, stdout, stderr, error } = git(args);
  if (status === 0) return stdout;
  const why = error ? `git cannot be run (${error.message})` : stderr.trim();
  const problem = `--changed needs a git repository: ${why}`;
  throw new RelmodError('RELMOD_GIT', `${problem}. Name the files with --related instead.`);
}

interface Repository {
  top: string;
  /** What `git check-ignore` needs in order to find it. */
  flags: string[];
}

/** A `.gitignore` should apply even before `git init`, so in that case git is pointed at an empty temporary repository. */
function findRepository(): Repository | undefined {
  const { status, stdout } = git(['rev-parse', '--show-cdup']);
  if (status === 0) return { top: resolve(stdout.trim()), flags: [] };
  if (!existsSync('.gitignore')) return undefined;
  try {
    const emptyRepository = mkdtempSync(join(tmpdir(), 'relmod-git-'));
    process.on('exit', () => rmSync(emptyRepository, { recursive: true, force: true }));
    git(['init', '--quiet', '--bare', '--template=', emptyRepository]);
    return { top: process.cwd(), flags: [`--git-dir=${emptyRepository}`, `--work-tree=${process.cwd()}`] };
  } catch {
    return undefined; // There is no temporary folder. More files then count as changes.
  }
}

let repository: Repository | undefined;
/** For each path that git has been asked about, whether it is ignored. */
const answers = new Map<string, boolean>();

/** Call this when a `.gitignore` has changed. */
export function forgetIgnored(): void {
  answers.clear();
}

/** The `paths` that git ignores. */
export function ignoredAmong(paths: readonly string[]): Set<string> {
  const unasked = paths.filter((path) => !answers.has(path));
  if (unasked.length > 0) repository ??= findRepository();
  for (const path of unasked) answers.set(path, false);
  const inRepository = unasked.filter((path) => repository && path.startsWith(repository.top + sep));
  if (repository && inRepository.length > 0) {
    const args = [...repository.flags, 'check-ignore', '-z', '--stdin'];
    let result = git(args, inRepository.join('\0'));
    // git rejects a path inside a submodule unless `--no-index` is given.
    if (result.status === 128) result = git([...args, '--no-index'], inRepository.join('\0'));
    for (const path of splitNames(result.stdout ?? '')) answers.set(path, true);
  }
  return new Set(paths.filter((path) => answers.get(path)));
}

export function notIgnored(paths: readonly string[]): string[] {
  const ignored = ignoredAmong(paths);
  return paths.filter((path) => !ignored.has(path));
}
