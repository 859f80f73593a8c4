/** Times both watchers from a save to mocha's summary. Each has its own copy of the project, edited in turn. */
const { spawn } = require('node:child_process');
const { setTimeout: pause } = require('node:timers/promises');
const { outputFileSync } = require('fs-extra');
const { median, mochaBin, moduleText, relmodBin } = require('./tools');

const SPECS = 100;
const TESTS = 5;
const ROUNDS = 7;

function specText(n, workMs) {
  return `const assert = require('node:assert');
const lib = require('../lib/m${n}');

describe('m${n}', () => {
  for (let n = 0; n < ${TESTS}; n++) {
    it(\`adds \${n}\`, () => {
      for (const end = performance.now() + ${workMs / TESTS}; performance.now() < end; );
      assert.equal(lib.total([n, 1]), n + 1);
    });
  }
});
`;
}

function start(cwd, args, workMs) {
  const texts = { 'package.json': '{}', 'lib/base.js': moduleText([]) };
  for (let n = 0; n < SPECS; n++) {
    texts[`lib/m${n}.js`] = moduleText(['./base']);
    texts[`test/m${n}.js`] = specText(n, workMs);
  }
  for (const [name, text] of Object.entries(texts)) outputFileSync(`${cwd}/${name}`, text);

  const child = spawn(process.execPath, [...args, '--watch', '--reporter', 'dot'], { cwd });
  child.stderr.resume();
  // A watcher may run on a half-written file and then rerun, so wait for a summary that has every test.
  const passing = (specs) =>
    new Promise((resolve, reject) => {
      let output = '';
      const timer = setTimeout(() => reject(new Error(`Expected ${specs * TESTS} passing in:\n${output}`)), 60_000);
      child.stdout.on('data', function read(text) {
        if (!(output += text).includes(` ${specs * TESTS} passing`)) return;
        child.stdout.off('data', read);
        clearTimeout(timer);
        resolve(performance.now());
      });
    });
  let edits = 0;
  const edit = async (name, specs) => {
    await pause(300); // Lets both watchers finish cleaning up after the last run.
    const began = performance.now();
    outputFileSync(`${cwd}/${name}`, `${texts[name]}void ${++edits};\n`);
    return (await passing(specs)) - began;
  };
  const stop = () => new Promise((resolve) => child.on('close', resolve).kill());
  return { ready: passing(SPECS), edit, stop };
}

exports.timeWatch = async (dir, workMs) => {
  const watchers = {
    relmod: start(`${dir}/relmod`, [relmodBin, 'test'], workMs),
    mocha: start(`${dir}/mocha`, [mochaBin], workMs),
  };
  const time = async (name, reached) => {
    const times = { relmod: [], mocha: [] };
    for (let round = 0; round < ROUNDS; round++) {
      for (const [tool, watcher] of Object.entries(watchers)) {
        times[tool].push(await watcher.edit(name, tool === 'relmod' ? reached : SPECS));
      }
    }
    return { relmod: median(times.relmod), mocha: median(times.mocha) };
  };
  try {
    await Promise.all(Object.values(watchers).map((watcher) => watcher.ready));
    return { one: await time('lib/m50.js', 1), all: await time('lib/base.js', SPECS) };
  } finally {
    await Promise.all(Object.values(watchers).map((watcher) => watcher.stop()));
  }
};
