/** Runs a program from a standby and under plain `node`, so that specs can compare the two. */
import { expect } from 'chai';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { Launcher } from '../../lib/process/launcher';
import { project } from '../support/project';

/** Programs write here with `say`, because a launched process shares mocha's output. */
const OUTPUT = 'node_modules/.cache/output';
const SAY = `globalThis.say = (...values) => require('fs').appendFileSync(process.env.OUTPUT, values.join(' ') + '\\n');`;

export function launched(files, { entry = 'main.js', flags = [], preload = [], env = {}, packages = [] } = {}) {
  const app = project({ ...files, [OUTPUT]: '', 'node_modules/.cache/say.cjs': SAY });
  for (const name of packages) app.link(name);
  const say = app.file('node_modules/.cache/say.cjs');
  app.write(
    'node_modules/.cache/setup.cjs',
    `require('./say.cjs');
    exports.setUp = () => (data, readAhead) => Object.assign(globalThis, { readAhead });`,
  );
  env = { ...env, OUTPUT: app.file(OUTPUT) };
  const launcher = new Launcher({
    entry,
    flags,
    preload,
    args: [],
    cwd: app.dir,
    env: { ...process.env, ...env },
    stdin: 'ignore',
    setup: { file: path.join(path.dirname(say), 'setup.cjs'), data: null },
  });
  launchers.push(launcher);

  const takeOutput = () => {
    const text = fs.readFileSync(app.file(OUTPUT), 'utf8');
    fs.truncateSync(app.file(OUTPUT));
    return text.split('\n').slice(0, -1);
  };
  let standby;

  /** Resolves when the standby has done all its work, or has given up. */
  const prepare = async () => {
    launcher.prepare();
    standby = launcher['standby'];
    if (!standby) return;
    const done = new Promise((resolve) => standby.onReport(({ type }) => type === 'standby:prepared' && resolve(null)));
    await Promise.race([done, standby.exited]);
  };

  /** Runs the next process to its end. `fromStandby` says whether it was the one that `prepare` started. */
  const run = async () => {
    launcher.pauseStandby();
    const child = await launcher.take();
    child.start(null);
    const { status } = await child.exited;
    return { status, output: takeOutput(), fromStandby: child === standby };
  };

  const plain = () => {
    const preloads = [say, ...preload].flatMap((name) => ['-r', name]);
    const { status } = app.node([...preloads, ...flags, entry], { env });
    return { status, output: takeOutput() };
  };

  /** Prepares, makes the edit, and checks that the result is that of plain `node`. */
  const compare = async (edit = () => {}) => {
    await prepare();
    if (preload.length === 0) expect(takeOutput(), 'what ran before the save').to.deep.equal([]);
    await edit();
    const { fromStandby, ...result } = await run();
    expect(result).to.deep.equal(plain());
    return { fromStandby, ...result };
  };

  return { ...app, launcher, prepare, run, plain, compare, takeOutput };
}

const launchers: Launcher[] = [];

export async function closeLaunchers() {
  for (const launcher of launchers.splice(0)) {
    const standby = launcher['standby'];
    launcher.close();
    if (standby?.isRunning) await once(standby.process, 'exit');
  }
}
