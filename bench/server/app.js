/** Runs the express-generator app in a temporary folder, under the tool that is being measured. */
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const http = require('node:http');
const net = require('node:net');
const os = require('node:os');
const path = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { generate } = require('../../spec/support/generated.cjs');

const TIMEOUT_MS = 30_000;

async function freePort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

function insertAfter(file, line, code) {
  fs.writeFileSync(
    file,
    fs.readFileSync(file, 'utf8').replace(line, () => `${line}\n${code}`),
  );
}

/** The resident memory, in MiB, of each Node process that `pid` has started, oldest first. Needs Linux's /proc. */
function memoryOfChildren(pid) {
  const children = fs.readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').trim().split(' ');
  const nodes = children.filter((child) => fs.readlinkSync(`/proc/${child}/exe`) === fs.realpathSync(process.execPath));
  return nodes.map((child) => /VmRSS:\s*(\d+)/.exec(fs.readFileSync(`/proc/${child}/status`, 'utf8'))[1] / 1024);
}

/**
 * `args` are Node's arguments before the entry. `inApp` is code to insert in app.js, just after the app is created, and
 * `inEntry` in bin/www, just after the server is.
 */
exports.startApp = async (args, { inApp = '', inEntry = '' } = {}) => {
  const dir = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'relmod-bench-')));
  generate(dir, 'express4');
  const route = path.join(dir, 'routes/users.js');
  const source = fs.readFileSync(route, 'utf8');
  const save = (version) => fs.writeFileSync(route, source.replace('respond with a resource', version));
  save(0);
  insertAfter(
    path.join(dir, 'app.js'),
    'var app = express();',
    `app.get('/pid', (req, res) => res.json(process.pid));${inApp}`,
  );
  insertAfter(path.join(dir, 'bin/www'), 'var server = http.createServer(app);', inEntry);

  const port = await freePort();
  const child = spawn(process.execPath, [...args, 'bin/www'], {
    cwd: dir,
    env: { ...process.env, PORT: port, NODE_PATH: path.resolve(__dirname, '../../node_modules') },
    stdio: 'ignore',
  });
  const exited = once(child, 'exit');

  /** Resolves to the body, or `undefined` if the request failed. */
  const get = (url, agent = false) =>
    new Promise((resolve) => {
      const fail = () => resolve(undefined);
      const read = (response) =>
        response.toArray().then((chunks) => resolve(response.statusCode === 200 ? chunks.join('') : undefined), fail);
      http.get({ host: '127.0.0.1', port, path: url, agent }, read).on('error', fail);
    });

  /** Polls every 2 ms until `version` is served, and returns how many requests failed or were stale on the way. */
  const until = async (version) => {
    const missed = { failed: 0, stale: 0 };
    for (const deadline = performance.now() + TIMEOUT_MS; performance.now() < deadline; await sleep(2)) {
      const body = await get('/users');
      if (body === String(version)) return missed;
      missed[body === undefined ? 'failed' : 'stale']++;
    }
    throw new Error(`${args.join(' ')} never served version ${version}`);
  };

  const stop = async () => {
    child.kill('SIGTERM');
    await exited;
    fs.rmSync(dir, { recursive: true, force: true });
  };
  await until(0).catch((error) => stop().then(() => Promise.reject(error)));
  return { save, get, until, stop, memory: () => memoryOfChildren(child.pid) };
};
