import { scenario } from '../support/project';

describe('the cleanup option', () => {
  it('patches and loads nothing until it is on', () => {
    scenario({}, (tools) => {
      const { on } = require('node:events').prototype;
      const now = () => [setTimeout, require('node:events').prototype.on, tools.fs.readFileSync];
      const before = now();
      const { configure } = tools.relmod;
      tools.expect(now().map((each, index) => each === before[index])).to.eql([true, true, true]);
      tools.expect(Object.keys(require.cache).filter((file) => /lib.effects./.test(file))).to.eql([]);
      configure({ cleanup: true });
      tools.expect(now().map((each, index) => each === before[index])).to.eql([false, false, false]);
      tools
        .expect([now()[1].name, typeof setTimeout[require('node:util').promisify.custom]])
        .to.eql([on.name, 'function']);
    });
  });

  it('stops everything that a replaced module started, so that the process can exit', () => {
    const files = {
      'a.js': `const fs = require("fs"), promises = require("timers/promises");
        setInterval(() => {}, 5); require("timers").setTimeout(() => {}, 1e6);
        (function again() { setTimeout(again, 1); })(); (function again() { setImmediate(again); })();
        (async () => { for (;;) await promises.setTimeout(1); })();
        (async () => { for await (const tick of promises.setInterval(1)); })();
        fs.watch("."); fs.watchFile("a.js", () => {});
        require("http").createServer().listen(0, "127.0.0.1"); require("dgram").createSocket("udp4").bind(0, "127.0.0.1");
        require("child_process").spawn(process.execPath, ["-e", "setInterval(() => {}, 1000)"]).on("exit", () => process.exit(9));
        new (require("worker_threads").Worker)("setInterval(() => {}, 1000)", { eval: true });
        require("readline").createInterface({ input: new (require("stream").PassThrough)() }).on("close", () => process.exit(8));`,
    };
    scenario(files, async ({ relmod, write, expect }) => {
      relmod.configure({ cleanup: true });
      const a = relmod.at('a');
      await new Promise((resolve) => setTimeout(resolve, 10));
      write('a.js', 'exports.v = 2');
      expect(a.v).to.equal(2);
    });
  });

  it('removes the listeners of a replaced module, but not those of packages or unchanged modules', () => {
    const files = {
      'a.js': `const kept = require("./kept"); process.on("news", () => {}); process.once("news", () => {}); process.stdout.prependListener("news", () => {});
        kept.bus.addListener("news", () => {}); kept.start(); require("dep")();`,
      'kept.js': 'exports.bus = new (require("events"))(); exports.start = () => process.on("kept", () => {});',
      'node_modules/dep.js': 'module.exports = () => process.on("dep", () => {});',
    };
    scenario(files, ({ relmod, write, expect }) => {
      relmod.configure({ cleanup: true });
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

  it("keeps an emitter's last error listener until there is another", () => {
    scenario(
      { 'a.js': 'require("./bus").on("error", () => {});', 'bus.js': 'module.exports = new (require("events"))();' },
      ({ relmod, write, expect }) => {
        relmod.configure({ cleanup: true });
        const a = relmod.at('a');
        relmod.reload(a);
        write('a.js', '');
        a.x;
        expect(require('./bus').listenerCount('error')).to.equal(1);
      },
    );
  });

  it('keeps the listeners on an emitter that was created after the module loaded', () => {
    scenario(
      { 'a.js': 'exports.open = () => new (require("events"))().on("data", () => {});' },
      ({ relmod, expect }) => {
        relmod.configure({ cleanup: true });
        const a = relmod.at('a');
        const client = a.open();
        relmod.reload(a);
        expect(client.listenerCount('data')).to.equal(1);
      },
    );
  });

  it('frees a port for the next instance', () => {
    scenario(
      { 'a.js': 'exports.server = require("net").createServer().listen(globalThis.port ?? 0, "127.0.0.1");' },
      async ({ relmod, expect }) => {
        const { once } = require('node:events');
        relmod.configure({ cleanup: true });
        const a = relmod.at('a');
        await once(a.server, 'listening');
        globalThis.port = a.server.address().port;
        await once(relmod.reload(a).server, 'listening');
        expect(a.server.address().port).to.equal(globalThis.port);
        a.server.close();
      },
    );
  });

  it('does not hold on to timers that have ended', () => {
    scenario(
      { 'a.js': 'exports.start = () => new WeakRef(setTimeout(() => {}, 1e6).close());' },
      async ({ relmod, expect }) => {
        relmod.configure({ cleanup: true });
        const timers = Array.from({ length: 500 }, relmod.at('a').start) as WeakRef<object>[];
        await new Promise(setImmediate);
        globalThis.gc();
        expect(timers.filter((timer) => timer.deref()).length).to.be.below(20);
      },
      { flags: ['--expose-gc'] },
    );
  });
});
