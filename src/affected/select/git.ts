/** What git knows: which files have changed, and which are ignored. */
import { type SpawnSyncReturns, spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { RelmodError, describeValue } from '../../common/errors';

function git(args: string[], input?: string): SpawnSyncReturns<string> {
  return spawnSync('git', args, { input, encoding: 'utf8', maxBuffer: Infinity });
}

const names = (output: string): string[] => output.split('\0').filter(Boolean);

function commitAt(ref: string): string | undefined {
  const { status, stdout } = git(['rev-parse', '--verify', '--quiet', '--end-of-options', `${ref}^{commit}`]);
  return status === 0 ? stdout.trim() : undefined;
}

export function isRef(ref: string): boolean {
  return commitAt(ref) !== undefined;
}

/** The files that differ from where this branch left `ref`: committed since, staged, unstaged, deleted or new. */
export function changedSince(ref: string | undefined): string[] {
  const output = (...args: string[]): string => {
    const { status, stdout, stderr, error } = git(args);
    if (status === 0) return stdout;
    const why = error ? `git cannot be run (${error.message})` : stderr.trim();
    throw new RelmodError(
      'RELMOD_GIT',
      `--changed needs a git repository: ${why}. Name the files with --related instead.`,
    );
  };
  const top = realpathSync(output('rev-parse', '--show-toplevel').replace(/\n$/, ''));
  const commit = commitAt(ref ?? 'HEAD');
  if (ref !== undefined && commit === undefined) {
    throw new RelmodError(
      'RELMOD_GIT',
      `git knows no commit ${describeValue(ref)}. Give --changed a branch, a tag or a commit.`,
    );
  }
  const base = commit && (git(['merge-base', commit, 'HEAD']).stdout.trim() || commit);
  // Before the first commit, every file is new.
  const known = base
    ? output('-C', top, 'diff', '--name-only', '--no-renames', '-z', base, '--')
    : output('-C', top, 'ls-files', '-z');
  const added = output('-C', top, 'ls-files', '--others', '--exclude-standard', '-z');
  return names(known + added).map((name) => resolve(top, name));
}

let repository: string[] | undefined;

/** The flags under which git can answer. A `.gitignore` counts before `git init` too, so it may be lent an empty repository. */
function repositoryFlags(): string[] | undefined {
  if (repository || git(['rev-parse', '--git-dir']).status === 0) return (repository ??= []);
  if (!existsSync('.gitignore')) return undefined;
  const lent = mkdtempSync(join(tmpdir(), 'relmod-git-'));
  process.on('exit', () => rmSync(lent, { recursive: true, force: true }));
  git(['init', '--quiet', '--bare', '--template=', lent]);
  return (repository = [`--git-dir=${lent}`, `--work-tree=${process.cwd()}`]);
}

/** Those of `paths`, which are inside the working directory, that git ignores. */
export function ignoredAmong(paths: readonly string[]): Set<string> {
  const flags = paths.length > 0 && repositoryFlags();
  if (!flags) return new Set();
  const ask = (...more: string[]): SpawnSyncReturns<string> =>
    git([...flags, 'check-ignore', '-z', '--stdin', ...more], paths.join('\0'));
  const first = ask();
  // With its index, git refuses to speak of a path inside a submodule.
  return new Set(names((first.status === 128 ? ask('--no-index') : first).stdout ?? ''));
}
