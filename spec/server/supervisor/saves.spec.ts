import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { expect } from 'chai';
import { bin, has } from '../../support/project';
import { app, eventually, freePort, serving, stopServers } from '../../support/server';

const word = (text) => `module.exports = '${text}';`;
const site = (files = {}) =>
  app({
    'package.json': '{}',
    'lib/deep/word.js': word('one'),
    'server.js': `const word = require('./lib/deep/word');
      console.log('started with', word);
      ${serving(`(req, res) => res.end(req.url === '/late' ? require('./late/word') : word)`)}`,
    ...files,
  });

describe('restarting at the save', () => {
  afterEach(stopServers);

  it('restarts and shows an error with no request', async () => {
    const made = site({ 'late/word.js': word('late') });
    const server = await made.serve();
    made.write('lib/deep/word.js', word('two'));
    await server.said('started with two');
    made.write('lib/deep/word.js', 'module.exports = (;');
    await server.said('SyntaxError');
    made.write('lib/deep/word.js.tmp', word('three'));
    fs.renameSync(made.file('lib/deep/word.js.tmp'), made.file('lib/deep/word.js'));
    await server.said('started with three');

    expect(await server.get('/late')).to.equal('late');
    made.write('late/word.js', word('later'));
    await server.said('late/word.js changed');
    made.write('package.json', '{ "name": "new" }');
    await server.said('package.json changed; restarted');
  });

  it('waits for a request with --lazy', async () => {
    const made = site();
    const [lazy, eager] = await Promise.all([made.serve(['--lazy', 'server.js']), made.serve()]);
    // The connection that found the port open triggers a check too, so wait until the app has accepted it.
    expect(await lazy.get()).to.equal('one');
    for (const text of ['two', 'three', 'four']) {
      made.write('lib/deep/word.js', word(text));
      await eager.said(`started with ${text}`);
    }
    expect(await lazy.get()).to.equal('four');
    await lazy.said('started with four');
    expect(lazy.output.stdout).to.equal('started with one\nstarted with four\n');
  });

  it('restarts for a file in a folder that was replaced, and through a link', async () => {
    const made = site({ 'elsewhere/word.js': word('linked') });
    const server = await made.serve();
    fs.renameSync(made.file('lib'), made.file('old'));
    made.write('lib/deep/word.js', word('two'));
    await server.said('started with two');
    fs.rmSync(made.file('lib/deep'), { recursive: true });
    fs.symlinkSync(made.file('elsewhere'), made.file('lib/deep'), 'junction');
    await server.said('started with linked');
    made.write('elsewhere/word.js', word('three'));
    await server.said('started with three');
  });

  it('gives each new process the terminal in its normal mode, although the last one had made it raw', async function () {
    if (!has('script', ['--version'], 'util-linux')) this.skip();
    const made = site({
      'server.js': `const mode = require("child_process").execSync("stty -a", { stdio: ["inherit"] });
        process.stdin.setRawMode(true).resume();
        ${serving('')} console.log(require("./lib/deep/word"), /-isig/.test(mode) ? "raw" : "normal");`,
    });
    const env = { ...process.env, PORT: String(await freePort()), NODE: process.execPath, BIN: bin };
    const command = 'echo pid $$; exec "$NODE" "$BIN" run server.js';
    const terminal = spawn('script', ['-qec', command, '/dev/null'], { cwd: made.dir, env });
    let output = '';
    terminal.stdout.on('data', (text) => (output += text));
    try {
      for (const text of ['one', 'two', 'three', 'four']) {
        made.write('lib/deep/word.js', word(text));
        expect((await eventually(() => new RegExp(`${text} (raw|normal)`).exec(output)))[1]).to.equal('normal');
      }
    } finally {
      process.kill(Number(/pid (\d+)/.exec(output)[1]));
      await once(terminal, 'exit');
    }
  });

  it('clears a terminal before each restart with --clear, and leaves a pipe alone', async function () {
    if (!has('script', ['--version'], 'util-linux')) this.skip();
    const made = site();
    const piped = await made.serve(['--clear', 'server.js']);
    const env = { ...process.env, PORT: String(await freePort()), NODE: process.execPath, BIN: bin };
    const command = 'exec "$NODE" "$BIN" run --clear server.js';
    const terminal = spawn('script', ['-qec', command, '/dev/null'], { cwd: made.dir, env });
    let output = '';
    terminal.stdout.on('data', (text) => (output += text));
    const screens = () => output.split('\x1b[2J\x1b[3J\x1b[H');
    const shows = (pattern) =>
      eventually(
        () => pattern.test(screens().at(-1)),
        () => `${pattern} in ${output}`,
      );
    try {
      await shows(/started with one/);
      made.write('lib/deep/word.js', word('two'));
      await shows(/^started with two\s+relmod: lib\/deep\/word.js changed/);
      made.write('package.json', '{ "name": "new" }');
      await shows(/^started with two\s+relmod: package.json changed/);
      expect(screens()).to.have.length(3);
    } finally {
      terminal.stdin.write('\x03');
      await once(terminal, 'exit');
    }
    await piped.said('restarted');
    expect(piped.output.stdout + piped.output.stderr).not.to.include('\x1b');
  });
});
