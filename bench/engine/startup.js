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

/** Returns the median times in ms: Node's own start, and what relmod adds. */
module.exports = function measureStartup(dir) {
  fs.mkdirSync(dir);
  fs.writeFileSync(path.join(dir, 'empty.js'), '');
  fs.writeFileSync(path.join(dir, 'small.js'), 'exports.add = (a, b) => a + b;\n');
  fs.writeFileSync(path.join(dir, 'script.js'), SCRIPT);
  const run = (file) => execFileSync(process.execPath, [file], { cwd: dir });
  const timeNode = () => {
    const start = performance.now();
    run('empty.js');
    return performance.now() - start;
  };

  const rounds = Array.from({ length: ROUNDS }, () => [timeNode(), Number(run('script.js'))]);
  const [node, relmod] = [0, 1].map((index) => median(rounds.map((round) => round[index])));
  return { node, relmod };
};
