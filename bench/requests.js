/**
 * Times requests to an unchanged app under `relmod run` with RELMOD_BARRIER=0, which checks files as Windows and macOS
 * do. The baseline is one `stat` call for each module.
 * Usage: node bench/requests.js [numbers of modules]
 */
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const http = require('node:http');
const os = require('node:os');
const path = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { median, relmodBin } = require('./affected/tools');

const SIZES = process.argv.length > 2 ? process.argv.slice(2).map(Number) : [500, 5000];
const ROUNDS = 31;
const TOGETHER = 20;
const SERVER = `require('./0/0');
  const server = require('node:http').createServer((request, response) => response.end('hello'));
  server.listen(0, '127.0.0.1', () => console.log(server.address().port));`;

/** A tree in which each module requires 8 others, with 20 modules in each folder. Returns the files. */
function writeApp(dir, size) {
  const name = (index) => `${Math.floor(index / 20)}/${index}.js`;
  fs.writeFileSync(path.join(dir, 'package.json'), '{}');
  fs.writeFileSync(path.join(dir, 'server.js'), SERVER);
  return Array.from({ length: size }, (_, index) => {
    const children = Array.from({ length: 8 }, (_, child) => index * 8 + child + 1).filter((child) => child < size);
    const file = path.join(dir, name(index));
    fs.mkdirSync(path.dirname(file), { recursive: true });
    fs.writeFileSync(file, children.map((child) => `require('../${name(child)}');\n`).join(''));
    return file;
  });
}

function get(port, agent) {
  return new Promise((resolve, reject) => {
    http
      .get({ host: '127.0.0.1', port, agent }, (response) => response.resume().on('end', resolve))
      .on('error', reject);
  });
}

async function measure(size) {
  const dir = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'relmod-bench-')));
  const files = writeApp(dir, size);
  const env = { ...process.env, RELMOD_BARRIER: '0' };
  const child = spawn(process.execPath, [relmodBin, 'run', 'server.js'], {
    cwd: dir,
    env,
    stdio: ['ignore', 'pipe', 2],
  });
  const agent = new http.Agent({ keepAlive: true });
  try {
    const port = Number((await once(child.stdout, 'data'))[0]);
    const together = (agent) => Promise.all(Array.from({ length: TOGETHER }, () => get(port, agent)));
    const cases = Object.entries({
      'A stat of each module': () => files.forEach((file) => fs.statSync(file)),
      'One request, on an open connection': () => get(port, agent),
      'One request, on a new connection': () => get(port, false),
      [`${TOGETHER} at once, on open connections`]: () => together(agent),
      [`${TOGETHER} at once, on new connections`]: () => together(false),
    }).map(([name, run]) => ({ name, run, times: [] }));
    // The standby process starts in this time.
    await sleep(3000);
    await together(agent);
    for (let round = 0; round < ROUNDS; round++) {
      for (const { run, times } of cases) {
        const began = performance.now();
        await run();
        times.push(performance.now() - began);
      }
    }
    return cases.map(({ name, times }) => ({ name, ms: median(times) }));
  } finally {
    agent.destroy();
    child.kill();
    await once(child, 'exit');
    fs.rmSync(dir, { recursive: true, force: true });
  }
}

async function main() {
  console.log(`Node ${process.version}, ${os.cpus().length} × ${os.cpus()[0]?.model}, median of ${ROUNDS}\n`);
  const columns = [];
  for (const size of SIZES) columns.push(await measure(size));
  console.log(`| Modules | ${SIZES.map((size) => size.toLocaleString('en')).join(' | ')} |`);
  console.log(`|---|${'---|'.repeat(SIZES.length)}`);
  for (const [row, { name }] of columns[0].entries())
    console.log(`| ${name} | ${columns.map((column) => `${column[row].ms.toFixed(1)} ms`).join(' | ')} |`);
}

main();
