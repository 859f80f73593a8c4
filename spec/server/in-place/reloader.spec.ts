import fs from 'node:fs';
import { expect } from 'chai';
import { io } from 'socket.io-client';
import { app, serving, stopServers } from '../../support/server';
import { answering, keepsProcess, limited, site, word } from '../support';

const canReload = 'registerHooks' in require('node:module');
const IN_PLACE = ['--in-place', 'server.js'];

describe('relmod run --in-place', () => {
  afterEach(stopServers);

  it("keeps an unchanged module's data through an edit and a syntax error, and tries a broken cycle only once", async () => {
    const made = site(`require("./a"); const count = require("./count"); ${answering('word + ++count.n')}`, {
      'count.js': 'exports.n = 0;',
      'a.js': 'console.log("a ran"); require("./b");',
      'b.js': 'require("./a");',
    });
    const running = await made.serve(IN_PLACE);
    expect(await running.get()).to.equal('one1');
    made.write('word.js', word('two'));
    expect(await running.get()).to.equal('two2');
    made.write('b.js', 'require("./a"); (');
    expect([(await running.ask()).status, (await running.ask()).status]).to.eql([500, 500]);
    made.write('b.js', 'require("./a"); console.log("fixed");');
    expect(await running.get()).to.equal('two3');
    await running.said('fixed');
    expect(running.output.stdout.match(/a ran/g)).to.have.length(3);
  });

  it("undoes a replaced module's writes to process.env, and no others", async () => {
    const made = site(
      `require("./a"); require("sets"); process.env.B ||= word; setImmediate(() => { process.env.C ||= word; ${answering('["A", "B", "C", "D"].map((name) => process.env[name])')} });`,
      { 'a.js': 'process.env.A ||= "a";', 'node_modules/sets.js': 'process.env.D = "d";' },
    );
    const running = await made.serve(IN_PLACE);
    expect(await keepsProcess(running, () => made.write('word.js', word('two')), 'a,two,two,d')).to.equal(true);
    expect(await keepsProcess(running, () => made.edit('a.js', '"a"', '"new"'), 'new,two,two,d')).to.equal(true);
  });

  it("runs the old version's shutdown handler, which releases its lock, if the new one cannot start", async () => {
    const made = site(
      `const release = require("lock")(); process.on("SIGTERM", () => process.exit(release())); ${answering('word')}`,
      {
        'node_modules/lock.js':
          'const fs = require("fs"); module.exports = () => { fs.mkdirSync("app.lock"); return () => fs.rmdirSync("app.lock"); };',
      },
    );
    const running = await made.serve(IN_PLACE);
    await keepsProcess(running, () => made.write('word.js', word('two')), 'two');
    await running.said('word.js changed, and running it again failed');
  });

  it('reloads a program that does not listen, at the save', async () => {
    const made = site('console.log(word, "in", String(process.pid)); setInterval(() => {}, 1000);');
    const running = await made.command(IN_PLACE);
    await running.said('\n');
    const first = running.output.stdout;
    made.write('word.js', word('two'));
    await running.said(first.replace('one', 'two'));
  });

  it('reloads an ES module app where Node can, and otherwise restarts it', async () => {
    const made = app(
      {
        'package.json': '{ "type": "module" }',
        'server.js': `import app from "./app.js"; import "./page.js"; process.on("SIGUSR2", () => {}); app.listen(process.env.PORT, "127.0.0.1");`,
        'app.js':
          'import express from "express"; import session from "express-session"; export default express().use(session({ secret: "s", resave: false, saveUninitialized: true }));',
        'page.js': `import app from "./app.js"; import text from "./text.js";
            app.get("/", (req, res) => res.send(["one", text, req.session.n = (req.session.n ?? 0) + 1, process.listenerCount("SIGUSR2")].join()));`,
        'text.js': 'import fs from "node:fs"; export default fs.readFileSync("text.txt", "utf8");',
        'text.txt': 'a',
      },
      ['express', 'express-session'],
    );
    const running = await made.serve(IN_PLACE);
    const headers = { cookie: (await running.ask()).headers['set-cookie'][0].split(';')[0] };
    made.write('text.txt', 'b');
    expect(await running.get('/', { headers })).to.equal(`one,b,2,1`);
    made.edit('page.js', '"one"', '(;');
    expect(await running.get()).to.include('SyntaxError');
    made.edit('page.js', '(;', '"two"');
    expect(await running.get('/', { headers })).to.equal(`two,b,3,1`);
    await running.said(canReload ? 'ran in' : 'restarted', 2);
    expect(running.output.stderr.includes('restarted')).to.equal(!canReload);
  });

  it('does the same for an entry with top-level await', async () => {
    const made = app({
      'server.mjs': `import http from "node:http"; import word from "./word.mjs"; await new Promise(setImmediate);
        ${answering('word').replace("require('http')", 'http')}`,
      'word.mjs': 'export default "one";',
    });
    const running = await made.serve(['--in-place', 'server.mjs']);
    const pid = await running.get('/pid');
    made.write('word.mjs', '(;');
    expect(await running.get()).to.include('SyntaxError');
    made.write('word.mjs', 'export default "two";');
    expect([await running.get(), (await running.get('/pid')) === pid]).to.eql(['two', canReload]);
  });

  it('keeps the process of a TypeScript app under tsx, although Node imports its entry', async () => {
    const made = app(
      { 'server.ts': `const word: string = require("./word"); ${answering('word')}`, 'word.js': word('one') },
      ['tsx'],
    );
    const running = await made.serve(['--in-place', '--import', 'tsx', 'server.ts']);
    expect(await keepsProcess(running, () => made.write('word.js', word('two')), 'two')).to.equal(true);
  });

  it('moves a socket.io client that polls to the new code', async () => {
    const made = site(
      `const server = ${serving('(req, res) => res.end()')}
      require("socket.io")(server).on("connection", (socket) => socket.emit("hello", word, process.pid));`,
      {},
      ['socket.io'],
    );
    const running = await made.serve(IN_PLACE);
    const client = io(`http://127.0.0.1:${running.port}`, {
      transports: ['polling'],
      forceNew: true,
      reconnectionDelay: 10,
    });
    const hello = () => new Promise<unknown[]>((resolve) => client.once('hello', (...values) => resolve(values)));
    try {
      const [, pid] = await hello();
      const greeted = hello();
      made.write('word.js', word('two'));
      expect(await greeted).to.eql(['two', pid]);
    } finally {
      client.close();
    }
  });
});

describe('relmod run --in-place restarts, and answers the request that was waiting,', () => {
  let made, running;
  before(async () => {
    made = site(
      `require("./db"); require("reads");
        if (word === "thread") new (require("worker_threads").Worker)("./job.js");
        if (require("once")(word)) ${answering('word')}`,
      {
        'db.js': 'module.relmod.pin();',
        'pre.js': '',
        'a.txt': '',
        'job.js': '',
        'node_modules/reads.js': 'require("fs").readFileSync("a.txt");',
        'node_modules/once.js': `let starts = 0;
            module.exports = (word) => {
              if (++starts === 1) return true;
              if (word === "exit") process.exit(1);
              if (word === "throw") throw new Error("twice");
              if (word === "later") process.nextTick(() => { throw new Error("twice"); });
              return word !== "silent";
            };`,
      },
    );
    running = await made.serve(['-r', './pre.js', ...IN_PLACE], limited({ listen: 100 }));
  });
  after(stopServers);

  for (const [text, when] of Object.entries({
    exit: 'a package exits at a second start',
    throw: 'a package throws at a second start',
    later: 'a package throws just after a second start',
    silent: 'the entry does not listen again',
  })) {
    it(`if ${when}`, async () => {
      expect(await keepsProcess(running, () => made.write('word.js', word(text)), text)).to.equal(false);
    });
  }

  for (const [file, what, text = 'one'] of [
    ['yarn.lock', 'a lockfile'],
    ['db.js', 'a pinned module'],
    ['pre.js', 'a preload'],
    ['a.txt', 'a file that a package read as it loaded'],
    ['job.js', "a worker thread's file", 'thread'],
  ]) {
    it(`if ${what} changes`, async () => {
      expect(await keepsProcess(running, () => made.write('word.js', word(text)), text)).to.equal(true);
      expect(await keepsProcess(running, () => fs.appendFileSync(made.file(file), '//'), text)).to.equal(false);
    });
  }
});
