/** Runs a copy of an app under one tool, and reads what its processes use from Linux's /proc. */
const { spawn, spawnSync } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const http = require('node:http');
const net = require('node:net');
const os = require('node:os');
const path = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');

const TIMEOUT_MS = 60_000;
const TICK_MS = 10;
const RELMOD = [require.resolve('../../lib/cli/bin.js'), 'run'];

/** Node's arguments before the entry. */
const TOOLS = {
  nodemon: ({ flags }) => [require.resolve('nodemon/bin/nodemon.js'), '--config', 'nodemon-bench.json', '--', ...flags],
  relmod: ({ flags }) => [...RELMOD, ...flags],
  'relmod --in-place': ({ flags }) => [...RELMOD, '--in-place', ...flags],
  'relmod --preload': ({ flags, preload }) => [...RELMOD, ...preload.flatMap((name) => ['--preload', name]), ...flags],
  'node --watch': ({ flags }) => ['--watch', ...flags],
  'tsx watch': () => [require.resolve('tsx/cli'), 'watch'],
};

async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** `pid` and all that it has started, oldest child first. `cpuMs` includes the children that have ended. */
function processTree(pid) {
  try {
    const read = (name) => fs.readFileSync(`/proc/${pid}/${name}`, 'utf8');
    const ticks = read('stat').split(') ')[1].split(' ').slice(11, 15);
    const children = fs
      .readdirSync(`/proc/${pid}/task`)
      .flatMap((id) => read(`task/${id}/children`).match(/\d+/g) ?? []);
    const cpuMs = ticks.reduce((sum, each) => sum + each * TICK_MS, 0);
    const mib = /VmRSS:\s*(\d+)/.exec(read('status'))[1] / 1024;
    return [{ pid, cpuMs, mib, isApp: read('cmdline').includes('process/boot') }, ...children.flatMap(processTree)];
  } catch {
    return []; // It has just ended.
  }
}

exports.startTool = async (name, { flags = [], node = process.execPath, ...app }) => {
  const home = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'relmod-bench-')));
  const [dir, temp] = ['app', 'tmp'].map((each) => fs.mkdirSync(path.join(home, each), { recursive: true }));
  app.create(dir);
  // Otherwise nodemon would run a .ts entry with ts-node, whatever the flags.
  fs.writeFileSync(path.join(dir, 'nodemon-bench.json'), '{ "ext": "js,ts", "execMap": { "ts": "node" } }');
  const source = fs.readFileSync(path.join(dir, app.file), 'utf8');
  let saved = -1;
  const save = () => fs.writeFileSync(path.join(dir, app.file), source.replace(app.text, `${app.text} edit${++saved}`));
  save();

  const port = await freePort();
  const PATH = [path.dirname(node), process.env.PATH].join(path.delimiter);
  const env = { ...process.env, ...app.env, PORT: port, TMPDIR: temp, PATH };
  delete env.NODE_EXTRA_CA_CERTS; // With it, every start of Node parses all root certificates.
  const began = performance.now();
  const args = [...TOOLS[name]({ ...app, flags }), app.entry];
  const child = spawn(node, args, { cwd: dir, env, stdio: process.env.VERBOSE ? ['ignore', 1, 2] : 'ignore' });
  const exited = once(child, 'exit');
  const processes = () => processTree(child.pid);
  const cpuMs = () => processes().reduce((sum, each) => sum + each.cpuMs, 0);
  const missed = { failed: 0, stale: 0 };

  /** Resolves to whether the response had the newest edit at the time of the request. */
  const ask = async (agent = false) => {
    const wanted = saved;
    const body = await new Promise((resolve) => {
      const fail = () => resolve('');
      const read = (response) => response.toArray().then((chunks) => resolve(chunks.join('')), fail);
      const options = { host: '127.0.0.1', port, path: app.url, agent, signal: AbortSignal.timeout(TIMEOUT_MS) };
      http.get(options, read).on('error', fail);
    });
    const version = / edit(\d+)/.exec(body)?.[1];
    if (!(version >= wanted)) missed[version === undefined ? 'failed' : 'stale']++;
    return version >= wanted;
  };

  /** Pauses between requests, because an app may limit their rate, and because they would slow down its start. */
  const timeUntilFresh = async (since) => {
    for (let stale = missed.stale; !(await ask()); stale = missed.stale) {
      if (performance.now() - since > TIMEOUT_MS) throw new Error(`${name} never served edit ${saved} of ${app.name}`);
      await sleep(missed.stale > stale ? 25 : 5);
    }
    return performance.now() - since;
  };

  const stop = async () => {
    const pids = processes().map(({ pid }) => pid);
    // Some apps never exit, and some tools would leave them running.
    spawnSync('sh', ['-c', `kill -KILL ${pids.join(' ')}`]);
    await exited;
    fs.rmSync(home, { recursive: true, force: true, maxRetries: 5 });
  };

  const startMs = await timeUntilFresh(began).catch((error) => stop().then(() => Promise.reject(error)));
  missed.failed = 0;
  return {
    ...{ name, home, startMs, missed, ask, save, stop, processes, cpuMs },
    timeSave: () => {
      const since = performance.now();
      save();
      return timeUntilFresh(since);
    },
    untilIdle: async () => {
      for (let before = -Infinity; cpuMs() - before > TICK_MS; await sleep(350)) before = cpuMs();
    },
  };
};
