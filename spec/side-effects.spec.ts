import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { root, scenario } from './support/project';

/** The files that start a program, a process or a thread. */
const ENTRY_POINTS =
  /^(index|main|register|cli\/bin|affected\/worker\/main|files\/barrier\/worker|server\/app\/cluster-worker)\.ts$/;

/** Listed from src/, because lib/ may still hold the output of files that have been moved. */
const builtFiles = fs
  .readdirSync(path.join(root, 'src'), { recursive: true, encoding: 'utf8' })
  .map((name) => name.replaceAll(path.sep, '/'))
  .filter((name) => name.endsWith('.ts') && !name.endsWith('.d.ts') && !ENTRY_POINTS.test(name))
  .map((name) => path.join(root, 'lib', name.replace(/\.ts$/, '.js')));

/**
 * A scenario that requires each file in `data`, and returns a line such as `a.js changed fs.readFileSync` for every
 * change. One process serves for all files: a side effect shows up whenever its file first runs.
 */
function findSideEffects({ data: files, fs }) {
  const Module = require('node:module');
  const watched = {
    Module,
    'Module.prototype': Module.prototype,
    'Module._extensions': Module._extensions,
    fs,
    'fs.promises': fs.promises,
    timers: require('node:timers'),
    EventEmitter: require('node:events'),
    'EventEmitter.prototype': require('node:events').prototype,
    'net.Server.prototype': require('node:net').Server.prototype,
    Error,
    globalThis,
  };
  const snapshot = () => {
    const values = new Map();
    for (const [name, object] of Object.entries(watched)) {
      for (const key of Reflect.ownKeys(object)) {
        const { get, value } = Object.getOwnPropertyDescriptor(object, key);
        values.set(`${name}.${String(key)}`, get ?? value);
      }
    }
    for (const event of process.eventNames()) values.set(`process.on(${String(event)})`, process.listenerCount(event));
    return values.set('the active resources', process.getActiveResourcesInfo().join());
  };

  // Get Node's own side effects out of the way: node:repl patches EventEmitter on some versions, the standard streams
  // open on first use, and lazy getters replace themselves when read. Reading localStorage would print a warning.
  require('node:repl');
  [process.stdout, process.stderr, { ...fs }];
  for (const name of Object.getOwnPropertyNames(globalThis)) if (!name.endsWith('Storage')) globalThis[name];

  return files.flatMap((file) => {
    const before = snapshot();
    require(file);
    const after = snapshot();
    return [...new Set([...before.keys(), ...after.keys()])]
      .filter((key) => !Object.is(before.get(key), after.get(key)))
      .map((key) => `${file} changed ${key}`);
  });
}

describe('importing a file of lib/ that is not an entry point', () => {
  it('leaves the loader, fs, timers, emitters and globals alone, unlike a file that is made not to', () => {
    const files = { 'a.js': 'require("module")._load = require("module")._load.bind(); globalThis.leak = 1' };
    expect(builtFiles).to.have.length.above(100);
    expect(scenario(files, findSideEffects, { data: [...builtFiles, './a.js'] }).value).to.eql([
      './a.js changed Module._load',
      './a.js changed globalThis.leak',
    ]);
  });
});
