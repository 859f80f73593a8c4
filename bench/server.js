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
const PAUSE_MS = 2500;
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

/** A package holds on to this job, so verification fails and every edit needs a new process. */
const CRON_JOB = `require('node-cron').schedule('0 0 * * *', () => {});`;

const HEAVY = {
  inApp: `
    const mongoose = require('mongoose');
    const { DataTypes } = require('sequelize');
    const passport = require('passport');
    app.locals.User = mongoose.model('User', new mongoose.Schema({ name: String }, { autoCreate: false, autoIndex: false }));
    app.locals.columns = { name: DataTypes.STRING };
    passport.use(new (require('passport-local'))((name, password, done) => done(null, { name })));
    app.use(passport.initialize());`,
  inEntry: `require('socket.io')(server).on('connection', (socket) => socket.emit('hello'));`,
};

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

async function latency(args, code) {
  const app = await startApp(args, code);
  const result = { times: [], failed: 0, stale: 0 };
  try {
    const firstPid = await app.get('/pid');
    for (let version = 1; version <= EDITS; version++) {
      // nodemon and `node --watch` merge saves that are close together, and relmod's standby needs time to load.
      await sleep(PAUSE_MS);
      const began = performance.now();
      app.save(version);
      const { failed, stale } = await app.until(version);
      result.times.push(performance.now() - began);
      result.failed += failed;
      result.stale += stale;
    }
    result.restarted = (await app.get('/pid')) !== firstPid;
    await sleep(PAUSE_MS);
    if (args === TOOLS.relmod && process.platform === 'linux') result.memory = app.memory();
  } finally {
    await app.stop();
  }
  return { ...result, ms: median(result.times) };
}

async function underLoad(code) {
  const app = await startApp([...TOOLS.relmod, '--expose-gc'], { inApp: LEAK_PROBE + code });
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

/** Prints a row for nodemon on the first contender's app and one for each contender, and returns the problems that relmod had. */
async function compare(title, contenders) {
  console.log(`
${title}: save to fresh response, median of ${EDITS} edits`);
  const nodemon = await latency(TOOLS.nodemon, contenders[0].code);
  const rows = [['nodemon', nodemon]];
  const problems = [];
  for (const { name, args, code, restarts } of contenders) {
    const result = await latency(args, code);
    rows.push([name, result]);
    if (args !== TOOLS.relmod) continue;
    if (result.failed + result.stale > 0) problems.push(`${name} failed a request, or served a stale one`);
    if (result.restarted !== restarts) problems.push(`${name} ${restarts ? 'kept' : 'lost'} its process`);
  }
  for (const [name, { ms, failed, stale, memory }] of rows) {
    const sizes = memory ? `; app and standby: ${memory.map((size) => size.toFixed(0)).join(' and ')} MiB` : '';
    const speed = `${ms.toFixed(1).padStart(7)} ms, ${(nodemon.ms / ms).toFixed(1).padStart(4)}× nodemon's speed`;
    console.log(`  ${name.padEnd(21)}${speed}, ${failed} failed, ${stale} stale${sizes}`);
  }
  return problems;
}

async function reportLoad(name, code, restarts) {
  const { requests, failed, stale, early, late } = await underLoad(code);
  const title = `${BUSY.edits} edits under ${BUSY.connections} busy connections, ${name}`;
  console.log(`
${title}: ${requests} requests, ${failed} failed, ${stale} stale`);
  const kinds = restarts ? [] : ['timers', 'listeners', 'sockets'];
  const counts = kinds.map((kind) => `${kind} ${early[kind]} → ${late[kind]}`);
  const heap = `heap ${[early, late].map((each) => (each.heap / 2 ** 20).toFixed(1)).join(' → ')} MiB`;
  console.log(`  after 10 edits and after ${BUSY.edits}: ${[...counts, heap].join(', ')}`);
  return [
    failed > 0 && `a request failed ${name}`,
    stale > 0 && `a response was stale ${name}`,
    (early.pid !== late.pid) !== restarts && `the app was ${restarts ? 'not ' : ''}restarted`,
    ...kinds.map((kind) => late[kind] > early[kind] && `${kind} grew`),
  ].filter(Boolean);
}

async function main() {
  console.log(`Node ${process.version}, ${os.cpus().length} × ${os.cpus()[0]?.model}`);
  const inPlace = (code) => ({ name: 'relmod, in place', args: TOOLS.relmod, code, restarts: false });
  const newProcess = (code) => ({
    name: 'relmod, new process',
    args: TOOLS.relmod,
    code: { ...code, inApp: (code.inApp ?? '') + CRON_JOB },
    restarts: true,
  });
  const problems = [
    ...(await compare('The generated app', [inPlace({}), { name: 'node --watch', args: TOOLS['node --watch'] }])),
    ...(await compare('With heavy packages', [inPlace(HEAVY)])),
    ...(await compare('With heavy packages and a cron job', [newProcess(HEAVY)])),
    ...(await reportLoad('in place', '', false)),
    ...(await reportLoad('with a new process each time', CRON_JOB, true)),
  ];
  if (problems.length > 0) throw new Error(`Under relmod: ${problems.join('; ')}.`);
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
