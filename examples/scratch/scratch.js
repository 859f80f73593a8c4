// A scratch script: try some code and test it in the same file.
//
//   node examples/scratch/scratch.js
//
// Or keep a REPL open, edit this file or stats.js, and run it again with no restart:
//
//   npx relmod repl examples/scratch
//   > void relmod.execfile('./scratch.js')
const assert = require('node:assert');
const relmod = require('relmod');

const lib = relmod.install(module);
const stats = require('./stats'); // After `install(module)`, require returns live handles.

const timings = [12, 9, 250, 11];
console.log('modules here:', Object.keys(lib).join(', '));
console.log('mean', stats.mean(timings), 'median', stats.median(timings));

class TestStats {
  testMean() {
    assert.equal(stats.mean([1, 2, 6]), 3);
  }

  testMedianIgnoresAnOutlier() {
    assert.equal(stats.median(timings), 11.5);
  }
}

relmod.runtest(TestStats).then(({ failed }) => {
  if (require.main === module) process.exitCode = failed > 0 ? 1 : 0;
});
