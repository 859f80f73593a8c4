/** Times both watchers from a save to mocha's summary. Each has its own copy of the project, and they take turns. */
const { spawn, spawnSync } = require('node:child_process');
const { once } = require('node:events');
const { setTimeout: pause } = require('node:timers/promises');
const { copyOf, median, mochaIn, randomFunctions, relmodBin } = require('./tools');

const SUMMARY = /(\d+) passing/;
const WAITING = /waiting for changes/;
const PATIENCE_MS = 5000;

/** Leaves out what a run that the save has stopped prints. */
const sinceSave = (output) => /relmod: (running )?\d+ of .*/s.exec(output)?.[0] ?? '';

function startWatcher(cwd, command) {
  const child = spawn(process.execPath, [...command, '--watch', '--reporter', 'dot'], { cwd, detached: true });
  let output = '';
  let check = () => {};
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => check((output += text)));
  child.on('exit', () => check());
  /** Resolves to the output since the last `clear`, once `isDone` accepts it. */
  const until = (isDone) =>
    new Promise((resolve, reject) => {
      (check = () => {
        if (isDone(output)) resolve(output);
        else if (child.exitCode !== null) reject(new Error(`The watcher ended:\n${output.slice(-2000)}`));
      })();
    });
  const stop = () => {
    check = () => {};
    // mocha's command may have started a second process, to which it passes on no signal.
    return child.exitCode !== null || (process.kill(-child.pid) && once(child, 'close'));
  };
  return { pid: child.pid, until, clear: () => (output = ''), stop };
}

const passingIn = (output) => [...output.matchAll(new RegExp(SUMMARY, 'g'))].map(([, count]) => Number(count));

/** relmod prepares its next process after a run, which must not take the CPU from the next timing. */
async function untilIdle({ pid }) {
  const states = () => spawnSync('ps', ['-o', 'stat=', '--pid', pid, '--ppid', pid], { encoding: 'utf8' }).stdout;
  for (let idle = 0; idle < 5; await pause(40)) idle = /^R/m.test(states() ?? '') ? 0 : idle + 1;
}

exports.timeWatchers = async ({ project, temp, source, edits, whole, seed, mochaArgs }) => {
  const [ourDir, theirDir] = [copyOf(project, `${temp}/relmod`), copyOf(project, `${temp}/mocha`)];
  const [ours, theirs] = [ourDir, theirDir].map((dir) => randomFunctions(dir, source, edits, seed));
  const relmod = startWatcher(ourDir, [relmodBin, 'test', ...mochaArgs]);
  const mocha = startWatcher(theirDir, [mochaIn(theirDir), ...mochaArgs]);
  // They lead their own process groups, which Ctrl-C does not reach.
  process.once('SIGINT', () => Promise.all([relmod.stop(), mocha.stop()]).then(() => process.exit(130)));
  const times = { nearest: [], whole: [], mocha: [] };
  try {
    const [output] = await Promise.all([
      relmod.until((text) => WAITING.test(text)),
      mocha.until((text) => SUMMARY.test(text)),
    ]);
    if (!output.includes('all affected specs pass'))
      throw new Error(`The suite must pass at first:\n${output.slice(-2000)}`);
    const [total] = passingIn(output);

    let isWaiting = true;
    for (const [n, each] of ours.entries()) {
      if (isWaiting) await untilIdle(relmod);
      if (n < whole) {
        mocha.clear();
        const began = performance.now();
        theirs[n].insert('void 0;');
        // One save can make mocha start twice. It then prints a summary for the first run too, which it cuts short.
        await mocha.until((text) => passingIn(text).some((count) => count >= total * 0.9));
        times.mocha.push(performance.now() - began);
        await untilIdle(mocha);
      }
      relmod.clear();
      const began = performance.now();
      each.insert('void 0;');
      const first = sinceSave(
        await relmod.until((text) => SUMMARY.test(sinceSave(text)) || WAITING.test(sinceSave(text))),
      );
      times.nearest.push(performance.now() - began);
      let line = `${each.label}: ${passingIn(first)[0] ?? 0} tests in ${times.nearest.at(-1).toFixed(0)} ms`;

      // After the first edits, a long run of the other specs is not awaited. The next save stops it, as a user's would.
      const finished = relmod.until((text) => WAITING.test(sinceSave(text))).then(sinceSave);
      const all = await (n < whole ? finished : Promise.race([finished, pause(PATIENCE_MS)]));
      const ms = performance.now() - began;
      isWaiting = all !== undefined;
      if (isWaiting && !all.includes('all affected specs pass')) throw new Error(`A run failed:\n${all.slice(-2000)}`);
      if (n < whole) {
        const tests = passingIn(all).reduce((a, b) => a + b, 0);
        if (tests >= total * 0.8) times.whole.push(ms);
        line += `, ${tests} in ${ms.toFixed(0)} ms; mocha ${times.mocha.at(-1).toFixed(0)} ms`;
      }
      console.log(line);
    }
  } finally {
    await Promise.all([relmod.stop(), mocha.stop()]);
  }
  const against = median(times.mocha);
  const describe = (all) => `${median(all).toFixed(0)} ms (median of ${all.length})`;
  console.log(`mocha --watch: ${describe(times.mocha)}`);
  console.log(`Nearest specs: ${describe(times.nearest)}, ${(against / median(times.nearest)).toFixed(2)}× faster`);
  if (times.whole.length > 0) {
    console.log(
      `Whole set, where it has 80% of the tests or more: ${describe(times.whole)}, ${(median(times.whole) / against).toFixed(2)}× mocha's time`,
    );
  }
};
