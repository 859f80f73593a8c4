import { expect } from 'chai';
import { isAlive, stateOf } from '../../support/processes';
import { bin } from '../../support/project';
import { accepts, app, eventually, serving, stopServers } from '../../support/server';
import { answering, limited, site, word } from '../support';

const withChild = `const { pid } = require("child_process").spawn("sleep", ["60"]); ${serving(`(req, res) => {
  if (req.url === "/loop") for (require("fs").writeSync(1, "looping");;);
  res.end(JSON.stringify([process.pid, pid]));
}`)}`;

describe("the app's processes under relmod run", () => {
  afterEach(stopServers);

  for (const [flags, signal] of [
    [[], 'SIGTERM'],
    [['--signal', 'SIGUSR2'], 'SIGUSR2'],
  ] as const) {
    it(`runs the ${signal} handlers at a restart, and starts the app only when the old process is gone`, async () => {
      const made = app({
        'server.js': `const fs = require("fs"); fs.mkdirSync("node_modules/lock");
          process.on("exit", () => fs.rmdirSync("node_modules/lock"));
          process.on("${signal}", () => server.close(() => setTimeout(() => console.log("shut down"), 100)));
          const server = ${serving('(req, res) => res.end("up")')}`,
      });
      const running = await made.serve([...flags, 'server.js']);
      made.write('.env', 'A=1');
      expect(await running.get()).to.equal('up');
      await running.said('shut down');
      await running.said('restarted');
      expect(running.output.stderr).to.match(/^relmod: \.env changed; restarted in \d+ ms\n$/);
    });
  }

  it('has no IPC channel that the app can see or close', () => {
    const made = app({
      'main.js': `process.on("message", () => {}); process.disconnect?.();
        setTimeout(() => console.log(typeof process.disconnect, typeof process.send), 20);`,
    });
    expect(made.node([bin, 'run', 'main.js'])).to.eql(made.node(['main.js']));
  });

  it('are restarted by a save if the app loops at its first start, or in a request', async () => {
    const loop = '(() => { for (require("fs").writeSync(1, "looping");;); })()';
    const made = site(answering(`req.url === "/loop" ? ${loop} : word`), { 'word.js': loop });
    const running = await made.command(['server.js'], limited({ answer: 200 }));
    await running.said('looping');
    made.write('word.js', word('two'));
    await running.listening();
    running.ask('/loop').catch(() => {});
    await running.said('looping', 2);
    const waiting = running.get();
    made.write('word.js', word('three'));
    expect(await waiting).to.equal('three');
  });

  it('are restarted if the entry only forks the real server, which first gets to shut down', async () => {
    const made = site(
      `process.on("SIGTERM", () => setTimeout(() => process.exit(console.log("flushed")), 100)); console.log("up", word); ${answering('word')}`,
      {
        'main.js': 'require("child_process").fork("server.js");',
      },
    );
    const running = await made.serve(['main.js']);
    made.write('word.js', word('two'));
    await running.said('up two');
    await running.listening();
    expect([await running.get(), running.output.stdout]).to.eql(['two', 'up one\nflushed\nup two\n']);
  });

  it('are waited for after Ctrl-C, until a second one', async () => {
    const made = site(`process.on("SIGINT", () => {}); ${answering('word')}`);
    const running = await made.serve(['server.js'], limited({ shutdown: 100, quitHint: 600 }));
    running.child.kill('SIGINT');
    await running.said('Press Ctrl-C again to kill it');
    expect(await running.get()).to.equal('one');
    running.child.kill('SIGINT');
    expect((await running.exited).signal).to.equal('SIGKILL');
  });

  describe('while the app is busy and has a child', () => {
    before(function () {
      if (process.platform !== 'linux') this.skip();
    });

    const busyApp = async () => {
      const running = await app({ 'server.js': withChild }).serve();
      const pids = JSON.parse(await running.get());
      running.ask('/loop').catch(() => {});
      await running.said('looping');
      return { running, pids };
    };

    for (const signal of ['SIGKILL', 'SIGHUP'] as const) {
      it(`ends them all at ${signal}`, async () => {
        const { running, pids } = await busyApp();
        running.child.kill(signal);
        expect((await running.exited).signal).to.equal(signal);
        await eventually(() => !pids.some(isAlive));
        expect(await accepts(running.port)).to.equal(false);
      });
    }

    it('pauses them at Ctrl-Z, resumes them, and ends them if the paused command is killed', async () => {
      const { running, pids } = await busyApp();
      const paused = () => [running.child.pid, ...pids].map((pid) => stateOf(pid) === 'T');
      running.child.kill('SIGTSTP');
      await eventually(() => paused().every(Boolean));
      running.child.kill('SIGCONT');
      await eventually(() => !paused().some(Boolean));
      running.child.kill('SIGTSTP');
      await eventually(() => paused().every(Boolean));
      running.child.kill('SIGKILL');
      await eventually(() => !pids.some(isAlive));
    });
  });
});
