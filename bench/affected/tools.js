const path = require('node:path');

const root = path.resolve(__dirname, '../..');

exports.relmodBin = path.join(root, 'lib/cli/bin.js');
exports.mochaBin = path.join(root, 'node_modules/mocha/bin/mocha.js');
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
