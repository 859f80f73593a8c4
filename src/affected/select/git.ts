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

function commitAt(ref: string): string | undefined {
  const { status, stdout } = git(['rev-parse', '--verify', '--quiet', '--end-of-options', `${ref}^{commit}`]);
  return status === 0 ? stdout.trim() : undefined;
}

export function isRef(ref: string): boolean {
  return commitAt(ref) !== undefined;
}

/** The files that changed since this branch left `ref`: committed, staged, unstaged, deleted or new, and `.env`. */
export function changedSince(ref: string | undefined): string[] {
  const gitError = (message: string): Error => new RelmodError('RELMOD_GIT', message);
  const output = (...args: string[]): string => {
    const { status, stdout, stderr, error } = git(args);
    if (status === 0) return stdout;
    const why = error ? `git cannot be run (${error.message})` : stderr.trim();
    throw gitError(`--changed needs a git repository: ${why}. Name the files with --related instead.`);
  };
  const top = realpathSync(output('rev-parse', '--show-toplevel').replace(/\n$/, ''));
  const commit = commitAt(ref ?? 'HEAD');
  if (ref !== undefined && commit === undefined) {
    throw gitError(`git knows no commit ${describeValue(ref)}. Give --changed a branch, a tag or a commit.`);
  }
  const base = commit && (git(['merge-base', commit, 'HEAD']).stdout.trim() || commit);
  // Before the first commit, every file is new.
  const known = base
    ? output('-C', top, 'diff', '--name-only', '--no-renames', '--ignore-submodules=none', '-z', base, '--')
    : output('-C', top, 'ls-files', '-z');
  const added = output('-C', top, 'ls-files', '--others', '--exclude-standard', '-z');
  const pathsIn = (names: string): string[] => splitNames(names).map((name) => resolve(top, name));
  // git keeps no earlier text of an ignored `.env`, so it counts if it was written after that commit.
  const committedAt = base ? Number(output('log', '-1', '--no-show-signature', '--format=%ct', base)) * 1000 : 0;
  const ignored = output('-C', top, 'ls-files', '--others', '--ignored', '--exclude-standard', '--directory', '-z');
  const settings = pathsIn(ignored).filter((path) => isEnvFile(path));
  const isNewer = (path: string): boolean => kindOnDisk(path) === 'file' && statSync(path).mtimeMs >= committedAt;
  return [...pathsIn(known + added), ...settings.filter(isNewer)];
}

let repository: string[] | undefined;

/**
 * The flags that `git check-ignore` needs, or `undefined` if nothing can be ignored. A `.gitignore` should apply even
 * before `git init`, so in that case git is pointed at an empty temporary repository.
 */
function repositoryFlags(): string[] | undefined {
  if (repository || git(['rev-parse', '--git-dir']).status === 0) return (repository ??= []);
  if (!existsSync('.gitignore')) return undefined;
  try {
    const emptyRepository = mkdtempSync(join(tmpdir(), 'relmod-git-'));
    process.on('exit', () => rmSync(emptyRepository, { recursive: true, force: true }));
    git(['init', '--quiet', '--bare', '--template=', emptyRepository]);
    return (repository = [`--git-dir=${emptyRepository}`, `--work-tree=${process.cwd()}`]);
  } catch {
    return undefined; // There is no temporary folder. More files then count as changes.
  }
}

/** For each path that git has been asked about, whether it is ignored. */
const answers = new Map<string, boolean>();

/** Call this when a `.gitignore` has changed. */
export function forgetIgnored(): void {
  answers.clear();
}

/** Returns the `paths` inside the working directory that git ignores. */
export function ignoredAmong(paths: readonly string[]): Set<string> {
  const unknown = paths.filter((path) => !answers.has(path) && path.startsWith(process.cwd() + sep));
  const flags = unknown.length > 0 && repositoryFlags();
  for (const path of unknown) answers.set(path, false);
  if (flags) {
    const ask = (...more: string[]): SpawnSyncReturns<string> =>
      git([...flags, 'check-ignore', '-z', '--stdin', ...more], unknown.join('\0'));
    const first = ask();
    // Git rejects a path inside a submodule unless `--no-index` is given.
    for (const path of splitNames((first.status === 128 ? ask('--no-index') : first).stdout ?? ''))
      answers.set(path, true);
  }
  return new Set(paths.filter((path) => answers.get(path)));
}
