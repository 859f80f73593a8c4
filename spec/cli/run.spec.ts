import { expect } from 'chai';
import fs from 'node:fs';
import { isAlive } from '../support/processes';
import { bin, root } from '../support/project';
import { accepts, app, eventually, serving, stopServers } from '../support/server';

const word = (text) => `module.exports = "${text}";`;
const server = `const word = require("./word"); ${serving('(req, res) => res.end(req.url === "/pid" ? String(process.pid) : word)')}`;
const site = (first = '', files = {}) => app({ 'server.js': first + server, 'word.js': word('one'), ...files });

describe('relmod run', () => {
  afterEach(stopServers);

  describe('runs the entry as node would', () => {
    it('with its arguments, flags, input and exit code', () => {
      const made = app({
        'pre.js': 'globalThis.pre = true;',
        'main.js': `let input = ""; process.stdin.on("data", (text) => (input += text)).on("end", () => {
          const ours = Object.keys(process.env).filter((name) => /RELMOD|CHANNEL/.test(name));
          console.log(JSON.stringify([process.argv, process.execArgv, require.main === module, module.id, module.parent, typeof process.send, process.connected, pre, input, ours]));
          process.exit(3);
        });`,
      });
      const args = ['-r', './pre.js', '--no-deprecation', 'main', '--watch', 'a b', '--help'];
      const plain = made.node(args, { input: 'one\ntwo\n' });
      expect(plain.status).to.equal(3);
      expect(made.node([bin, 'run', ...args], { input: 'one\ntwo\n' })).to.eql(plain);
    });

    it('with the debugger in the app, not in the command, and each signal given once', async () => {
      const running = await site(
        `console.log("debugger", require("inspector").url());
        let n = 0; process.on("SIGHUP", () => console.log("hup", ++n)).on("SIGTERM", () => process.exit(40 + n));`,
      ).serve(['--inspect=127.0.0.1:0', 'server.js']);
      await running.said('debugger ws://127.0.0.1');
      running.child.kill('SIGHUP');
      await running.said('hup');
      running.child.kill('SIGTERM');
      expect((await running.exited).status).to.equal(41);
    });
  });

  it('refuses a bad command line with one line and an exit code', () => {
    const made = app();
    expect(made.node([bin, 'run', 'nope.js'])).to.eql({
      status: 1,
      stdout: '',
      stderr: "relmod: Cannot find the entry 'nope.js'. Give the file that you would give to node.\n",
    });
    expect(made.node([bin, 'run', '--wach', 'a.js'])).to.eql({
      status: 2,
      stdout: '',
      stderr: "relmod: Unknown flag '--wach'. See: relmod run --help\n",
    });
  });

  for (const signal of ['SIGINT', 'SIGKILL'] as const) {
    it(`leaves nothing running after ${signal}`, async () => {
      const running = await site(
        'console.log(require("child_process").spawn(process.execPath, ["-e", "process.on(`SIGINT`, () => {}); console.log(`ready`); setInterval(() => {}, 1000)"], { stdio: "inherit" }).pid + "");',
      ).serve();
      await running.said('ready');
      const pids = [await running.get('/pid'), parseInt(running.output.stdout)];
      running.child.kill(signal);
      expect((await running.exited).signal).to.equal(signal);
      await eventually(() => !pids.some(isAlive));
      expect(await accepts(running.port)).to.equal(false);
    });
  }

  it('waits for the next save after a crash, at the start or later, and restarts on rs', async () => {
    const made = site('process.stdin.on("data", () => { throw new Error("boom"); });', { 'word.js': '(' });
    const running = await made.command(['server.js']);
    await running.said('SyntaxError');
    made.write('word.js', word('two'));
    await running.listening();
    expect(await running.get()).to.equal('two');
    const pid = await running.get('/pid');
    running.child.stdin.write('rs\n');
    await running.said('rs was typed; restarted');
    expect(await running.get('/pid'))
      .to.match(/^\d+$/)
      .and.not.equal(pid);
    running.child.stdin.write('crash\n');
    await running.said('the app crashed (exit code 1); waiting for the next save', 2);
    made.write('word.js', word('three'));
    await running.listening();
    expect(await running.get()).to.equal('three');
  });

  it('serves the edits to an ES module entry, broken ones too', async () => {
    const made = app({
      'server.mjs':
        'import http from "node:http"; import word from "./word.mjs"; http.createServer((req, res) => res.end(word)).listen(process.env.PORT, "127.0.0.1");',
      'word.mjs': 'export default "one";',
    });
    const running = await made.serve(['server.mjs']);
    made.write('word.mjs', 'export { default } from "./new.mjs";');
    expect((await running.ask()).status).to.equal(500);
    made.write('new.mjs', 'export default "two";');
    expect(await running.get()).to.equal('two');
  });

  it('obeys --include, --ignore and --quiet', async () => {
    const made = app({
      'server.js': `const text = require("dep") + require("./word"); ${serving('(req, res) => res.end(text)')}`,
      'word.js': word('one'),
      'node_modules/dep/index.js': word('one'),
    });
    const running = await made.serve(['--include', 'node_modules/dep', '--ignore=word.js', '--quiet', 'server.js']);
    made.write('word.js', word('two'));
    expect(await running.get()).to.equal('oneone');
    made.write('node_modules/dep/index.js', word('two'));
    expect(await running.get()).to.equal('twotwo');
    await stopServers();
    expect(running.output.stderr).to.equal('');
  });

  it('with --watch, restarts a running program at the save, survives a broken edit, and runs a finished one again', async () => {
    const made = app({ 'main.js': 'console.log("one"); setInterval(() => {}, 1000);', 'word.txt': 'two' });
    const running = await made.command(['--watch', 'main.js']);
    await running.said('one');
    made.write('main.js', '(');
    await running.said('SyntaxError');
    made.write('main.js', 'console.log(require("fs").readFileSync("word.txt", "utf8"));');
    await running.said('two');
    await running.said('the app has finished');
    made.write('word.txt', 'three');
    await running.said('three');
  });
});

describe('relmod/register', () => {
  afterEach(stopServers);

  it('reloads in place, and says what needs a restart', async () => {
    const made = site('require("./db");', { 'db.js': 'module.relmod.pin();' });
    const running = await made.start(['-r', 'relmod/register', 'server.js']);
    made.write('word.js', 'throw new Error("not yet")');
    expect(await running.get()).to.include('not yet');
    made.write('word.js', word('two'));
    made.write('db.js', '');
    expect([await running.get(), await running.get('/pid')]).to.eql(['two', String(running.child.pid)]);
    await running.said('db.js is pinned, but it changed. Restart to apply the change.');
  });

  it('only tracks a process that never listens', () => {
    const made = app({
      'main.js':
        'require("./a"); require("fs").writeFileSync("a.js", "//"); console.log(require("relmod").revdeps("./a").length + ""); process.exitCode = 4;',
      'a.js': '',
    });
    expect(made.node(['-r', 'relmod/register', 'main.js'])).to.eql({ status: 4, stdout: '1\n', stderr: '' });
  });

  it('uses the engine of a copy that loaded first', async () => {
    const made = site();
    for (const name of ['lib', 'package.json'])
      fs.cpSync(`${root}/${name}`, made.file(`node_modules/copy/${name}`), { recursive: true });
    const running = await made.start(['-r', 'copy', '-r', 'relmod/register', 'server.js']);
    made.write('word.js', word('two'));
    expect(await running.get()).to.equal('two');
  });
});
