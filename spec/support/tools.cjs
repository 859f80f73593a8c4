/** The helpers that a scenario receives as its argument. This file runs in the scenario's process. */
const fs = require('node:fs');
const Module = require('node:module');
const path = require('node:path');
const { expect } = require('chai');
if (process.platform === 'win32') require('./windows/wine.cjs');

const dir = process.cwd();
const file = (name) => path.join(dir, name);
/** Makes a path relative to the project: `/tmp/x/a.js` becomes `a.js`. */
const short = (full) => path.relative(dir, full).split(path.sep).join('/');

function write(name, content) {
  fs.mkdirSync(path.dirname(file(name)), { recursive: true });
  fs.writeFileSync(file(name), content);
}

/** Lists the project's CommonJS modules that ran during `action`, in order and without `.js`. Does not use relmod. */
function runsDuring(action) {
  const runs = [];
  const { load } = Module.prototype;
  Module.prototype.load = function (filename) {
    if (filename.startsWith(dir)) runs.push(short(filename).replace(/\.js$/, ''));
    return load.call(this, filename);
  };
  try {
    action();
  } finally {
    Module.prototype.load = load;
  }
  return runs;
}

function thrownBy(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
  throw new Error(`Expected a throw from ${action}`);
}

/** Runs `scenario` and saves its value for the spec. A missing result file means that the scenario never finished. */
exports.play = async (main, data, scenario) => {
  const result = fs.openSync(file('node_modules/.result.part'), 'w');
  const unsubscribes = [];
  const tools = {
    fs,
    path,
    dir,
    data,
    expect,
    file,
    short,
    write,
    runsDuring,
    thrownBy,
    remove: (name) => fs.rmSync(file(name), { recursive: true }),
    symlink(target, name) {
      fs.rmSync(file(name), { force: true });
      fs.symlinkSync(target, file(name));
    },
    /** Loads relmod on first use, so that a scenario can require other modules before relmod. */
    get relmod() {
      return main.require('relmod');
    },
    /** Returns an array that collects the payload of each later `name` event. */
    events(name) {
      const seen = [];
      unsubscribes.push(tools.relmod.on(name, (event) => seen.push(event)));
      return seen;
    },
    /** Runs `action` as a user other than root, because root ignores file permissions. */
    unprivileged(action) {
      if (process.geteuid() !== 0) return action();
      fs.chmodSync(dir, 0o755);
      process.seteuid(65534);
      try {
        return action();
      } finally {
        process.seteuid(0);
      }
    },
  };
  try {
    fs.writeSync(result, JSON.stringify({ value: await scenario(tools) }));
    for (const unsubscribe of unsubscribes) unsubscribe();
    fs.renameSync(file('node_modules/.result.part'), file('node_modules/.result'));
  } catch (error) {
    console.error(error);
    process.exit(1);
  }
};
