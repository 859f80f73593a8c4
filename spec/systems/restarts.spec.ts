/** These specs run on every system. They cover what has to be done in another way on Windows. */
import { expect } from 'chai';
import fs from 'node:fs';
import http from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import { bin } from '../support/project';
import { accepts, app, eventually, freePort, serving, stopServers } from '../support/server';

const word = (text) => `module.exports = "${text}";`;
const site = (code = '', files = {}) =>
  app({
    'server.js': `const word = require("./word"); ${code} ${serving('(req, res) => res.end(word)')}`,
    'word.js': word(0),
    ...files,
  });

describe('a restart, on every system,', () => {
  afterEach(stopServers);

  it('fails no request, while clients keep opening connections', async () => {
    const made = site();
    const server = await made.serve(['server.js']);
    const agent = new http.Agent({ keepAlive: true });
    const problems: string[] = [];
    let saved = 0;
    const ask = async (options) => {
      const oldestAllowed = saved;
      const answer = await server.get('/', options).catch((error) => error.message);
      if (!(Number(answer) >= oldestAllowed)) problems.push(`${answer} after save ${oldestAllowed}`);
    };
    const clients = Array.from({ length: 12 }, async (_, index) => {
      // The pauses differ, so that some connections arrive in the middle of a restart.
      while (saved < 4) await ask(index < 4 ? { agent } : {}).then(() => delay(Math.random() * index * 4));
    });
    while (saved < 4) {
      made.write('word.js', word(saved + 1));
      saved++;
      for (let count = 0; count < 3; count++) await ask({});
    }
    await Promise.all(clients);
    agent.destroy();
    expect(problems).to.eql([]);
    await server.said('restarted', 4);
  });

  it('follows rs from a pipe, which still carries other input to the app', async () => {
    const server = await site('process.stdin.on("data", (line) => console.log("read " + line));').serve();
    server.child.stdin.write('rs\r\n');
    await server.said('rs was typed; restarted');
    expect(await server.get()).to.equal('0');
    server.child.stdin.write('hello\n');
    await server.said('read hello');
    expect(server.output.stdout).not.to.include('read rs');
  });

  it("runs nodemon's signal handler, which may send the signal again, and then starts the app", async () => {
    const made = site(
      'process.once("SIGUSR2", () => (require("fs").writeFileSync("stopped.txt", ""), process.kill(process.pid, "SIGUSR2")));',
    );
    const server = await made.start([bin, 'nodemon', '--quiet', 'server.js'], { HOME: made.dir });
    made.write('unused.js', '');
    await eventually(() => fs.existsSync(made.file('stopped.txt')));
    expect(await server.get()).to.equal('0');
    expect(server.output.stderr).not.to.match(/Error|killed/);
  });

  for (const [what, start] of [
    ['a child', 'spawn(process.execPath, ["child.js"])'],
    ['a program that a shell has started', 'exec("node child.js && echo done")'],
  ]) {
    it(`runs the exit handlers, and ends ${what}`, async () => {
      const made = site(
        `process.on("SIGTERM", () => process.exit()).on("exit", () => console.log("exit handler", word));
        if (word === "0") require("child_process").${start};`,
        { 'child.js': 'require("net").createServer((socket) => socket.destroy()).listen(process.env.CHILD_PORT);' },
      );
      const port = await freePort();
      const server = await made.serve(['server.js'], { CHILD_PORT: String(port) });
      await eventually(() => accepts(port));
      made.write('word.js', word(1));
      expect(await server.get()).to.equal('1');
      await server.said('exit handler 0');
      await eventually(async () => !(await accepts(port)));
    });
  }

  it('holds the port after a crash, until the next save', async () => {
    const made = site('process.stdin.on("data", () => { throw new Error("crashed on purpose"); });');
    const server = await made.serve();
    await server.get();
    server.child.stdin.write('crash\n');
    await server.said('waiting for the next save');
    expect(await server.get()).to.include('crashed on purpose');
    made.write('word.js', word(1));
    expect(await server.get()).to.equal('1');
  });
});

describe('a port, on every system,', () => {
  afterEach(stopServers);

  it('is reported to the app if it is in use, and keeps the app alive unless it is unreferenced', async () => {
    const made = app({
      'main.js': `const { createServer } = require("net");
        const first = createServer((socket) => (socket.end(), first.unref(), console.log("accepted")));
        first.listen(process.env.PORT, "127.0.0.1", () =>
          createServer().listen(process.env.PORT, "127.0.0.1").on("error", (error) => console.log(error.code)));`,
    });
    const server = await made.command(['main.js']);
    await server.said('EADDRINUSE');
    await server.listening();
    expect(await server.exited).to.eql({ status: 0, signal: null });
    expect(server.output.stdout).to.equal('EADDRINUSE\naccepted\n');
  });
});
