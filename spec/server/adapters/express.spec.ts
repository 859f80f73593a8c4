import { expect } from 'chai';
import fs from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import { generate } from '../support/generated.cjs';
import { root } from '../../support/project';
import { app, stopServers } from '../../support/server';

const head =
  'const express = require("express"); const app = express(); app.get("/pid", (req, res) => res.json(process.pid));';
const listen = 'app.listen(process.env.PORT, "127.0.0.1");';
const text = (word) => `module.exports = (req, res) => res.send("${word}");`;

for (const [version, installed] of [
  [4, 'express4'],
  [5, 'express'],
] as const) {
  const express = `express=${installed}`;

  describe(`an unmodified Express ${version} app under relmod run`, () => {
    afterEach(stopServers);

    it('serves an edit to the generated app, then a syntax error as text, then its mend', async () => {
      const site = app();
      generate(site.dir, installed);
      const server = await site.serve([]);
      const agent = new http.Agent({ keepAlive: true });
      expect(await server.get('/users', { agent })).to.equal('respond with a resource');

      site.edit('routes/users.js', 'respond with a resource', 'edited');
      expect(await server.ask('/users', { agent })).to.include({ body: 'edited', reused: true });
      await server.said('ran in');
      expect(server.output.stderr).to.match(/^relmod: routes.users\.js changed; 3 modules ran in [\d.]+ ms$/m);

      site.edit('routes/users.js', "'edited'", '<img src=x onerror=alert(1)>');
      const page = await server.ask('/', { headers: { accept: 'text/html' } });
      expect(page.status).to.equal(500);
      expect(page.body).to.include('users.js:6').and.include('&#60;img src=x').and.not.include('<img');
      const plain = await server.ask('/', { agent });
      expect(plain.headers['content-type']).to.equal('text/plain; charset=utf-8');
      expect(plain.body).to.include('SyntaxError').and.include('> 6 |   res.send(<img');

      site.edit('routes/users.js', '<img src=x onerror=alert(1)>', "'mended'");
      expect(await server.ask('/users', { agent })).to.include({ body: 'mended', reused: true });
      agent.destroy();
    });

    it('has fresh templates and no detail in its errors under NODE_ENV=production', async () => {
      const site = app();
      generate(site.dir, installed);
      const server = await site.serve(['bin/www'], { NODE_ENV: 'production' });
      expect(await server.get()).to.include('Welcome to');
      site.edit('views/index.ejs', 'Welcome to', 'Hello from');
      expect(await server.get()).to.include('Hello from');

      site.write('routes/users.js', 'secret(;');
      for (const accept of ['text/html', '*/*']) {
        const { status, body } = await server.ask('/', { headers: { accept } });
        expect(status).to.equal(500);
        expect(body)
          .to.include('Internal Server Error')
          .and.not.match(/secret|users|SyntaxError/);
      }
    });

    for (const guard of ['!module.parent', 'require.main === module']) {
      it(`still listens behind ${guard}`, async () => {
        const site = app(
          { 'server.js': `${head} app.use(require("./page")); if (${guard}) ${listen}`, 'page.js': text('one') },
          [express],
        );
        const server = await site.serve();
        const pid = await server.get('/pid');
        site.write('page.js', text('two'));
        expect([await server.get(), await server.get('/pid')]).to.eql(['two', pid]);
      });
    }

    it('keeps a login and a count, also through a typo that Express itself throws for', async () => {
      const site = app(
        {
          'server.js': `${head}
          app.use(require("express-session")({ secret: "s", resave: false, saveUninitialized: false }));
          app.get("/login", (req, res) => { req.session.user = "ada"; res.end(); });
          app.use(require("./page").show); ${listen}`,
          'page.js':
            'const count = require("./count"); exports.show = (req, res) => res.send(`one ${req.session.user} ${++count.n}`);',
          'count.js': 'exports.n = 0;',
        },
        [express, 'express-session'],
      );
      const server = await site.serve();
      const headers = { cookie: (await server.ask('/login')).headers['set-cookie'][0].split(';')[0] };
      expect(await server.get('/', { headers })).to.equal('one ada 1');
      site.edit('page.js', 'one', 'two');
      expect(await server.get('/', { headers })).to.equal('two ada 2');
      site.edit('page.js', 'exports.show', 'exports.shwo');
      expect(await server.get('/', { headers }))
        .to.include('requires a middleware function')
        .and.include('server.js:4');
      site.edit('page.js', 'exports.shwo', 'exports.show');
      expect(await server.get('/', { headers })).to.equal('two ada 3');
    });

    it("leaves one of each timer and listener after 12 reloads, and a kept module's interval ticking", async () => {
      const site = app(
        {
          'server.js': `${head}
          const kept = require("./kept"); const run = require("./run");
          setInterval(() => kept.tick(run), 2);
          process.on("SIGUSR2", () => {}); kept.bus.on("news", () => {});
          app.get("/", async (req, res) => res.json({ ticking: await kept.listen(), signal: process.listenerCount("SIGUSR2"), news: kept.bus.listenerCount("news") }));
          ${listen}`,
          'kept.js': `
          const bus = (exports.bus = new (require("events"))()); let timer, runs = [];
          exports.tick = (run) => runs.push(run);
          exports.listen = async () => {
            timer ??= setInterval(() => bus.emit("own"), 2);
            for (runs = []; runs.length < 15; ) await require("events").once(bus, "own");
            return [...new Set(runs)];
          };`,
          'run.js': 'module.exports = 0;',
        },
        [express],
      );
      const server = await site.serve();
      for (let run = 0; run <= 12; run++) {
        site.write('run.js', `module.exports = ${run};`);
        expect(JSON.parse(await server.get())).to.eql({ ticking: [run], signal: 1, news: 1 });
      }
    });

    it('serves a new file in a folder that it listed, and an edit to a text that it read', async () => {
      const site = app(
        {
          'server.js': `${head} const fs = require("fs");
          for (const name of fs.readdirSync("routes")) app.get("/" + name, require("./routes/" + name));
          const motd = fs.readFileSync("motd.txt", "utf8"); app.get("/", (req, res) => res.send(motd)); ${listen}`,
          'routes/a.js': text('a'),
          'motd.txt': 'one',
        },
        [express],
      );
      const server = await site.serve();
      site.write('routes/b.js', text('b'));
      expect(await server.get('/b.js')).to.equal('b');
      site.write('motd.txt', 'two');
      expect(await server.get()).to.equal('two');
      fs.rmSync(site.file('routes/a.js'));
      expect((await server.ask('/a.js')).status).to.equal(404);
      expect(server.output.stderr).to.not.include('restart');
    });

    it('serves an edit to a file that a kept object holds, even after other reloads', async () => {
      const site = app(
        {
          'server.js': `${head} const config = require("./config"); require("./setup")(config);
          app.get("/", (req, res) => res.send(config.words.hello)); ${listen}`,
          'config.js': '',
          'setup.js': 'require("./other"); module.exports = (config) => { config.words ??= require("./en.json"); };',
          'other.js': '',
          'en.json': '{ "hello": "one" }',
        },
        [express],
      );
      const server = await site.serve();
      site.edit('en.json', 'one', 'two');
      expect(await server.get()).to.equal('two');
      await server.said('all tracked modules were reloaded, because a kept module was holding on to the old en.json');
      for (const edit of ['// 1', '(', '// 2']) {
        site.write('other.js', edit);
        await server.get();
      }
      site.edit('en.json', 'two', 'three');
      expect(await server.get()).to.equal('three');
    });

    it('replaces routes that were added to an app or a router in an unchanged module', async () => {
      const site = app(
        {
          'server.js':
            'const app = require("./app"); require("./direct"); require("./nested"); require("./passed")(app);' +
            listen,
          'app.js': `${head} app.use(require("./router")); module.exports = app;`,
          'router.js': 'module.exports = require("express").Router();',
          'direct.js': 'require("./app").get("/direct", (req, res) => res.send("one"));',
          'nested.js': 'require("./router").get("/nested", (req, res) => res.send("one"));',
          'passed.js': 'module.exports = (app) => app.get("/passed", (req, res) => res.send("one"));',
        },
        [express],
      );
      const server = await site.serve();
      for (const name of ['direct', 'nested', 'passed']) {
        site.edit(`${name}.js`, 'one', 'two');
        expect(await server.get(`/${name}`)).to.equal('two');
      }
    });

    it('defines a mongoose model again, for those who take it by name too', async () => {
      const model = (name, guard = '') =>
        `const mongoose = require("mongoose"); module.exports = ${guard} mongoose.model("${name}", new mongoose.Schema({ v: { type: String, default: "one" } }));`;
      const site = app(
        {
          'server.js': `${head} require("./user"); const Post = require("./post"); app.get("/post", (req, res) => res.send(new Post().v)); app.use(require("./page")); ${listen}`,
          'user.js': model('User'),
          'post.js': model('Post', 'mongoose.models.Post ||'),
          'page.js':
            'const User = require("mongoose").model("User"); module.exports = (req, res) => res.send(new User().v);',
        },
        [express, 'mongoose'],
      );
      const server = await site.serve();
      const pid = await server.get('/pid');
      for (const name of ['user', 'post']) {
        site.edit(`${name}.js`, 'one', 'two');
        expect(await server.get(`/${name}`)).to.equal('two');
      }
      expect(await server.get('/pid')).to.equal(pid);
      expect(server.output.stderr).to.not.match(/overwrite|all tracked/i);
    });

    for (const [how, flags, load] of [
      ['dotenv', [], 'require("dotenv").config({ path: "my.env" });'],
      ['--env-file', ['--env-file', 'my.env'], ''],
    ] as const) {
      it(`serves a new value in a file read by ${how}, to the very next request`, async () => {
        const site = app(
          {
            'server.js': `${load} ${head} app.get("/", (req, res) => res.send(process.env.WORD)); ${listen}`,
            'my.env': 'WORD=one',
          },
          [express, 'dotenv'],
        );
        const server = await site.serve([...flags, 'server.js']);
        expect(await server.get()).to.equal('one');
        site.write('my.env', 'WORD=two');
        expect(await server.get()).to.equal('two');
        await server.said('my.env changed; restarting');
      });
    }

    it('finishes a slow request on the old code, with its pool still open', async () => {
      const site = app(
        {
          'server.js': `${head} app.use(require("./page")); ${listen}`,
          'page.js': `const pool = { open: true };
          module.relmod.onUnload(() => { pool.open = false; console.log("closed one"); });
          module.exports = (req, res) => {
            if (req.url === "/") return res.send("one");
            req.on("end", () => res.send("one " + pool.open)).resume(); console.log("slow began");
          };`,
        },
        [express],
      );
      const server = await site.serve();
      const slow = http.request({ host: '127.0.0.1', port: server.port, path: '/slow', method: 'POST', agent: false });
      slow.write('…');
      await server.said('slow began');
      site.write('page.js', text('two'));
      expect(await server.get()).to.equal('two');
      const response: http.IncomingMessage = await new Promise((resolve) => slow.on('response', resolve).end());
      expect((await response.toArray()).join('')).to.equal('one true');
      await server.said('closed one');
    });

    for (const [how, objection, reason] of [
      ['exits', 'process.exit(1)', 'once.js called process.exit(1)'],
      ['throws', 'throw new Error("started twice")', 'started twice'],
      ['throws later', 'setImmediate(() => { throw new Error("started twice"); })', 'started twice'],
    ]) {
      it(`restarts, with the reason, when a package ${how} on a second start`, async () => {
        const site = app(
          {
            'server.js': `${head} require("once")(); app.use(require("./page")); ${listen}`,
            'page.js': text('one'),
            'node_modules/once.js': `let started; module.exports = () => { if (started) ${objection}; started = true; };`,
          },
          [express],
        );
        const server = await site.serve();
        site.write('page.js', text('two'));
        expect(await server.get()).to.equal('two');
        await server.said(`${reason}); restarting`);
        expect(server.output.stderr).to.include('page.js changed, and running it again failed');
      });
    }

    it('runs json-server: requests wait for its late listen, and a typed command runs once', async () => {
      const site = app({ 'db.json': '{ "posts": [] }', 'snaps/.keep': '' }, [express]);
      const from = path.join(root, 'node_modules/json-server');
      for (const name of ['lib', 'public', 'package.json'])
        fs.cpSync(path.join(from, name), site.file(name), { recursive: true });
      site.edit(
        'lib/server/index.js',
        'create: () => express()',
        'create: () => express().use("/v", (req, res) => res.send("0 " + process.pid))',
      );
      const NODE_PATH = [path.join(from, 'node_modules'), path.join(root, 'node_modules')].join(path.delimiter);
      site.write('start.js', 'process.argv.push("--port", process.env.PORT); require("./lib/cli/bin");');
      const server = await site.serve(['start.js', 'db.json', '--host', '127.0.0.1', '--snapshots', 'snaps'], {
        NODE_PATH,
      });
      const pid = (await server.get('/v')).split(' ')[1];
      for (let run = 1; run <= 12; run++) {
        site.edit('lib/server/index.js', `"${run - 1} "`, `"${run} "`);
        expect(await server.get('/v')).to.equal(`${run} ${pid}`);
      }
      await server.ask('/posts', {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: '{"title":"hi"}',
      });
      server.child.stdin.write('s\n');
      await server.said('Saved snapshot');
      expect(await server.get('/posts/1')).to.include('hi');
      expect(server.output.stdout.match(/Saved snapshot/g)).to.have.length(1);
      expect(server.output.stderr.match(/ran in/g)).to.have.length(12);
    });
  });
}
