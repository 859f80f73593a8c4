/**
 * Each spec builds a real project in a temporary folder, and runs its scenario there in a plain Node process against
 * the built `lib/`. Mocha's own process has tsx in it, which changes how modules load.
 */
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { isWine, linkPackage } from './windows/wine.cjs';

export const root = path.resolve(__dirname, '../..');
export const bin = path.join(root, 'lib/cli/bin.js');
const [major, minor] = process.versions.node.split('.').map(Number);
export const nodeAtLeast = (wantedMajor, wantedMinor = 0) =>
  major > wantedMajor || (major === wantedMajor && minor >= wantedMinor);

/** How long to wait for a process to do something. Under Wine, everything takes several times as long. */
export const WAIT_MS = isWine ? 90_000 : 30_000;

/** For comparing relmod's messages, which on Windows have backslashes in their paths. */
export const withSlashes = (text) => text.replaceAll(path.sep, '/');

/** Whether `program` is installed, judged by its output containing `printed`. Specs that need it skip otherwise. */
export const has = (program, args, printed) => String(spawnSync(program, args).stdout).includes(printed);

// Specs compare the output of child processes, which mocha would colour whenever `CI` is set.
process.env.NO_COLOR = '1';
process.env.FORCE_COLOR = '0';
// With this set, Node parses every root certificate at start-up, which can double the cost of a scenario. Specs only
// connect to their own servers, so they need none.
delete process.env.NODE_EXTRA_CA_CERTS;
// Set by `mocha --parallel`. The mocha processes that specs start are not workers of this run.
delete process.env.MOCHA_WORKER_ID;

const tempDirs: string[] = [];

export function removeTempDirs() {
  for (const dir of tempDirs.splice(0)) fs.rmSync(dir, { recursive: true, force: true, maxRetries: 3 });
}

/** Creates a folder that is removed after the specs. Its name has a space and an accent, to catch path and URL bugs. */
export function tempDir() {
  const dir = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'relmod spéc-')));
  tempDirs.push(dir);
  return dir;
}

export interface RunOptions {
  env?: Record<string, string>;
  /** Flags for Node. */
  flags?: string[];
  /** Passed to the scenario as `data`, through JSON. */
  data?: unknown;
  /** Allows the scenario to write to stderr, which otherwise fails the spec. */
  noisy?: boolean;
}

/** Creates a temporary project from `{ path: content }`, with relmod installed. */
export function project(files: Record<string, string | Buffer> = {}) {
  const dir = tempDir();
  const file = (name) => path.join(dir, name);
  const write = (name, content) => {
    fs.mkdirSync(path.dirname(file(name)), { recursive: true });
    fs.writeFileSync(file(name), content);
  };
  /** Makes relmod, or a package from this repository's node_modules, resolvable from the project as `name`. */
  const link = (name, installed = name) => {
    const target = installed === 'relmod' ? root : path.join(root, 'node_modules', installed);
    linkPackage(target, file(`node_modules/${name}`));
  };
  /** Runs Node with `args` in the project's folder, and waits for it to exit. */
  const node = (args: string[], options: { env?: Record<string, string>; input?: string; cwd?: string } = {}) => {
    const env = { ...process.env, ...options.env };
    const { status, stdout, stderr, error } = spawnSync(process.execPath, args, {
      cwd: options.cwd ?? dir,
      env,
      input: options.input,
      encoding: 'utf8',
      timeout: WAIT_MS + 25_000,
      maxBuffer: 1 << 26,
    });
    if (error) throw error;
    return { status, stdout, stderr };
  };

  /**
   * Runs `scenario` as the project's main script, with the helpers in `tools.cjs`. The function is sent as source
   * text, so it cannot use the spec's variables: pass those as `data`. The spec fails if the scenario throws, never
   * finishes or writes to stderr.
   */
  const run = (scenario, { env, flags = [], data, noisy = false }: RunOptions = {}) => {
    const tools = JSON.stringify(path.join(__dirname, 'tools.cjs'));
    write(
      '.scenario.cjs',
      `const __name = (f) => f;\nrequire(${tools}).play(module, ${JSON.stringify(data)}, ${scenario});\n`,
    );
    fs.rmSync(file('node_modules/.result'), { force: true });
    const { status, stdout, stderr } = node([...flags, '.scenario.cjs'], { env });
    if (status !== 0 || !fs.existsSync(file('node_modules/.result')) || (stderr && !noisy)) {
      throw new Error(`The scenario ended with status ${status}.\n${stdout}${stderr}`);
    }
    return { stdout, stderr, value: JSON.parse(fs.readFileSync(file('node_modules/.result'), 'utf8')).value };
  };

  link('relmod');
  for (const [name, content] of Object.entries(files)) write(name, content);
  return { dir, file, write, link, node, run };
}

/** Creates a project from `files` and runs one scenario in it. */
export function scenario(files, body, options?: RunOptions) {
  return project(files).run(body, options);
}
