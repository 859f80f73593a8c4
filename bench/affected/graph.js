/** Times `relmod graph` against loading the same files. Each is a whole process, and they alternate. */
const assert = require('node:assert');
const { execFileSync } = require('node:child_process');
const { outputFileSync } = require('fs-extra');
const { median, moduleText, relmodBin } = require('./tools');

const FILES = 10_000;
const ROUNDS = 5;

exports.timeGraph = (cwd) => {
  const name = (n) => `d${n % 100}/m${n}`;
  for (let n = 0; n < FILES; n++) {
    const children = [3 * n + 1, 3 * n + 2, 3 * n + 3, FILES - 1 - (n % 50)].filter(
      (child) => child > n && child < FILES,
    );
    outputFileSync(`${cwd}/${name(n)}.js`, moduleText(children.map((child) => `../${name(child)}`)));
  }
  const time = (args, count) => {
    const began = performance.now();
    const output = execFileSync(process.execPath, args, { cwd, encoding: 'utf8', maxBuffer: Infinity });
    const ms = performance.now() - began;
    assert.equal(count(output), FILES);
    return ms;
  };
  const [graph, load] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    graph.push(
      time([relmodBin, 'graph', name(0), '--format', 'json'], (output) => Object.keys(JSON.parse(output)).length),
    );
    load.push(time(['-p', `require('./${name(0)}'); Object.keys(require.cache).length`], Number));
  }
  return { graph: median(graph), load: median(load) };
};
