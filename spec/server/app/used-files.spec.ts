import { expect } from 'chai';
import fs from 'node:fs';
import { app, serving, stopServers } from '../../support/server';
import { answering, keepsProcess, limited, site, word } from '../support';

describe('an edit under relmod run needs no restart', () => {
  afterEach(stopServers);

  for (const installed of ['express4', 'express']) {
    it(`if the file was only streamed to a response, or is a template that is not cached (${installed})`, async () => {
      const made = app(
        {
          'server.js': `const fs = require("fs"), zlib = require("zlib"), express = require("express");
            const app = express().set("views", ".").get("/pid", (req, res) => res.json(process.pid));
            app.get("/zipped.txt", (req, res) => require("stream").pipeline(fs.createReadStream("zipped.txt"), zlib.createGzip(), zlib.createGunzip(), res, () => {}));
            app.get("/part.ejs", (req, res) => res.render("view.ejs"));
            app.get("/cached.ejs", (req, res) => res.render("cached.ejs", { cache: true }));
            app.get("/copied.txt", (req, res) => global.copy ? res.send(copy) : fs.createReadStream("copied.txt").on("data", (bytes) => (global.copy = bytes)).pipe(res));
            app.use(express.static(".")).listen(process.env.PORT, "127.0.0.1");`,
          'view.ejs': '<%- include("part.ejs") %>',
        },
        [`express=${installed}`, 'ejs'],
      );
      const keeps = {
        'static.css': true,
        'zipped.txt': true,
        'part.ejs': true,
        'cached.ejs': false,
        'copied.txt': false,
      };
      for (const name of Object.keys(keeps)) made.write(name, 'one');
      const running = await made.serve();
      for (const [name, isKept] of Object.entries(keeps)) {
        expect(await running.get(`/${name}`)).to.equal('one');
        expect(await keepsProcess(running, () => made.write(name, 'two'), 'two', `/${name}`), name).to.equal(isKept);
      }
    });
  }

  it('if the app never used the file, or it was saved as it was', async () => {
    const made = site(`require("fs").readdirSync("."); ${answering('word')}`, { 'test/a.js': '' });
    const running = await made.serve();
    const changes = () => ['word.js', 'test/a.js', '.word.js.swp'].forEach((name) => made.write(name, word('one')));
    expect(await keepsProcess(running, changes, 'one')).to.equal(true);
  });

  it('if the app wrote it, although an edit by hand to the same file does', async () => {
    const made = app({
      'server.js': `const fs = require("fs"); fs.readdirSync("."); let { n } = require("./db.json");
        const log = fs.createWriteStream("app.log", { flags: "a" });
        const writes = [
          (text) => fs.writeFileSync("db.json", text),
          (text) => fs.promises.writeFile("db.tmp", text).then(() => fs.promises.rename("db.tmp", "db.json")),
          (text) => require("util").promisify(fs.writeFile)("db.json", text),
          (text) => require("stream/promises").pipeline([text], fs.createWriteStream("db.json")),
        ];
        ${serving(`async (req, res) => {
          await writes[n % 4](JSON.stringify({ n: ++n }));
          fs.mkdirSync(n + "/deep", { recursive: true });
          log.write("x", () => (fs.readFileSync("app.log"), res.end(String(n))));
        }`)}`,
      'db.json': '{ "n": 0 }',
    });
    const running = await made.serve();
    for (const count of '12345') expect(await running.get()).to.equal(count);
    made.write('db.json', '{ "n": 10 }');
    expect(await running.get()).to.equal('11');
    fs.writeFileSync(made.file('new.txt'), '');
    expect(await running.get()).to.equal('12');
    await running.said('new.txt changed');
    expect(running.output.stderr.match(/\S+ changed/g)).to.eql(['db.json changed', 'new.txt changed']);
  });

  it('if the app made, copied, moved or deleted its folder, although deleting one by hand does', async () => {
    const made = app({
      'server.js': `const fs = require("fs"); fs.readdirSync("."); fs.mkdtempSync("run-");
        if (!fs.existsSync("jobs")) fs.mkdirSync("jobs");
        const job = async () => {
          fs.mkdirSync("jobs/a");
          fs.writeFileSync("jobs/a/in", "done");
          fs.existsSync("jobs/kept/in");
          fs.cpSync("jobs/a", "jobs/b", { recursive: true });
          const text = fs.readFileSync("jobs/b/in");
          fs.renameSync("jobs/b", "jobs/kept");
          await fs.promises.rm("jobs/a", { recursive: true });
          return text;
        };
        ${answering('job()')}`,
    });
    const running = await made.serve();
    expect(await keepsProcess(running, () => {}, 'done')).to.equal(true);
    expect(await keepsProcess(running, () => fs.rmSync(made.file('jobs'), { recursive: true }), 'done')).to.equal(
      false,
    );
  });

  it('if a child has made it again after the app deleted it, or has generated a module', async () => {
    const made = app({
      'server.js': `const fs = require("fs"); require("module").register("data:text/javascript,");
        const create = (name) => require("child_process").execFileSync(process.execPath, ["-e", 'fs.writeFileSync(process.argv[1], "")', name]);
        fs.rmSync("dev.db", { force: true }); if (!fs.existsSync("dev.db")) create("dev.db");
        fs.mkdirSync(".gen", { recursive: true });
        ${answering('(create(".gen/a.mjs"), import("./.gen/" + "a.mjs").then(() => "done"))')}`,
    });
    expect(await keepsProcess(await made.serve(), () => {}, 'done')).to.equal(true);
  });

  it('if the app never used the file, and the only thread is the one in which relmod watches', async () => {
    const made = site(answering('word'));
    const running = await made.serve(['server.js'], { RELMOD_BARRIER: '1' });
    expect(await keepsProcess(running, () => made.write('public/app.js', ''), 'one')).to.equal(true);
  });

  it('if the app only set its mode, during a start that keeps it from checking its files', async () => {
    const made = site(
      `const fs = require("fs"); fs.readFileSync("key"); fs.chmodSync("key", 0o600); console.log("start");
      for (const began = Date.now(); Date.now() - began < 300; ); ${answering('word')}`,
      { key: 'secret' },
    );
    const running = await made.serve(['server.js'], limited({ answerAtStart: 20 }));
    expect([await running.get(), running.output.stdout]).to.eql(['one', 'start\n']);
  });

  it('if the app only called stat on it, as it may on a database that native code writes', async () => {
    const made = site(`require("fs").statSync("app.db"); ${answering('word')}`, { 'app.db': '' });
    expect(await keepsProcess(await made.serve(), () => made.write('app.db', 'rows'), 'one')).to.equal(true);
  });

  it("if it is a thread's log with a JSON object on each line", async () => {
    const made = site(`new (require("worker_threads").Worker)("", { eval: true }); ${answering('word')}`);
    const running = await made.serve();
    expect(await keepsProcess(running, () => made.write('log.json', '{"a":1}\n{"a":2}\n'), 'one')).to.equal(true);
    expect(await keepsProcess(running, () => made.write('data.json', '{"a":1}\n'), 'one')).to.equal(false);
    await keepsProcess(running, () => made.write('data.json', '{"a":2}\n'), 'one');
    await running.said(
      'data.json changed again. If native code, a thread or a child writes it, leave it out with --ignore',
    );
  });

  describe('if it reaches only handles or middleware', () => {
    const files = {
      'server.js': `const relmod = require("relmod"), lib = relmod.at("./lib"), page = relmod.middleware("./page");
        const shared = require("./lib/shared"), copied = lib.copied.word;
        ${serving(`(req, res) => req.url === "/page" ? page(req, res) : res.end(req.url === "/pid" ? String(process.pid) : [lib.a.words(), shared, copied].join())`)}`,
      'page.js': 'module.exports = (req, res) => res.end("one");',
      'lib/a.js':
        'const all = [require("./b"), require("./shared"), require("fs").readFileSync("a.txt")]; exports.words = () => all;',
      'lib/b.js': word('b'),
      'lib/shared.js': word('shared'),
      'lib/copied.js': 'exports.word = "copied";',
      'a.txt': 'text',
    };

    it('and not if it also reaches the entry', async () => {
      const made = app(files);
      const running = await made.serve();
      await running.get();
      for (const [file, from, answer, isKept, path] of [
        ['page.js', 'one', 'ONE', true, '/page'],
        ['lib/b.js', '"b"', 'B,shared,text,shared,copied', true],
        ['a.txt', 'text', 'B,shared,TEXT,shared,copied', true],
        ['lib/shared.js', 'shared', 'B,SHARED,TEXT,SHARED,copied', false],
        ['lib/copied.js', 'copied', 'B,SHARED,TEXT,SHARED,COPIED', false],
      ] as const)
        expect(
          await keepsProcess(running, () => made.edit(file, from, from.toUpperCase()), answer, path),
          file,
        ).to.equal(isKept);
    });

    it('and not if an ES module entry has copied from the handle', async () => {
      const made = app({
        'server.mjs': `import relmod from "relmod"; import http from "node:http"; const lib = relmod.at("./lib"), copied = lib.copied.word;
          http.createServer((req, res) => res.end(req.url === "/pid" ? String(process.pid) : copied + lib.a.word)).listen(process.env.PORT, "127.0.0.1");`,
        'lib/a.js': 'exports.word = "a";',
        'lib/copied.js': 'exports.word = "c";',
      });
      const running = await made.serve(['server.mjs']);
      await running.get();
      expect(await keepsProcess(running, () => made.edit('lib/a.js', '"a"', '"A"'), 'cA')).to.equal(true);
      await keepsProcess(running, () => made.edit('lib/copied.js', '"c"', '"C"'), 'CA');
    });

    it('unless --restart is given, which also overrides the inPlace option', async () => {
      const made = app({ ...files, 'package.json': '{ "relmod": { "inPlace": true } }' });
      const [restarting, inPlace] = await Promise.all([made.serve(['--restart', 'server.js']), made.serve()]);
      expect(await keepsProcess(restarting, () => made.edit('page.js', 'one', 'two'), 'two', '/page')).to.equal(false);
      const answer = 'b,new,text,new,copied';
      expect(await keepsProcess(inPlace, () => made.write('lib/shared.js', word('new')), answer)).to.equal(true);
    });
  });
});
