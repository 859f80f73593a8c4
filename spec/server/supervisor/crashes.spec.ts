import { expect } from 'chai';
import fs from 'node:fs';
import { app, serving, stopServers } from '../../support/server';
import { limited, word } from '../support';

const server = `const word = require("./word"); const server = ${serving(`(req, res) => {
  if (req.url === "/throw") throw new Error("boom");
  if (req.url === "/reject") return Promise.reject(new Error("boom"));
  if (req.url === "/kill") process.kill(process.pid, "SIGKILL");
  if (req.url === "/exit") process.exit(7);
  res.end(word);
}`)}`;
const site = (first = '', files = {}) => app({ 'server.js': first + server, 'word.js': word('one'), ...files });

describe('a crash under relmod run', () => {
  afterEach(stopServers);

  for (const [what, first, path] of [
    ['an uncaught error', '', '/throw'],
    ['an exit on unhandledRejection', 'process.on("unhandledRejection", () => process.exit(1));', '/reject'],
    ['an exit with code 0 on uncaughtException', 'process.on("uncaughtException", () => process.exit());', '/throw'],
    [
      'a handler that closes the server and exits later',
      'process.on("uncaughtException", () => { server.close(); setTimeout(() => process.exit(1), 5); });',
      '/throw',
    ],
  ]) {
    it(`gives the error page until the next save, after ${what}`, async () => {
      const made = site(first);
      const running = await made.serve();
      if (first.includes('server.close')) await running.ask(path).catch(() => {});
      else expect(await running.get(path)).to.include('Error: boom');
      const { status, body } = await running.ask();
      expect([status, body.split('\n').slice(0, 2)]).to.eql([
        500,
        ['Error: boom', `in server.js:${path === '/throw' ? 2 : 3}`],
      ]);
      made.write('word.js', word('two'));
      expect(await running.get()).to.equal('two');
    });
  }

  it('keeps the port open after a fatal signal, and starts again on rs', async () => {
    const running = await site().serve();
    await running.get();
    await running.ask('/kill').catch(() => {});
    expect(await running.get()).to.include('The app ended (SIGKILL)');
    running.child.stdin.write('rs\n');
    await running.said('rs was typed; restarted');
    expect(await running.get()).to.equal('one');
  });

  it('is not what any other exit is, even after an error that the app survived', async () => {
    const running = await site('process.on("unhandledRejection", () => console.log("survived"));').serve();
    running.ask('/reject').catch(() => {});
    await running.said('survived');
    await running.ask('/exit').catch(() => {});
    expect((await running.exited).status).to.equal(7);
  });

  it('is not needed for a save to restart an app that gave up before it listened', async () => {
    const made = site(
      'if (require("./word") === "down") return console.log("no database"), setInterval(() => {}, 1000);',
    );
    const running = await made.serve(['--lazy', 'server.js'], limited({ slowStart: 200 }));
    made.write('word.js', word('down'));
    made.write('.env', 'A=1');
    const waiting = running.get();
    await running.said('no database');
    await running.said('but the app has not listened after 0.2 s');
    made.write('word.js', word('two'));
    expect(await waiting).to.equal('two');
  });

  it('runs a broken start once for each save, and is ended by fixing a template that the app had read', async () => {
    const made = site('console.log("start"); JSON.parse(require("fs").readFileSync("page.tpl"));', { 'page.tpl': '1' });
    const running = await made.serve();
    made.write('page.tpl', '{');
    expect([(await running.ask()).status, (await running.ask()).status]).to.eql([500, 500]);
    await running.said('page.tpl changed; the app crashed (exit code 1); waiting for the next save');
    made.write('page.tpl', '2');
    await running.said('page.tpl changed; restarted');
    expect(running.output.stdout).to.equal('start\n'.repeat(3));
  });

  it('is not repeated for a file whose mode the app has set, but is when that file is saved unchanged', async () => {
    const first = 'console.log("start"); require("fs").readFileSync("key"); require("fs").chmodSync("key", 0o600);';
    const made = site(first, { key: 'secret' });
    const running = await made.serve();
    made.write('word.js', '(');
    expect([(await running.ask()).status, (await running.ask()).status]).to.eql([500, 500]);
    made.write('key', 'secret');
    await running.said('key changed; the app crashed');
    expect((await running.ask()).status).to.equal(500);
    expect(running.output.stdout).to.equal('start\n'.repeat(3));
  });

  it('ends when a file that the app had found is deleted, and when a folder that it had listed gets a file', async () => {
    const made = site(
      `const fs = require("fs");
      if (fs.existsSync("app.lock")) throw new Error("locked");
      if (fs.readdirSync("schema").length < 2) throw new Error("incomplete");`,
      { 'schema/a.txt': '', 'schema/b.txt': '' },
    );
    const running = await made.serve();
    for (const [name, spoil, mend] of [
      ['app.lock', (file) => fs.writeFileSync(file, ''), fs.rmSync],
      ['schema/b.txt', fs.rmSync, (file) => fs.writeFileSync(file, '')],
    ] as const) {
      spoil(made.file(name));
      expect((await running.ask()).status).to.equal(500);
      mend(made.file(name));
      expect(await running.get()).to.equal('one');
    }
  });

  it('is not repeated for a new file in a folder that the app has not listed', async () => {
    const made = site(
      'require("fs").existsSync("."); console.log("start"); if (require("./word") === "two") throw new Error("no");',
    );
    const running = await made.serve();
    made.write('word.js', word('two'));
    await running.ask();
    made.write('other.log', '');
    expect([(await running.ask()).status, running.output.stdout]).to.eql([500, 'start\nstart\n']);
  });

  it('ends when a file that the app had looked for is created', async () => {
    const made = site('if (!require("fs").existsSync("app.yml")) throw new Error("no settings");');
    const running = await made.command(['server.js']);
    await running.said('waiting for the next save');
    made.write('app.yml', '');
    await running.listening();
    expect(await running.get()).to.equal('one');
  });

  it('ends when a missing package is installed, at the first start or a later one', async () => {
    const made = site('require("first");');
    const running = await made.command(['--lazy', 'server.js']);
    await running.said('waiting for the next save');
    made.write('node_modules/first/index.js', '');
    await running.listening();
    made.write('word.js', 'module.exports = require("@scope/second");');
    made.write('.env', 'A=1');
    expect(await running.get()).to.include("Cannot find module '@scope/second'");
    made.write('node_modules/@scope/second/index.js', word('two'));
    expect(await running.get()).to.equal('two');
  });

  it('ends when a broken package.json is fixed', async () => {
    const made = site('', { 'package.json': '{}' });
    const running = await made.serve();
    for (const broken of ['{ "name": ', '{ "relmod": { "nope": 1 } }']) {
      made.write('package.json', broken);
      const { status, body } = await running.ask();
      expect([status, body.includes('package.json')], body).to.eql([500, true]);
      made.write('package.json', '{}');
      expect(await running.get()).to.equal('one');
    }
  });

  it('ends when a missing --env-file is back', async () => {
    const made = site('', { 'word.js': 'module.exports = process.env.WORD;', 'my vars': 'WORD=one' });
    const running = await made.serve(['--env-file-if-exists=.env.local', '--env-file', 'my vars', 'server.js']);
    fs.rmSync(made.file('my vars'));
    expect(await running.get()).to.include('The env file my vars does not exist');
    made.write('my vars', 'WORD=two');
    expect(await running.get()).to.equal('two');
  });
});
