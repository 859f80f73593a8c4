/**
 * Each spec builds a real project in a temporary folder, and runs its scenario there in a plain Node process against
 * the built `lib/`. Mocha's own process has tsx in it, which changes how modules load.
 */
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';

export const root = path.resolve(__dirname, '../..');
export const bin = path.join(root, 'lib/cli/bin.js');
const [major, minor] = process.versions.node.split('.').map(Number);
export const nodeAtLeast = (wantedMajor, wantedMinor = 0) =>
  major > wantedMajor || (major === wantedMajor && minor >= wantedMinor);

/** Whether a program that some specs need is here, going by what it prints. `.ci/run` installs them all. */
export const has = (program, args, printed) => String(spawnSync(program, args).stdout).includes(printed);

// Specs read what programs print, and mocha colours that wherever `CI` is set.
process.env.NO_COLOR = '1';
process.env.FORCE_COLOR = '0';

const made: string[] = [];
process.on('exit', () => {
  for (const dir of made) fs.rmSync(dir, { recursive: true, force: true });
});

/** A temporary folder whose name has a space and an accent, as people's do. */
export function tempDir() {
  const dir = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'relmod spéc-')));
  made.push(dir);
  return dir;
}

export interface RunOptions {
  env?: Record<string, string>;
  /** Flags for Node. */
  flags?: string[];
  /** Passed to the scenario as `data`, through JSON. */
  data?: unknown;
  /** Keep stderr from failing the spec. It is returned either way. */
  noisy?: boolean;
}

export function project(files: Record<string, string | Buffer> = {}) {
  const dir = tempDir();
  const file = (name) => path.join(dir, name);
  const write = (name, content) => {
    fs.mkdirSync(path.dirname(file(name)), { recursive: true });
    fs.writeFileSync(file(name), content);
  };
  /** Makes one of our own packages, or relmod, resolvable from the project as `name`. */
  const link = (name, installed = name) => {
    const target = installed === 'relmod' ? root : path.join(root, 'node_modules', installed);
    fs.mkdirSync(path.dirname(file(`node_modules/${name}`)), { recursive: true });
    fs.symlinkSync(target, file(`node_modules/${name}`), 'junction');
  };
  /** Runs Node with `args` in the project, to its end. */
  const node = (args: string[], options: { env?: Record<string, string>; input?: string } = {}) => {
    const env = { ...process.env, ...options.env };
    const { status, stdout, stderr, error } = spawnSync(process.execPath, args, {
      cwd: dir,
      env,
      input: options.input,
      encoding: 'utf8',
      timeout: 55_000,
      maxBuffer: 1 << 26,
    });
    if (error) throw error;
    return { status, stdout, stderr };
  };

  /**
   * Runs `scenario` as the project's main script, with the tools in `tools.cjs`. It travels as text, so it can use
   * nothing from the spec around it. The spec fails if it throws, never finishes, or writes to stderr.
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

/** The usual spec: one project, one scenario. */
export function scenario(files, play, options?: RunOptions) {
  return project(files).run(play, options);
}
