/**
 * Measures `relmod test` against mocha. It works in copies of the project, which share its node_modules.
 *
 *   node bench/affected.js
 *     Times both on a generated suite, and `relmod graph` on 10,000 generated modules.
 *   node bench/affected.js speed <project> <source folder> <edits> [mocha's arguments…]
 *     Times `relmod test --watch` and `mocha --watch` in turn, from the save of a random function to each summary.
 *   node bench/affected.js mutants <project> <source folder> <edits> [mocha's arguments…]
 *     Breaks random functions, and checks that `--affected` fails whenever mocha does.
 *
 * SEED chooses the functions. WHOLE is the number of edits for which every spec is awaited and mocha is timed (5).
 */
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { timeGraph } = require('./affected/graph');
const { checkMutants } = require('./affected/mutants');
const { generateSuite } = require('./affected/tools');
const { timeWatchers } = require('./affected/watch');

async function main(temp, [mode, project, source, edits, ...mochaArgs]) {
  const settings = { temp, seed: Number(process.env.SEED ?? 2025), whole: Number(process.env.WHOLE ?? 5) };
  console.log(`Node ${process.version}, ${os.cpus().length} × ${os.cpus()[0]?.model}`);
  if (mode === undefined) {
    await timeWatchers({
      ...settings,
      project: generateSuite(`${temp}/suite`),
      source: 'lib',
      edits: 9,
      mochaArgs: [],
    });
    const { graph, load } = timeGraph(`${temp}/graph`);
    return console.log(`Graph of 10,000 files: ${graph.toFixed(0)} ms, against ${load.toFixed(0)} ms to load them`);
  }
  const measure = { speed: timeWatchers, mutants: checkMutants }[mode];
  if (!measure || !(edits > 0)) throw new Error(`See the usage at the top of ${__filename}`);
  await measure({ ...settings, project: fs.realpathSync(project), source, edits: Number(edits), mochaArgs });
}

const temp = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'relmod-bench-')));
main(temp, process.argv.slice(2)).finally(() => fs.rmSync(temp, { recursive: true, force: true, maxRetries: 3 }));
