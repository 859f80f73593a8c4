/**
 * Runs scenarios one after another in one process, which is much quicker than starting one for each. Each scenario has
 * its own project, and the globals and variables that it sets are removed afterwards. One that needs a new relmod or flags
 * for Node must use `scenario` instead.
 */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { type RunOptions, bin, project, tempDir } from './project';

/** Call this in a `describe`. The process ends with that block. */
export function sharedProcess() {
  const { run, command, stop, isBusy } = createProcess({ asMain: false });
  afterEach(async () => {
    if (!isBusy()) return;
    await stop();
    throw new Error('The scenario has not finished. Did the spec await it?');
  });
  after(stop);
  return { run, command };
}

/** The process for the engine's specs, in which each scenario is the main script. The root hooks end it. */
export const { run: shared, stop: stopSharedProcess } = createProcess({ asMain: true });

function createProcess({ asMain }) {
  let child;
  let logs;
  let isBusy = false;

  function start() {
    const dir = tempDir();
    logs = ['stdout', 'stderr'].map((name) => path.join(dir, name));
    const outputs = logs.map((file) => fs.openSync(file, 'a'));
    child = fork(path.join(__dirname, 'shared-process-main.cjs'), {
      cwd: dir,
      execArgv: ['--expose-gc'],
      stdio: ['ignore', ...outputs, 'ipc'],
    });
    for (const output of outputs) fs.closeSync(output);
  }

  async function stop() {
    if (child?.connected) await Promise.all([once(child, 'exit'), child.send('exit')]);
    child = undefined;
  }

  /** Like `scenario` and `app.run`, but asynchronous. `files` may be a project. */
  async function run(files, scenario, { env, data, noisy = false }: Omit<RunOptions, 'flags'> = {}) {
    const app = files.dir ? files : project(files);
    if (!child?.connected) start();
    app.write('.scenario.cjs', `const __name = (f) => f;\nexports.scenario = ${scenario};\n`);
    fs.rmSync(app.file('node_modules/.result'), { force: true });
    const starts = logs.map((file) => fs.statSync(file).size);
    isBusy = true;
    await new Promise((resolve) => {
      child.once('message', resolve).once('exit', resolve).send({ dir: app.dir, env, data, asMain });
    });
    child.removeAllListeners('exit');
    isBusy = false;
    const [stdout, stderr] = logs.map((file, index) => String(fs.readFileSync(file).subarray(starts[index])));
    if (!fs.existsSync(app.file('node_modules/.result')) || (stderr && !noisy))
      throw new Error(`The scenario failed.\n${stdout}${stderr}`);
    return { stdout, stderr, value: JSON.parse(fs.readFileSync(app.file('node_modules/.result'), 'utf8')).value };
  }

  /** Runs a `relmod` command that ends at once. It does not see a change to a file that an earlier command has read. */
  async function command(app, ...args: string[]) {
    const runCommand = async ({ data }) => {
      process.argv = [process.execPath, ...data];
      delete require.cache[data[0]];
      require(data[0]);
      await new Promise(setImmediate);
      return process.exitCode ?? 0;
    };
    const { value, stdout, stderr } = await run(app, runCommand, { data: [bin, ...args], noisy: true });
    return { status: value, stdout, stderr };
  }

  return { run, command, stop, isBusy: () => isBusy };
}
