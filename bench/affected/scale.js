/** Times the choice of specs after one edit in a large suite, against loading those specs, and sizes the record. */
const assert = require('node:assert');
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const { outputFileSync } = require('fs-extra');
const { median, mochaBin, relmodBin } = require('./tools');

const SPECS = 1000;
const FUNCTIONS_IN_MODULE = 20;
const ROUNDS = 5;

const moduleText = (edits) =>
  Array.from(
    { length: FUNCTIONS_IN_MODULE },
    (_, n) => `exports.f${n} = (x) => {\n  return x + ${n === 0 ? edits : n};\n};\n`,
  ).join('');

exports.timeScale = (cwd) => {
  const numbers = [...Array(SPECS).keys()];
  outputFileSync(`${cwd}/package.json`, '{}');
  // As in most real suites, every spec loads every module through one index file.
  outputFileSync(`${cwd}/lib/index.js`, numbers.map((n) => `exports.m${n} = require('./m${n}');\n`).join(''));
  for (const n of numbers) {
    outputFileSync(`${cwd}/lib/m${n}.js`, moduleText(0));
    const test = `it('works', () => Object.values(lib.m${n}).forEach((f) => f(1)))`;
    outputFileSync(`${cwd}/test/m${n}.js`, `const lib = require('../lib');\ndescribe('m${n}', () => ${test});\n`);
  }
  const time = (...args) => {
    const began = performance.now();
    const output = execFileSync(process.execPath, args, { cwd, encoding: 'utf8', stdio: 'pipe' });
    return { ms: performance.now() - began, output };
  };
  const record = time(relmodBin, 'test', '--affected').ms;
  const [choose, load] = [[], []];
  let selected;
  for (let round = 1; round <= ROUNDS; round++) {
    outputFileSync(`${cwd}/lib/m500.js`, moduleText(round));
    const { ms, output } = time(relmodBin, 'test', '--affected', '--list');
    assert.match(output, /m500\.js/);
    selected = output.trim().split('\n').length;
    choose.push(ms);
    load.push(time(mochaBin, '--fgrep', 'no such test').ms);
  }
  const cache = `${cwd}/node_modules/.cache/relmod`;
  const bytes = fs.statSync(`${cache}/${fs.readdirSync(cache)[0]}`).size;
  return { record, selected, bytes, choose: median(choose), load: median(load) };
};
