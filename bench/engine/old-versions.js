/** Prints the bytes of heap that each reload of a small ES module leaks, or nothing if this Node cannot reload one. */
const fs = require('node:fs');
const relmod = require('../..');

const RELOADS = 2000;
const heap = () => (globalThis.gc(), process.memoryUsage().heapUsed);

function reload(times) {
  for (let i = 0; i < times; i++) {
    const value = Math.random();
    fs.writeFileSync('small.mjs', `export const v = ${value};`);
    if (relmod.at('small.mjs').v !== value) throw new Error('stale');
  }
}

if (require('node:module').registerHooks) {
  reload(100);
  const before = heap();
  reload(RELOADS);
  console.log((heap() - before) / RELOADS);
}
