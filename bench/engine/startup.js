/** Measures what relmod adds to a small script, against the time that Node takes to run an empty one. */
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { median } = require('./figures');

const ROUNDS = 21;

const SCRIPT = `const start = process.hrtime.bigint();
require(${JSON.stringify(path.join(__dirname, '../..'))}).at('.').small.add(1, 2);
const ms = Number(process.hrtime.bigint() - start) / 1e6;
console.log(ms);
`;

/** Returns the median times in ms: Node's own start, and relmod's with and without its start-up cache. */
module.exports = function measureStartup(dir) {
  fs.mkdirSync(dir);
  fs.writeFileSync(path.join(dir, 'empty.js'), '');
  fs.writeFileSync(path.join(dir, 'small.js'), 'exports.add = (a, b) => a + b;\n');
  fs.writeFileSync(path.join(dir, 'script.js'), SCRIPT);
  const run = (file, env) => execFileSync(process.execPath, [file], { cwd: dir, env: { ...process.env, ...env } });
  const timeNode = () => {
    const start = performance.now();
    run('empty.js');
    return performance.now() - start;
  };

  run('script.js'); // Writes the cache.
  const rounds = Array.from({ length: ROUNDS }, () => [
    timeNode(),
    Number(run('script.js')),
    Number(run('script.js', { RELMOD_CACHE: '0' })),
  ]);
  const [node, cached, uncached] = [0, 1, 2].map((index) => median(rounds.map((round) => round[index])));
  return { node, cached, uncached };
};
