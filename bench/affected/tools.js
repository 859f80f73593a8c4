const fs = require('node:fs');
const path = require('node:path');
const { outputFileSync } = require('fs-extra');
const { outlineOf } = require('../../lib/parse/outline');

const root = path.resolve(__dirname, '../..');

exports.relmodBin = path.join(root, 'lib/cli/bin.js');
exports.median = (times) => times.toSorted((a, b) => a - b)[times.length >> 1];

/** A module of about 25 lines that requires `specifiers`. */
exports.moduleText = (specifiers) => `'use strict';
${specifiers.map((specifier, n) => `const dep${n} = require('${specifier}');`).join('\n')}

class Counter {
  constructor(start = 0) {
    this.value = start;
  }

  add(amount) {
    if (typeof amount !== 'number') throw new TypeError(\`Not a number: \${amount}\`);
    this.value += amount;
    return this;
  }
}

function total(items) {
  const counter = new Counter();
  for (const item of items) counter.add(item);
  return counter.value;
}

module.exports = { Counter, total, deps: [${specifiers.map((_, n) => `dep${n}`)}] };
`;

/** 100 specs that each take 20 ms, and that load 100 modules through one index. */
exports.generateSuite = (dir) => {
  const numbers = [...Array(100).keys()];
  outputFileSync(`${dir}/package.json`, '{}');
  outputFileSync(`${dir}/lib/index.js`, numbers.map((n) => `exports.m${n} = require('./m${n}');\n`).join(''));
  for (const n of numbers) {
    outputFileSync(`${dir}/lib/m${n}.js`, exports.moduleText([]));
    const work = 'for (const end = performance.now() + 20; performance.now() < end; );';
    const test = `it('adds', () => { ${work} require('node:assert').equal(lib.m${n}.total([1, 2]), 3); })`;
    outputFileSync(`${dir}/test/m${n}.js`, `const lib = require('../lib');\ndescribe('m${n}', () => ${test});\n`);
  }
  fs.mkdirSync(`${dir}/node_modules`);
  fs.symlinkSync(`${root}/node_modules/mocha`, `${dir}/node_modules/mocha`, 'junction');
  return dir;
};

exports.copyOf = (project, dir) => {
  const filter = (file) => !/^(node_modules|\.git)$/.test(path.relative(project, file));
  fs.cpSync(project, dir, { recursive: true, filter });
  fs.mkdirSync(`${dir}/node_modules`);
  for (const name of fs.readdirSync(`${project}/node_modules`)) {
    if (name !== '.cache') fs.symlinkSync(`${project}/node_modules/${name}`, `${dir}/node_modules/${name}`, 'junction');
  }
  return dir;
};

exports.mochaIn = (dir) => {
  const { bin } = require(`${dir}/node_modules/mocha/package.json`);
  return path.join(dir, 'node_modules/mocha', bin.mocha);
};

/** `count` functions from the files under `source`, other than specs. `insert` saves one with a new first statement. */
exports.randomFunctions = (dir, source, count, seed) => {
  const names = fs.readdirSync(path.join(dir, source), { recursive: true });
  const isSource = (name) => /\.[cm]?[jt]s$/.test(name) && !/__test|\.d\.ts$/.test(name);
  const all = names
    .filter(isSource)
    .sort()
    .flatMap((name) => {
      const file = path.join(dir, source, name);
      const text = fs.readFileSync(file, 'utf8');
      const functions = outlineOf(file, text)?.functions ?? [];
      return [...functions.entries()]
        .filter(([, { body }]) => body.type === 'BlockStatement')
        .map(([index, { body, label }]) => ({
          label: `${name}:${body.loc.start.line} ${label}`,
          insert: (code) => {
            const current = fs.readFileSync(file, 'utf8');
            const start = outlineOf(file, current).functions[index].body.start + 1;
            fs.writeFileSync(file, current.slice(0, start) + code + current.slice(start));
          },
          restore: () => fs.writeFileSync(file, text),
        }));
    });
  let state = seed;
  const random = () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
  const shuffled = all.map((each) => [random(), each]).sort(([a], [b]) => a - b);
  return shuffled.slice(0, count).map(([, each]) => each);
};
