/**
 * Compares `relmod test --watch` with `mocha --watch` from save to result, and `relmod graph` with loading the files.
 * Usage: node bench/affected.js [milliseconds of work in each spec file…]
 */
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { timeGraph } = require('./affected/graph');
const { timeScale } = require('./affected/scale');
const { timeWatch } = require('./affected/watch');

const WORK_MS = process.argv.length > 2 ? process.argv.slice(2).map(Number) : [20, 0];

function report(what, ours, theirs, other, goal) {
  const ratio = ours < theirs ? `${(theirs / ours).toFixed(2)}× faster` : `${(ours / theirs).toFixed(2)}× slower`;
  console.log(
    `${what}: relmod ${ours.toFixed(0)} ms, ${other} ${theirs.toFixed(0)} ms, ${ratio}${goal ? ` (goal: ${goal})` : ''}`,
  );
}

async function main(dir) {
  console.log(`Node ${process.version}, ${os.cpus().length} × ${os.cpus()[0]?.model}; medians`);
  for (const workMs of WORK_MS) {
    const { one, all } = await timeWatch(path.join(dir, `watch-${workMs}`), workMs);
    const suite = `100 specs of ${workMs} ms`;
    report(`${suite}, edit affects one`, one.relmod, one.mocha, 'mocha', workMs > 0 && 'at least 20× faster');
    report(`${suite}, edit affects all`, all.relmod, all.mocha, 'mocha', workMs > 0 && 'at most 1.1× slower');
  }
  const scale = timeScale(path.join(dir, 'scale'));
  report('Choosing among 1,000 specs and 20,000 functions', scale.choose, scale.load, 'loading them', 'faster');
  console.log(`  It chose ${scale.selected}. The record is ${(scale.bytes / 1e6).toFixed(2)} MB (goal: under 20 MB).`);
  const { graph, load } = timeGraph(path.join(dir, 'graph'));
  report('Static graph of 10,000 files', graph, load, 'loading them', 'at most 3× slower');
}

const dir = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'relmod-bench-')));
main(dir).finally(() => fs.rmSync(dir, { recursive: true, force: true }));
