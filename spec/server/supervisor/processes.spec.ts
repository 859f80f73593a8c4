import { expect } from 'chai';
import { isAlive, stateOf } from '../../support/processes';
import { bin } from '../../support/project';
import { accepts, app, eventually, serving, stopServers } from '../../support/server';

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
      expect(running.output.stderr).to.equal('relmod: .env changed; restarting\n');
    });
  }

  it('has no IPC channel that the app can see or close', () => {
    const made = app({
      'main.js': `process.on("message", () => {}); process.disconnect?.();
        setTimeout(() => console.log(typeof process.disconnect, typeof process.send), 20);`,
    });
    expect(made.node([bin, 'run', 'main.js'])).to.eql(made.node(['main.js']));
  });

  it('waits while the debugger has paused a reload', async () => {
    const made = app({
      'server.js': `const word = require("./word"); setTimeout(() => { ${serving('(req, res) => res.end(word)')} }, 0);`,
      'word.js': 'module.exports = "one";',
    });
    const running = await made.serve(['--lazy', 'server.js']);
    // A breakpoint blocks the thread in the same way. The limit for listening again is 3 s.
    const pause = 'Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3200);';
    made.edit('server.js', 'setTimeout', `setImmediate(() => { ${pause} }); setTimeout`);
    made.edit('server.js', '}, 0);', '}, 50);');
    expect(await running.get()).to.equal('one');
    expect(running.output.stderr).to.not.include('restarting');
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
