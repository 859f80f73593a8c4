/** What `effects/children/` relies on. */
import { expect } from 'chai';
import { project } from './support/project';

const output = (source) => {
  const { stdout, stderr } = project({ 'main.js': source, 'child.js': '' }).node(['main.js']);
  expect(stderr).to.equal('');
  return JSON.parse(stdout);
};

describe("Node's child processes and workers", () => {
  it('pass through ChildProcess.prototype.spawn, with the program as the first of args', () => {
    const calls =
      output(`const cp = require("child_process"); const { spawn } = cp.ChildProcess.prototype; const calls = [];
      cp.ChildProcess.prototype.spawn = function (options) {
        const { file, args, envPairs } = options;
        calls.push([file === process.execPath, args[0] === file, args.slice(1), envPairs.includes("A=1")]);
        return spawn.call(this, options);
      };
      process.env.A = 1;
      cp.fork("child.js"); cp.spawn(process.execPath, ["child.js"]); cp.execFile(process.execPath, ["child.js"]);
      console.log(JSON.stringify(calls));`);
    expect(calls).to.eql(Array(3).fill([true, true, ['child.js'], true]));
  });

  it('name the flags that a worker refuses, separated by commas', () => {
    const [code, message] = output(`try {
        new (require("worker_threads").Worker)("./child.js", { execArgv: ["--expose-gc", "--no-warnings", "--max-old-space-size=99"] });
      } catch (error) { console.log(JSON.stringify([error.code, error.message])); }`);
    expect(code).to.equal('ERR_WORKER_INVALID_EXEC_ARGV');
    expect(message).to.match(/: --expose-gc, --max-old-space-size=99$/);
  });

  it('load each CommonJS file through Module.prototype.load', () => {
    const files = output(`const { prototype } = require("module"); const { load } = prototype; const files = [];
      prototype.load = function (file) { files.push(file === require.resolve("./child")); return load.call(this, file); };
      require("./child"); console.log(JSON.stringify(files));`);
    expect(files).to.eql([true]);
  });
});
