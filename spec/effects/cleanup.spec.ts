import { expect } from 'chai';
import { project, scenario } from '../support/project';
import { shared } from '../support/shared-process';

describe('the cleanup option', () => {
  it('changes nothing for a program that takes no handle', () => {
    const app = project({
      'main.js': `const timers = require("timers"), { prototype } = require("events");
        for (const attempt of [1, 2]) try { require("./a"); } catch {}
        for (const attempt of [1, 2, 3]) { require("./b"); delete require.cache[require.resolve("./b")]; }
        console.log(setTimeout === timers.setTimeout, setTimeout.name, prototype.on === prototype.addListener);
        require("util").promisify(setTimeout)(1, "promisified").then(console.log);`,
      'a.js': 'setImmediate(console.log, "a"); process.on("exit", () => console.log("a exits")); throw new Error();',
      'b.js': 'setImmediate(console.log, "b"); process.on("exit", () => console.log("b exits"));',
    });
    const lines = (flags) =>
      app
        .node([...flags, 'main.js'])
        .stdout.split('\n')
        .sort();
    expect(lines(['-r', 'relmod']))
      .to.have.length(13)
      .and.eql(lines([]));
  });

  it('lets a stream that the old module is reading come to its end', async () => {
    const source = `const lines = require("readline").createInterface({ input: require("fs").createReadStream("a.csv") });
      const bytes = new Promise((resolve) => require("fs").createReadStream("a.csv").on("data", (data) => resolve(data.length)));
      exports.done = Promise.all([bytes, new Promise((resolve) => lines.on("line", resolve))]);`;
    await shared({ 'a.js': source, 'a.csv': 'one\n' }, async ({ relmod, expect }) => {
      const a = relmod.at('a');
      const { done } = a;
      relmod.reload(a);
      expect(await done).to.eql([4, 'one']);
    });
  });

  it("closes an old server's kept-alive connection once its request has been answered", async () => {
    const source = `exports.server = require("http").createServer({ keepAliveTimeout: 0 }, (req, res) => process.emit("asked", res)).listen(0, "127.0.0.1");`;
    await shared({ 'a.js': source }, async ({ relmod, expect }) => {
      const { once } = require('node:events');
      const a = relmod.at('a');
      const { server } = a;
      await once(server, 'listening');
      const socket = require('node:net').connect(server.address().port, '127.0.0.1');
      socket.write('GET / HTTP/1.1\r\nhost: a\r\n\r\n');
      const [response] = await once(process, 'asked');
      relmod.reload(a);
      response.end('old');
      expect((await socket.toArray()).join('')).to.match(/old$/);
      a.server.close();
    });
  });

  it('patches nothing if package.json turns it off', () => {
    scenario({ 'package.json': '{ "relmod": { "cleanup": false, "trackReads": false } }' }, (tools) => {
      const now = () => [setTimeout, require('node:events').prototype.on, tools.fs.readFileSync];
      const before = now();
      const { configure } = tools.relmod;
      tools.expect(now().map((each, index) => each === before[index])).to.eql([true, true, true]);
      configure({ cleanup: true });
      tools.expect(now().map((each, index) => each === before[index])).to.eql([false, false, false]);
    });
  });

  it('leaves one interval after an edit, and lets the work of a later call run to its end', async () => {
    const source = `const { once } = require("events"), promises = require("timers/promises"), bus = require("./bus");
      exports.interval = setInterval(() => {}, 1e6);
      exports.repeat = () => setInterval(() => {}, 1e6);
      exports.work = () => [
        promises.setTimeout(5, "awaited delay"),
        new Promise((resolve) => setTimeout(() => setImmediate(resolve, "two steps"), 5)),
        (async () => { for await (const tick of promises.setInterval(1, "awaited tick")) return tick; })(),
        once(bus, "done").then(String), new Promise((resolve) => bus.on("done", resolve)),
        new Promise((resolve) => require("child_process").spawn(process.execPath, ["-v"]).on("exit", resolve)),
      ];`;
    const files = { 'a.js': source, 'bus.js': 'module.exports = new (require("events"))();' };
    await shared(files, async ({ relmod, expect }) => {
      const a = relmod.at('a');
      const [intervals, work] = [[a.interval, a.repeat()], a.work()];
      relmod.reload(a);
      expect([...intervals, a.interval].map((timer) => timer._destroyed)).to.eql([true, true, false]);
      require('./bus').emit('done', 'event');
      expect(await Promise.all(work)).to.eql(['awaited delay', 'two steps', 'awaited tick', 'event', 'event', 0]);
      clearInterval(a.interval);
    });
  });

  it('stops everything that a replaced module started while it loaded, so that the process can exit', () => {
    const files = {
      'a.js': `const fs = require("fs"), promises = require("timers/promises");
        setInterval(() => {}, 5); require("timers").setTimeout(() => {}, 1e6);
        (function again() { setTimeout(again, 1); })(); (function again() { setImmediate(() => again()); })();
        promises.setTimeout(1e6);
        (async () => { for await (const tick of promises.setInterval(1)); })();
        fs.watch("."); fs.watchFile("a.js", () => {});
        require("http").createServer().listen(0, "127.0.0.1"); require("dgram").createSocket("udp4").bind(0, "127.0.0.1");
        require("child_process").spawn(process.execPath, ["-e", "setInterval(() => {}, 1000)"]).on("exit", () => process.exit(9));
        new (require("worker_threads").Worker)("setInterval(() => {}, 1000)", { eval: true });
        require("readline").createInterface({ input: new (require("stream").PassThrough)() }).on("close", () => process.exit(8));`,
    };
    scenario(files, async ({ relmod, write, expect }) => {
      const a = relmod.at('a');
      await new Promise((resolve) => setTimeout(resolve, 10));
      write('a.js', 'exports.v = 2');
      expect(a.v).to.equal(2);
    });
  });

  it('removes the listeners of a replaced module, but not those of packages or unchanged modules', async () => {
    const files = {
      'a.js': `const kept = require("./kept"); process.on("news", () => {}); process.once("news", () => {}); process.stdout.prependListener("news", () => {});
        kept.bus.addListener("news", () => {}); kept.start(); require("dep")();`,
      'kept.js': 'exports.bus = new (require("events"))(); exports.start = () => process.on("kept", () => {});',
      'node_modules/dep.js': 'module.exports = () => process.on("dep", () => {});',
    };
    await shared(files, ({ relmod, write, expect }) => {
      const a = relmod.at('a');
      const { bus } = require('./kept');
      const counts = () =>
        [process, process.stdout, bus]
          .map((emitter) => emitter.listenerCount('news'))
          .concat(process.listenerCount('kept'), process.listenerCount('dep'));
      expect(counts()).to.eql([2, 1, 1, 1, 1]);
      write('a.js', '');
      a.x;
      expect(counts()).to.eql([0, 0, 0, 1, 1]);
    });
  });

  it("keeps an emitter's last error listener until there is another", async () => {
    await shared(
      { 'a.js': 'require("./bus").on("error", () => {});', 'bus.js': 'module.exports = new (require("events"))();' },
      ({ relmod, write, expect }) => {
        const a = relmod.at('a');
        relmod.reload(a);
        write('a.js', '');
        a.x;
        expect(require('./bus').listenerCount('error')).to.equal(1);
      },
    );
  });

  it('frees a port for the next instance', async () => {
    await shared(
      { 'a.js': 'exports.server = require("net").createServer().listen(globalThis.port ?? 0, "127.0.0.1");' },
      async ({ relmod, expect }) => {
        const { once } = require('node:events');
        const a = relmod.at('a');
        await once(a.server, 'listening');
        globalThis.port = a.server.address().port;
        await once(relmod.reload(a).server, 'listening');
        expect(a.server.address().port).to.equal(globalThis.port);
        a.server.close();
      },
    );
  });

  it("closes the file of a replaced module's write stream once nothing can write to it", async () => {
    const source = 'exports.log = require("fs").createWriteStream("app.log", { flags: "a" });';
    await shared({ 'a.js': source }, async ({ relmod, fs, write }) => {
      const a = relmod.at('a');
      const [fd] = await require('node:events').once(a.log, 'open');
      write('a.js', '');
      a.log;
      const isOpen = () => new Promise((resolve) => fs.fstat(fd, (error) => resolve(!error)));
      while (await isOpen()) globalThis.gc();
    });
  });

  it('does not hold on to timers that have ended', async () => {
    await shared(
      { 'a.js': 'exports.start = () => new WeakRef(setInterval(() => {}, 1e6).close());' },
      async ({ relmod, expect }) => {
        const timers = Array.from({ length: 500 }, relmod.at('a').start) as WeakRef<object>[];
        await new Promise(setImmediate);
        globalThis.gc();
        expect(timers.filter((timer) => timer.deref()).length).to.be.below(20);
      },
    );
  });
});
