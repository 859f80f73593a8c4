/**
 * Times a save until the first fresh response, under relmod, nodemon and `node --watch`. Then edits under load, and
 * fails if relmod drops a request, serves a stale one or leaks.
 * Usage: node bench/server.js [edits for each tool]
 */
const http = require('node:http');
const os = require('node:os');
const { setTimeout: sleep } = require('node:timers/promises');
const { startApp } = require('./server/app');

const EDITS = Number(process.argv[2] ?? 15);
const BUSY = { edits: 200, connections: 20 };
const TOOLS = {
  relmod: [require.resolve('../lib/cli/bin.js'), 'run'],
  nodemon: [require.resolve('nodemon/bin/nodemon.js')],
  'node --watch': ['--watch'],
};

/** Added to the app: a timer and a listener that a reload could leak, and a route that counts live resources. */
const LEAK_PROBE = `
  setInterval(() => {}, 1000);
  process.on('SIGUSR2', () => {});
  app.get('/resources', (req, res) => {
    const count = (pattern) => process.getActiveResourcesInfo().filter((kind) => pattern.test(kind)).length;
    const listeners = process.eventNames().reduce((sum, name) => sum + process.listenerCount(name), 0);
    gc();
    res.json({ pid: process.pid, timers: count(/Timeout/), listeners, sockets: count(/TCP/), heap: process.memoryUsage().heapUsed });
  });`;

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

async function latency(args) {
  const app = await startApp(args);
  const result = { times: [], failed: 0, stale: 0 };
  try {
    for (let version = 1; version <= EDITS; version++) {
      // nodemon and `node --watch` need time to start watching again, and merge saves that are close together.
      await sleep(1100);
      const began = performance.now();
      app.save(version);
      const { failed, stale } = await app.until(version);
      result.times.push(performance.now() - began);
      result.failed += failed;
      result.stale += stale;
    }
  } finally {
    await app.stop();
  }
  return { ...result, ms: median(result.times) };
}

async function underLoad() {
  const app = await startApp([...TOOLS.relmod, '--expose-gc'], LEAK_PROBE);
  const agent = new http.Agent({ keepAlive: true, maxSockets: BUSY.connections });
  const tally = { requests: 0, failed: 0, stale: 0 };
  let saved = 0;
  const ask = async () => {
    const oldestAllowed = saved;
    const body = await app.get('/users', agent);
    tally.requests++;
    if (body === undefined) tally.failed++;
    else if (!(Number(body) >= oldestAllowed)) tally.stale++;
  };
  /** Makes edits up to `last` while every connection is busy, then returns the app's resource counts. */
  const editUpTo = async (last) => {
    const connections = Array.from({ length: BUSY.connections }, async () => {
      while (saved < last) await ask();
      await ask();
    });
    while (saved < last) {
      await sleep(25);
      app.save(saved + 1);
      saved++;
      await ask();
    }
    await Promise.all(connections);
    return JSON.parse(await app.get('/resources', agent));
  };
  try {
    const early = await editUpTo(10);
    return { early, late: await editUpTo(BUSY.edits), ...tally };
  } finally {
    agent.destroy();
    await app.stop();
  }
}

async function main() {
  console.log(`Node ${process.version}, ${os.cpus().length} × ${os.cpus()[0]?.model}\n`);
  console.log(`Save to fresh response, median of ${EDITS} edits`);
  const results = {};
  for (const [name, args] of Object.entries(TOOLS)) {
    const { ms, failed, stale } = (results[name] = await latency(args));
    const ratio = name === 'relmod' ? '' : `; relmod is ${(ms / results.relmod.ms).toFixed(1)}× faster`;
    console.log(`  ${name.padEnd(13)}${ms.toFixed(1).padStart(7)} ms, ${failed} failed, ${stale} stale${ratio}`);
  }

  const { requests, failed, stale, early, late } = await underLoad();
  console.log(
    `\n${BUSY.edits} edits under ${BUSY.connections} busy connections: ${requests} requests, ${failed} failed, ${stale} stale`,
  );
  const kinds = ['timers', 'listeners', 'sockets'];
  console.log(
    `  after 10 edits and after ${BUSY.edits}: ${kinds.map((kind) => `${kind} ${early[kind]} → ${late[kind]}`).join(', ')}`,
  );
  console.log(`  heap ${[early, late].map(({ heap }) => (heap / 2 ** 20).toFixed(1)).join(' → ')} MiB`);

  const problems = [
    failed + results.relmod.failed > 0 && 'a request failed',
    stale + results.relmod.stale > 0 && 'a response was stale',
    early.pid !== late.pid && 'the app was restarted',
    ...kinds.map((kind) => late[kind] > early[kind] && `${kind} grew`),
  ].filter(Boolean);
  if (problems.length > 0) throw new Error(`Under relmod ${problems.join(', and ')}.`);
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
