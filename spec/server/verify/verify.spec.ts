import { expect } from 'chai';
import http from 'node:http';
import net from 'node:net';
import { once } from 'node:events';
import { io } from 'socket.io-client';
import { app, eventually, serving, stopServers } from '../../support/server';

const word = (text) => `module.exports = "${text}";`;
/** An app whose entry runs `setup`. `/pid` gives its process id, and any other path the value of `answer`. */
const site = (setup, { answer = 'word', files = {}, links = [] } = {}) =>
  app(
    {
      'server.js': `const word = require("./word"); ${setup};
        ${serving(`async (req, res) => res.end(String(req.url === "/pid" ? process.pid : ${answer}))`)}`,
      'word.js': word('v0'),
      ...files,
    },
    links,
  );

/** A TCP server that stands for a database, and counts its open connections. */
async function database() {
  const sockets = new Set<net.Socket>();
  const server = net.createServer((socket) => {
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)));
    socket.pipe(socket);
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return { sockets, env: { DB_PORT: String((server.address() as net.AddressInfo).port) } };
}
const connect = 'require("net").connect(process.env.DB_PORT, "127.0.0.1")';

describe('verifying a reload under relmod run', () => {
  afterEach(stopServers);

  describe('finds old code that can still run:', () => {
    it('a node-cron job, and starts the app only once for later edits', async () => {
      const made = site(
        'console.log("start", word); const cron = require("node-cron"); cron.schedule("* * * * * *", () => word)',
        {
          answer: 'word + " " + cron.getTasks().size',
          links: ['node-cron'],
        },
      );
      const server = await made.serve();
      for (let edit = 1; edit <= 5; edit++) {
        made.write('word.js', word(`v${edit}`));
        expect(await server.get()).to.equal(`v${edit} 1`);
      }
      await server.said('as at an earlier save', 4);
      expect(server.output.stderr.match(/word.js changed, and the old server.js .*, as at an earlier/g)).to.have.length(
        4,
      );
      await server.said('start v5');
      expect(server.output.stderr).to.match(
        /^relmod: word.js changed, and the old server.js .* node-cron; restarting$/m,
      );
      expect(server.output.stdout.match(/v\d/g).join(' ')).to.equal('v0 v1 v1 v2 v3 v4 v5');
    });

    it('a job that is then deleted, after which edits stay in place', async () => {
      const job = 'cron.schedule("* * * * * *", () => word)';
      const made = site(`const cron = require("node-cron"); ${job}`, { links: ['node-cron'] });
      const server = await made.serve();
      made.write('word.js', word('v1'));
      await server.get();
      made.edit('server.js', job, '');
      const pid = await server.get('/pid');
      made.write('word.js', word('v2'));
      expect([await server.get(), await server.get('/pid')]).to.eql(['v2', pid]);
    });

    it('a queue that takes only one consumer, and starts the app only once for later edits', async () => {
      const { sockets, env } = await database();
      const files = {
        'node_modules/queue.js': `module.exports = () => { ${connect}; let consumer;
          return { process(handler) { if (consumer) throw new Error("twice"); consumer = handler; } }; };`,
        'queue.js': 'module.exports = require("queue")();',
      };
      const made = site('require("./queue").process(() => word)', { files });
      const server = await made.serve(undefined, env);
      for (const version of ['v1', 'v2']) {
        made.write('word.js', word(version));
        expect(await server.get()).to.equal(version);
      }
      await server.said('as at an earlier save');
      await eventually(() => sockets.size === 1);
    });

    it('a job in a module that is no longer required', async () => {
      const made = site('const cron = require("node-cron"); require("./job")', {
        answer: 'cron.getTasks().size',
        files: { 'job.js': 'require("node-cron").schedule("* * * * * *", () => {});' },
        links: ['node-cron'],
      });
      const server = await made.serve();
      const pid = await server.get('/pid');
      made.write('word.js', word('v1'));
      expect([await server.get(), await server.get('/pid')]).to.eql(['1', pid]);
      made.edit('server.js', 'require("./job")', '');
      expect(await server.get()).to.equal('0');
    });

    it('a job that was started by a broken edit', async () => {
      const made = site('const cron = require("node-cron"); require("./job")', {
        answer: 'cron.getTasks().size',
        files: { 'job.js': '' },
        links: ['node-cron'],
      });
      const server = await made.serve();
      made.write('job.js', 'require("node-cron").schedule("* * * * * *", () => {}); typo;');
      expect((await server.ask()).status).to.equal(500);
      made.edit('job.js', 'typo;', '');
      expect(await server.get()).to.equal('1');
    });

    it('a Passport strategy whose line was deleted, but not one that was replaced', async () => {
      const use = 'passport.use("door", new (require("passport-local"))((name, key, done) => done(null, { name })));';
      const made = app(
        {
          'server.js': `const passport = require("passport"); const app = require("express")(); require("./auth");
            app.get("/pid", (req, res) => res.json(process.pid));
            app.get("/", passport.authenticate("door", { session: false }), (req, res) => res.send(req.user.name));
            app.use((error, req, res, next) => res.send(error.message)).listen(process.env.PORT, "127.0.0.1");`,
          'auth.js': `const passport = require("passport"); ${use}`,
        },
        ['express', 'passport', 'passport-local'],
      );
      const server = await made.serve();
      const logIn = () => server.get('/?username=ada&password=x');
      const pid = await server.get('/pid');
      made.edit('auth.js', '{ name }', '{ name: name + "!" }');
      expect([await logIn(), await server.get('/pid')]).to.eql(['ada!', pid]);
      made.write('auth.js', '');
      expect(await logIn()).to.equal('Unknown authentication strategy "door"');
      await server.said('auth.js changed, and the old auth.js is still in use by passport; restarting');
    });

    it("a handler in an unchanged module's private array", async () => {
      const made = site('const hooks = require("./hooks"); require("./a")', {
        answer: 'hooks.run()',
        files: {
          'hooks.js':
            'const all = []; exports.add = (hook) => all.push(hook); exports.run = () => all.map((hook) => hook());',
          'a.js': 'exports = module.exports = () => "one"; require("./hooks").add(exports); return;',
        },
      });
      const server = await made.serve();
      made.edit('a.js', 'one', 'two');
      expect(await server.get()).to.equal('two');
    });

    it('a wrapper around console.log', async () => {
      const made = site('const { log } = console; console.log = (text) => log("> " + text)', {
        answer: 'console.log(word)',
      });
      const server = await made.serve();
      for (let edit = 1; edit <= 3; edit++) {
        made.write('word.js', word(`v${edit}`));
        await server.get();
      }
      await server.said('v3');
      expect(server.output.stdout).to.equal('> v1\n> v2\n> v3\n');
    });

    it('the exports of a JSON file that a package has kept', async () => {
      const made = site('const words = require("once")(require("./en.json"))', {
        answer: 'words.hello',
        files: {
          'en.json': '{ "hello": "one" }',
          'node_modules/once.js': 'let first; module.exports = (value) => (first ??= value);',
        },
      });
      const server = await made.serve();
      made.edit('en.json', 'one', 'two');
      expect(await server.get()).to.equal('two');
    });

    it('code that a request was using, when that request ends', async () => {
      const made = site('require("keep").push(() => word)', {
        answer: 'req.method === "POST" ? (console.log("slow"), await req.toArray(), word) : word',
        files: { 'node_modules/keep.js': 'const all = []; exports.push = (item) => all.push(item);' },
      });
      const server = await made.serve();
      const slow = http.request({ host: '127.0.0.1', port: server.port, method: 'POST', agent: false });
      slow.write('…');
      await server.said('slow');
      made.write('word.js', word('v1'));
      expect(await server.get()).to.equal('v1');
      const [response] = await once(slow.end(), 'response');
      expect((await response.toArray()).join('')).to.equal('v0');
      await server.said('the old server.js is still in use; restarting');
    });
  });

  describe('finds things that run twice:', () => {
    for (const [when, source] of [
      ['at once', `exports.connect = () => { ${connect}; };`],
      ['after the app has listened', `exports.connect = () => { setTimeout(() => ${connect}, 150); };`],
    ]) {
      it(`a connection that a package opens ${when}`, async () => {
        const db = await database();
        const made = site('require("db").connect()', { files: { 'node_modules/db.js': source } });
        const server = await made.serve(['server.js'], db.env);
        for (let edit = 1; edit <= 4; edit++) {
          await eventually(() => db.sockets.size === 1);
          const [old] = db.sockets;
          made.write('word.js', word(`v${edit}`));
          expect(await server.get()).to.equal(`v${edit}`);
          await eventually(() => !db.sockets.has(old));
        }
        await server.said(
          `the old server.js left a connection (127.0.0.1:${db.env.DB_PORT}) open, through db; restarting`,
        );
      });
    }

    it('a connection that a new pool opens at its first request', async () => {
      const db = await database();
      const made = site('const query = require("db")()', {
        answer: 'await query(word)',
        files: {
          'node_modules/db.js': `module.exports = (socket) => async (text) => {
            (socket ??= ${connect}).write(text);
            return (await require("events").once(socket, "data"))[0];
          };`,
        },
      });
      const server = await made.serve(['server.js'], db.env);
      expect(await server.get()).to.equal('v0');
      made.write('word.js', word('v1'));
      expect(await server.get()).to.equal('v1');
      await server.said('left a connection');
    });

    for (const [what, start] of [
      ['timer', 'setInterval(() => {}, 1000)'],
      ['timer', '(function poll() { setTimeout(poll, 20); })()'],
      ['listener', 'process.on("exit", () => {})'],
      [
        'listener',
        '(exports.log ??= new (require("stream").PassThrough)()).pipe(new (require("stream").PassThrough)())',
      ],
      ['worker thread', 'new (require("worker_threads").Worker)("setInterval(() => {}, 1000)", { eval: true })'],
      ['child process', 'require("child_process").spawn(process.execPath, ["-e", "setInterval(() => {}, 1000)"])'],
    ]) {
      it(`a package's ${what}: ${start.slice(0, 30)}`, async () => {
        const made = site('require("job").start()', {
          files: { 'node_modules/job.js': `exports.start = () => { ${start}; };` },
        });
        const server = await made.serve();
        made.write('word.js', word('v1'));
        expect(await server.get()).to.equal('v1');
        await server.said(`the old server.js left a ${what}`);
      });
    }

    it('a connection whose line was deleted', async () => {
      const db = await database();
      const made = site('const db = require("db"); const client = db.connect()', {
        files: { 'node_modules/db.js': `exports.connect = () => ${connect};` },
      });
      const server = await made.serve(['server.js'], db.env);
      await eventually(() => db.sockets.size === 1);
      made.edit('server.js', 'const client = db.connect()', '');
      expect(await server.get()).to.equal('v0');
      await eventually(() => db.sockets.size === 0);
    });

    it('but keeps the process if the package reuses its connection', async () => {
      const db = await database();
      const made = site('require("db").connect()', {
        files: { 'node_modules/db.js': `let socket; exports.connect = () => { socket ??= ${connect}; };` },
      });
      const server = await made.serve(['server.js'], db.env);
      const pid = await server.get('/pid');
      for (let edit = 1; edit <= 3; edit++) {
        made.write('word.js', word(`v${edit}`));
        expect([await server.get(), await server.get('/pid')]).to.eql([`v${edit}`, pid]);
      }
      expect(db.sockets.size).to.equal(1);
    });
  });

  for (const [where, file] of [
    ['a package', 'node_modules/client.js'],
    ['an unchanged module', 'client.js'],
  ]) {
    it(`serves new options for ${where} that only takes the first ones`, async () => {
      const setup = `const client = require("${file === 'client.js' ? './' : ''}client");
        async function main() { await client.init({\n  level: "one" }, () => "a"); } main()`;
      const made = site(setup, {
        answer: 'client.level()',
        files: {
          [file]: 'let options; exports.init = (given) => { options ??= given; }; exports.level = () => options.level;',
        },
      });
      const server = await made.serve();
      const pid = await server.get('/pid');
      made.edit('server.js', '"a"', '"b"');
      expect(await server.get('/pid')).to.equal(pid);
      made.edit('server.js', '"one"', '"two"');
      expect(await server.get()).to.equal('two');
      await server.said('server.js may have left settings in client');
    });
  }

  for (const [what, setup] of [
    ['an unchanged module', 'const db = require("./db").get(config.url)'],
    [
      'a package',
      'const client = require("client"); const { url } = config; client.init({ url }); const { db } = client',
    ],
    ['a global', 'globalThis.db ??= { url: config.url }'],
  ]) {
    it(`serves an edited setting that went into ${what} which is set up only once`, async () => {
      const made = site(`const config = require("./config"); ${setup}`, {
        answer: 'db.url',
        files: {
          'config.js': 'exports.url = "one";',
          'db.js': 'let db; exports.get = (url) => (db ??= { url });',
          'node_modules/client.js': 'exports.init = (options) => (exports.db ??= options);',
        },
      });
      const server = await made.serve();
      const pid = await server.get('/pid');
      made.write('word.js', word('v1'));
      expect(await server.get('/pid')).to.equal(pid);
      made.edit('config.js', 'one', 'two');
      expect(await server.get()).to.equal('two');
    });
  }

  it('leaves a module that starts only once consistent', async () => {
    const made = site('const db = require("./db"); db.start()', {
      answer: 'db.ready',
      files: {
        'db.js':
          'let started; exports.ready = false; exports.start = () => { if (!started) exports.ready = started = true; };',
      },
    });
    const server = await made.serve();
    made.write('word.js', word('v1'));
    expect(await server.get()).to.equal('true');
  });

  it('answers as a restart would when the start writes after an await', async () => {
    const made = app({
      'server.js': `const menu = require("./menu"), word = require("./word");
        (async () => { await null; menu.push(word); process.env.MODE ??= "one"; ${serving('(req, res) => res.end(menu + process.env.MODE)')} })();`,
      'menu.js': 'module.exports = [];',
      'word.js': word('v0'),
    });
    const server = await made.serve();
    made.write('word.js', word('v1'));
    expect(await server.get()).to.equal('v1one');
    expect(server.output.stderr).to.not.include('restarting');
    made.edit('server.js', '"one"', '"two"');
    expect(await server.get()).to.equal('v1two');
  });

  it("closes the old code's log file", async function () {
    if (process.platform !== 'linux') this.skip();
    const made = site('const fs = require("fs"), log = fs.createWriteStream("app.log", { flags: "a" })', {
      answer: `(log.write(""), fs.readdirSync("/proc/self/fd").filter((fd) => { try { return fs.readlinkSync("/proc/self/fd/" + fd).endsWith("app.log"); } catch {} }).length)`,
    });
    const server = await made.serve();
    const pid = await server.get('/pid');
    for (let edit = 1; edit <= 3; edit++) {
      await eventually(async () => (await server.get()) === '1');
      made.write('word.js', word(`v${edit}`));
    }
    await eventually(async () => (await server.get()) === '1');
    expect(await server.get('/pid')).to.equal(pid);
  });

  it('waits only once for an app that listens on an event that comes only once', async () => {
    const made = app({
      'server.js': `const word = require("./word"); const db = require("db");
        db.once("open", () => { ${serving('(req, res) => res.end(word)')} }); db.connect();`,
      'word.js': word('v0'),
      'node_modules/db.js': `const db = (module.exports = new (require("events"))()); let open;
        db.connect = () => (open ??= setImmediate(() => db.emit("open")));`,
    });
    const server = await made.serve();
    for (let edit = 1; edit <= 3; edit++) {
      made.write('word.js', word(`v${edit}`));
      expect(await server.get()).to.equal(`v${edit}`);
    }
    await server.said('as at an earlier save', 2);
    expect(server.output.stderr.match(/has not listened again .*, as at an earlier/g)).to.have.length(2);
  });

  it("runs the old start's shutdown handler, which releases its lock, before the new process starts", async () => {
    const made = site(
      'const release = require("lock")(); process.on("SIGTERM", () => { release(); console.log("released", word); process.exit(); })',
      {
        files: {
          'node_modules/lock.js': `const fs = require("fs");
          module.exports = () => { fs.mkdirSync("app.lock"); return () => fs.rmdirSync("app.lock"); };`,
        },
      },
    );
    const server = await made.serve();
    for (let edit = 1; edit <= 2; edit++) {
      made.write('word.js', word(`v${edit}`));
      expect(await server.get()).to.equal(`v${edit}`);
    }
    expect(server.output.stdout).to.equal('released v0\nreleased v1\n');
  });

  it("runs the shutdown handler that stops a package's job", async () => {
    const made = site(
      `const task = require("node-cron").schedule("* * * * * *", () => word);
      process.on("SIGTERM", () => { task.stop(); console.log("stopped", word); setImmediate(process.exit); })`,
      { links: ['node-cron'] },
    );
    const server = await made.serve();
    made.write('word.js', word('v1'));
    expect(await server.get()).to.equal('v1');
    await server.said('stopped v0');
  });

  for (const typo of ['({}).lock();', 'throw new Error("already running, lock in use");']) {
    it(`answers 500 and keeps the process for the mistake ${typo}`, async () => {
      const made = site('');
      const server = await made.serve();
      const pid = await server.get('/pid');
      made.write('word.js', typo);
      expect((await server.ask()).status).to.equal(500);
      made.write('word.js', word('v1'));
      expect([await server.get(), await server.get('/pid')]).to.eql(['v1', pid]);
    });
  }

  it('shows the error page for a server that was made by its constructor, and adds no listener warning', async () => {
    const handler = '(req, res) => { for (let n = 0; n < 10; n++) res.on("close", () => {}); res.end(word); }';
    const made = app({
      'server.js': `const word = require("./word"); new (require("http").Server)(${handler}).listen(process.env.PORT, "127.0.0.1");`,
      'word.js': word('v0'),
    });
    const server = await made.serve();
    expect(await server.get()).to.equal('v0');
    made.write('word.js', ')(');
    expect(await server.get()).to.include('SyntaxError');
    await server.said('SyntaxError');
    expect(server.output.stderr).to.not.include('MaxListeners');
  });

  it('keeps the process when the save that stopped the app from listening is replaced by another', async () => {
    const made = app({
      'server.js': `const word = require("./word"); console.log("ran", word); if (word !== "off") ${serving('(req, res) => res.end(word + process.pid)')}`,
      'word.js': word('v0'),
    });
    const server = await made.serve();
    const before = await server.get();
    made.write('word.js', word('off'));
    const answer = server.get();
    await server.said('ran off');
    made.write('word.js', word('v1'));
    expect(await answer).to.equal(before.replace('v0', 'v1'));
  });

  it("shows Node's own error for a missing closing brace", async () => {
    const made = site('');
    const server = await made.serve();
    made.write('word.js', 'module.exports = {\n  a: 1,');
    expect(await server.get())
      .to.include('Unexpected end of input')
      .and.include('word.js:2');
  });

  for (const transports of [['websocket'], ['polling']]) {
    it(`moves a socket.io client to the new code in the same process (${transports})`, async () => {
      const made = app(
        {
          'server.js': `const word = require("./word"); const server = ${serving('(req, res) => res.end()')}
            require("socket.io")(server).on("connection", (socket) => socket.emit("hello", word, process.pid));`,
          'word.js': word('v0'),
        },
        ['socket.io'],
      );
      const server = await made.serve();
      const client = io(`http://127.0.0.1:${server.port}`, { transports, forceNew: true, reconnectionDelay: 10 });
      const hello = () => new Promise((resolve) => client.once('hello', (...values) => resolve(values)));
      try {
        const [, pid] = (await hello()) as unknown[];
        for (const next of ['v1', 'v2']) {
          const greeted = hello();
          made.write('word.js', word(next));
          await server.get();
          expect(await greeted, server.output.stderr).to.eql([next, pid]);
        }
      } finally {
        client.close();
      }
    });
  }

  describe('only warns', () => {
    const leak = 'const { log } = console; console.log = (text) => log(text);';
    const warning = 'relmod: warning: the old server.js is still in use';
    for (const [when, setup, start] of [
      ['with --in-place', leak, (made) => made.serve(['--in-place', 'server.js'])],
      ['for a module that uses module.relmod.kept', `module.relmod.kept.old ??= () => word`, (made) => made.serve()],
      ['under relmod/register', leak, (made) => made.start(['-r', 'relmod/register', 'server.js'])],
    ] as const) {
      it(when, async () => {
        const made = site(setup);
        const server = await start(made);
        const pid = await server.get('/pid');
        made.write('word.js', word('v1'));
        expect([await server.get(), await server.get('/pid')]).to.eql(['v1', pid]);
        await server.said(warning);
      });
    }
  });

  it('always uses a new process with --restart, and runs the entry once for each edit', async () => {
    const made = site('console.log("start", word)');
    const server = await made.serve(['--restart', 'server.js']);
    const pid = await server.get('/pid');
    made.write('word.js', word('v1'));
    expect(await server.get('/pid')).to.not.equal(pid);
    await server.said('word.js changed; restarting');
    await server.said('start v1');
    expect(server.output.stdout).to.equal('start v0\nstart v1\n');
  });

  it('tries in place again once the module cleans up after itself', async () => {
    const made = site('const { log } = console; console.log = (text) => log(text)');
    const server = await made.serve();
    made.edit('server.js', 'log(text)', 'log(text); module.relmod.onUnload(() => (console.log = log))');
    const pid = await server.get('/pid');
    await server.said('restarting');
    made.write('word.js', word('v1'));
    expect([await server.get(), await server.get('/pid')]).to.eql(['v1', pid]);
  });

  it('keeps the process of a TypeScript app under tsx, although Node imports its entry', async () => {
    const made = site('const typed: number = 1', { links: ['tsx'] });
    made.write('server.ts', require('node:fs').readFileSync(made.file('server.js')));
    const server = await made.serve(['--import', 'tsx', 'server.ts']);
    const pid = await server.get('/pid');
    made.write('word.js', word('v1'));
    expect([await server.get(), await server.get('/pid')], server.output.stderr).to.eql(['v1', pid]);
  });
});
