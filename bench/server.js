/**
 * Times a save until the first fresh response, under relmod, nodemon and other tools, which take turns. Then restarts
 * under load. Fails if relmod drops a request, serves a stale one or leaks. Needs Linux.
 *
 * Usage: node bench/server.js [--edits 5] [name | description.json]...
 * A name is `load`, or one from server/apps.js, and the default is all of them. A description gives an installed app:
 *   { "dir": "blog", "entry": "app.js", "flags": [], "env": {}, "url": "/", "file": "home.js", "text": "Welcome" }
 * The app must listen on PORT, and its response at `url` must show `text`, which each save edits in a copy of `file`.
 * `node` may give another Node to run it with.
 */
const fs = require('node:fs');
const http = require('node:http');
const os = require('node:os');
const { setTimeout: sleep } = require('node:timers/promises');
const { parseArgs } = require('node:util');
const { table } = require('./engine/figures');
const { APPS, readApp } = require('./server/apps');
const { startTool } = require('./server/tool');

const LOAD = { restarts: 300, connections: 5, idleMs: 3000 };
/** A tool that has just started needs a moment to watch its files. */
const FIRST_SAVE_AFTER_MS = 300;

const median = (values) => {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
};
const standbyOf = (tool) => tool.processes().filter(({ isApp }) => isApp)[1];

const problems = [];

function checkRequests({ name, missed: { failed, stale } }, title) {
  if (failed + stale > 0) problems.push(`${name} on ${title}: ${failed} requests failed, and ${stale} were stale`);
}

/** Prints a table, and returns how many times faster than nodemon relmod was. */
async function compare(app, edits) {
  const runs = [];
  try {
    for (const name of ['nodemon', 'relmod', ...(app.also ?? [])]) {
      const tool = await startTool(name, app);
      const run = { tool, saves: [], cpu: [] };
      runs.push(run);
      await sleep(FIRST_SAVE_AFTER_MS);
      run.first = await tool.timeSave();
      await sleep(FIRST_SAVE_AFTER_MS / 3);
      run.early = await tool.timeSave();
      await tool.untilIdle();
    }
    for (let edit = 0; edit < edits; edit++) {
      for (const { tool, saves, cpu } of runs) {
        const before = tool.cpuMs();
        saves.push(await tool.timeSave());
        await tool.untilIdle();
        cpu.push(tool.cpuMs() - before);
      }
    }
    const figures = runs.map(({ tool, saves, first, early }) => [median(saves), tool.startMs, first, early]);
    const rows = runs.map(({ tool, cpu }, row) => {
      const standby = standbyOf(tool);
      const times = figures[row].map((ms, column) => `${ms.toFixed(0)} ms, ${(figures[0][column] / ms).toFixed(1)}×`);
      if (tool.name.startsWith('relmod')) checkRequests(tool, app.name);
      return [
        tool.name,
        ...times,
        standby ? `${median(cpu)} ms` : '',
        standby ? `${standby.cpuMs} ms, ${standby.mib.toFixed(0)} MiB` : '',
      ];
    });
    const heading = [app.name, 'A save', 'First start', 'First save', 'Early save', 'CPU per save', 'Standby'];
    console.log(`\n${table([heading, ...rows])}`);
    return figures[0][0] / figures[1][0];
  } finally {
    for (const { tool } of runs) await tool.stop();
  }
}

async function restartUnderLoad() {
  const tool = await startTool('relmod', APPS[0]);
  const agent = new http.Agent({ keepAlive: true });
  let requests = 0;
  /** Saves while every connection is busy, and then counts what is left. */
  const restart = async (times) => {
    let isDone = false;
    const connections = Array.from({ length: LOAD.connections }, async () => {
      for (; !isDone; requests++) await Promise.all([tool.ask(agent), sleep(10)]);
    });
    for (let count = 0; count < times; count++) await tool.timeSave();
    isDone = true;
    await Promise.all(connections);
    agent.destroy();
    await tool.untilIdle();
    const processes = tool.processes();
    const descriptors = fs.readdirSync(`/proc/${processes[0].pid}/fd`).length;
    return { processes: processes.length, descriptors, files: fs.readdirSync(tool.home, { recursive: true }).length };
  };
  try {
    const samples = [];
    while (samples.length < 3) samples.push(await restart(LOAD.restarts / 3));
    const [first, second, third] = samples;
    const counts = Object.keys(first).map((kind) => `${kind} ${samples.map((sample) => sample[kind]).join(' → ')}`);
    const before = standbyOf(tool).cpuMs;
    await sleep(LOAD.idleMs);
    console.log(`\n${LOAD.restarts} restarts during ${requests} requests, after each third: ${counts.join(', ')}`);
    console.log(`The waiting standby used ${standbyOf(tool).cpuMs - before} ms of CPU in ${LOAD.idleMs} ms.`);
    // One step up is no leak: the supervisor starts a thread once it has checked many files.
    const leaks = Object.keys(first).filter((kind) => first[kind] < second[kind] && second[kind] < third[kind]);
    problems.push(...leaks.map((kind) => `${kind} leaked`));
    checkRequests(tool, 'a busy app');
  } finally {
    await tool.stop();
  }
}

async function main() {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: { edits: { type: 'string', default: '5' } },
  });
  const known = [...APPS.map(({ name }) => name), 'load'];
  console.log(`Node ${process.version}, ${os.cpus().length} × ${os.cpus()[0]?.model}`);
  console.log(
    `A save is the median of ${values.edits}. An early save comes 100 ms after a restart. × is against nodemon.`,
  );
  const realRatios = [];
  for (const name of positionals.length > 0 ? positionals : known) {
    if (name === 'load') await restartUnderLoad();
    else if (name.endsWith('.json')) realRatios.push(await compare(readApp(name), Number(values.edits)));
    else if (known.includes(name)) await compare(APPS[known.indexOf(name)], Number(values.edits));
    else throw new Error(`Unknown name '${name}'. Give a .json file, or one of ${known.join(', ')}.`);
  }
  if (realRatios.length > 1) {
    console.log(
      `\nThe real apps: median ${median(realRatios).toFixed(1)}×, least ${Math.min(...realRatios).toFixed(1)}×`,
    );
  }
  if (problems.length > 0) throw new Error(problems.join('\n'));
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
