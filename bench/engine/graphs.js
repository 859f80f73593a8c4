/**
 * The module graphs to measure. An edit replaces `find` with `put` in the file `edited`, where `%` stands for the new
 * value. `read` is an expression that gets that value back from the `root` module.
 */
const fs = require('node:fs');
const path = require('node:path');

const FAN_OUT = 8;
const PER_FOLDER = 20;

/** A tree whose root's `v` is the sum of all its modules' values. With `shared`, every module also requires `base.js`. */
function tree(dir, size, shared) {
  const name = (i) => `d${Math.floor(i / PER_FOLDER)}/m${i}`;
  for (let i = 0; i < size; i++) {
    const children = Array.from({ length: FAN_OUT }, (_, k) => i * FAN_OUT + k + 1).filter((child) => child < size);
    const lines = [
      "'use strict';",
      `let v = ${shared ? "require('../base').v" : '0'};`,
      ...children.map((child) => `v += require('../${name(child)}').v;`),
      'exports.v = v + /*value*/0;',
      `exports.describe = function describe(prefix) { return prefix + ' module ${i}: ' + v; };`,
    ];
    fs.mkdirSync(path.dirname(path.join(dir, name(i))), { recursive: true });
    fs.writeFileSync(path.join(dir, `${name(i)}.js`), `${lines.join('\n')}\n`);
  }
  fs.writeFileSync(path.join(dir, 'base.js'), 'exports.v = /*value*/0;\n');
  const edited = shared ? 'base.js' : `${name(size - 1)}.js`;
  return {
    dir,
    root: path.join(dir, `${name(0)}.js`),
    edited: path.join(dir, edited),
    find: '/*value*/0',
    put: '%',
    read: shared ? `root.v / ${size}` : 'root.v',
  };
}

/** Copies an installed package into `dir`, so that relmod tracks it as project code. */
function copyPackage(dir, name) {
  fs.cpSync(path.dirname(require.resolve(`${name}/package.json`)), dir, { recursive: true });
  return (file) => path.join(dir, file);
}

function eslint(dir) {
  const file = copyPackage(dir, 'eslint8');
  const read = "Number(new root.Linter().verify('debugger', { rules: { 'no-debugger': 2 } })[0].message) || 0";
  return {
    dir,
    root: file('lib/api.js'),
    edited: file('lib/rules/no-debugger.js'),
    find: "Unexpected 'debugger' statement.",
    put: '%',
    read,
  };
}

function lodash(dir) {
  const file = copyPackage(dir, 'lodash');
  const parts = [
    'array',
    'collection',
    'date',
    'function',
    'lang',
    'math',
    'number',
    'object',
    'seq',
    'string',
    'util',
  ];
  fs.writeFileSync(file('all.js'), parts.map((part) => `exports.${part} = require('./${part}');\n`).join(''));
  return {
    dir,
    root: file('all.js'),
    edited: file('kebabCase.js'),
    find: "'-'",
    put: "'%'",
    read: "Number(root.string.kebabCase('a b').slice(1, -1)) || 0",
  };
}

module.exports = { tree, eslint, lodash };
