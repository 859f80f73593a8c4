/**
 * Measures `relmod test` on any mocha project. It works in copies, which share the project's node_modules.
 * Usage: node bench/affected-project.js <speed | mutants> <project> <source folder> <count> [mocha's arguments…]
 *
 * speed    Times `relmod test --watch` and `mocha --watch` in turn, up to mocha's summary: first for runs of every spec,
 *          and then from the save of each of `count` random functions.
 * mutants  Breaks `count` random functions, and checks that `--affected` fails whenever mocha does.
 */
const { spawn, spawnSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { setTimeout: pause } = require('node:timers/promises');
const { randomFunctions } = require('./affected/mutants');
const { median, relmodBin } = require('./affected/tools');

const [mode, given, sourceFolder, count, ...mochaArgs] = process.argv.slice(2);
const SEED = Number(process.env.SEED ?? 2025);
/** mocha takes about as long after any edit, so on a slow suite it can be timed for every nth edit only. */
const MOCHA_EVERY = Number(process.env.MOCHA_EVERY ?? 1);
const FULL_ROUNDS = Math.max(1, Number(process.env.FULL_ROUNDS ?? 3));
const SUMMARY = /\d+ passing/;

const mean = (values) => values.reduce((a, b) => a + b, 0) / values.length;

function copyOf(project, dir) {
  fs.cpSync(project, dir, {
    recursive: true,
    filter: (file) => !/^(node_modules|\.git)$/.test(path.relative(project, file)),
  });
  fs.mkdirSync(`${dir}/node_modules`);
  for (const name of fs.readdirSync(`${project}/node_modules`)) {
    if (name !== '.cache') fs.symlinkSync(`${project}/node_modules/${name}`, `${dir}/node_modules/${name}`, 'junction');
  }
  return dir;
}

function mochaIn(dir) {
  const { bin } = require(`${dir}/node_modules/mocha/package.json`);
  return path.join(dir, 'node_modules/mocha', bin._mocha ?? bin.mocha);
}

function startWatcher(cwd, command) {
  const child = spawn(process.execPath, [...command, ...mochaArgs, '--watch', '--reporter', 'dot'], { cwd });
  let output = '';
  let check = () => {};
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => check((output += text)));
  const until = (pattern) =>
    new Promise((resolve, reject) => {
      child
        .removeAllListeners('exit')
        .on('exit', () => reject(new Error(`The watcher ended:\n${output.slice(-2000)}`)));
      (check = () => pattern.test(output) && resolve(output))();
    });
  const time = async (edit, pattern) => {
    output = '';
    const began = performance.now();
    edit();
    await until(pattern);
    return performance.now() - began;
  };
  return { until, time, child };
}

/** relmod checks the other specs after it has reported, which must not take the CPU from mocha's turn. */
async function untilIdle({ child }) {
  const states = () => spawnSync('ps', ['-o', 'stat=', '--ppid', String(child.pid)], { encoding: 'utf8' }).stdout;
  for (let idle = 0; idle < 8; await pause(50)) idle = /^R/m.test(states() ?? '') ? 0 : idle + 1;
}

async function speed(project, temp) {
  const dirs = { relmod: copyOf(project, `${temp}/relmod`), mocha: copyOf(project, `${temp}/mocha`) };
  const functions = (tool) => randomFunctions(path.join(dirs[tool], sourceFolder), Number(count), SEED);
  const [ours, theirs] = [functions('relmod'), functions('mocha')];
  const relmod = startWatcher(dirs.relmod, [relmodBin, 'test']);
  const mocha = startWatcher(dirs.mocha, [mochaIn(dirs.mocha)]);
  try {
    const [output, first] = await Promise.all([relmod.until(/waiting for changes/), mocha.until(SUMMARY)]);
    // A failing spec runs after every edit, so the times would not show what an edit selects.
    if (/\d+ failing/.test(output)) throw new Error(`The suite must pass to begin with:\n${output.slice(-2000)}`);
    // One save can make mocha start twice. It then prints a summary for the first run too, which it cuts short.
    const fullRun = new RegExp(`\\b\\d{${parseInt(SUMMARY.exec(first)[0]).toString().length},} passing`);
    const mochaTimes = [];
    const timeMocha = async (edit) => {
      await untilIdle(relmod);
      mochaTimes.push(await mocha.time(edit, fullRun));
      console.log(`mocha: ${mochaTimes.at(-1).toFixed(0)} ms`);
    };
    const timeRelmod = async (label, edit) => {
      await pause(300);
      const ms = await relmod.time(edit, /\d+ passing|: 0 of /);
      const [, specs = 'all'] = /(\d+) of \d+ specs/.exec(await relmod.until(/waiting for changes/)) ?? [];
      console.log(`relmod: ${ms.toFixed(0)} ms for ${specs} specs, after ${label}`);
      return ms;
    };
    // `mocha --watch` can get slower with each run, so its fastest run is the stricter comparison.
    const report = (what, times) => {
      const [ours, theirs, fastest] = [mean(times), mean(mochaTimes), Math.min(...mochaTimes)];
      console.log(
        `${what}: relmod mean ${ours.toFixed(0)} ms (median ${median(times).toFixed(0)}), ` +
          `mocha mean ${theirs.toFixed(0)} ms (fastest ${fastest.toFixed(0)}), ratio ${(theirs / ours).toFixed(2)} ` +
          `(${(fastest / ours).toFixed(2)} to the fastest); load average ${os.loadavg()[1].toFixed(1)}`,
      );
    };

    const all = [];
    for (let n = 0; n < FULL_ROUNDS; n++) {
      await timeMocha(theirs[0].prepare('void 0;'));
      all.push(await timeRelmod('the a key', () => relmod.child.stdin.write('a\n')));
    }
    report('Every spec', all);

    const one = [];
    for (const [n, each] of ours.entries()) {
      if ((n + 1) % MOCHA_EVERY === 0) await timeMocha(theirs[n].prepare('void 0;'));
      one.push(await timeRelmod(path.relative(dirs.relmod, each.label), each.prepare('void 0;')));
    }
    report('One function', one);
  } finally {
    for (const { child } of [relmod, mocha]) child.removeAllListeners('exit').kill();
  }
}

function mutants(project, temp) {
  const cwd = copyOf(project, `${temp}/project`);
  const run = (...command) =>
    spawnSync(process.execPath, [...command, ...mochaArgs, '--bail', '--exit', '--reporter', 'dot'], {
      cwd,
      encoding: 'utf8',
      maxBuffer: Infinity,
    });
  const affected = () => run(relmodBin, 'test', '--affected');
  const first = affected();
  if (first.status !== 0)
    throw new Error(`The suite must pass to begin with:\n${first.stdout.slice(-2000)}${first.stderr}`);
  const [cache, passing] = [`${cwd}/node_modules/.cache/relmod`, `${temp}/record`];
  fs.cpSync(cache, passing, { recursive: true });

  const totals = { '--affected fails': 0, 'both pass': 0, MISSED: 0 };
  for (const [n, each] of randomFunctions(path.join(cwd, sourceFolder), Number(count), SEED).entries()) {
    each.prepare(n % 2 === 0 ? "throw new Error('mutant');" : 'return;')();
    const { status, stderr } = affected();
    const outcome = status !== 0 ? '--affected fails' : run(mochaIn(cwd)).status === 0 ? 'both pass' : 'MISSED';
    totals[outcome]++;
    console.log(`${path.relative(cwd, each.label)}: ${stderr.match(/\d+ of \d+ specs/g)?.join(', then ')}, ${outcome}`);
    each.restore();
    fs.cpSync(passing, cache, { recursive: true });
  }
  console.log(totals);
  process.exitCode = totals.MISSED > 0 ? 1 : 0;
}

async function main() {
  const measure = { speed, mutants }[mode];
  if (!measure || !(count > 0))
    throw new Error(
      "Usage: node bench/affected-project.js <speed | mutants> <project> <source folder> <count> [mocha's arguments…]",
    );
  console.log(`Node ${process.version}, ${os.cpus().length} × ${os.cpus()[0]?.model}`);
  const temp = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'relmod-bench-')));
  try {
    await measure(fs.realpathSync(given), temp);
  } finally {
    fs.rmSync(temp, { recursive: true, force: true, maxRetries: 3 });
  }
}

main();
