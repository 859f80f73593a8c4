import { expect } from 'chai';
import { app, eventually, serving, stopServers } from '../../support/server';
import { answering, keepsProcess } from './support';

const read = 'fs.readFileSync("word.txt", "utf8")';
const withFs = (source) => `const fs = require("fs"); ${source}`;
/** An Express entry. `/runs` counts the runs of the entry in this process. */
const express = (setUp) =>
  withFs(`const express = require("express"); const app = express(); const runs = require("./runs"); runs.push(process.pid);
    app.get("/pid", (req, res) => res.send(String(process.pid))).get("/runs", (req, res) => res.send(runs.join()));
    ${setUp}; app.listen(process.env.PORT, "127.0.0.1");`);
const runs = { 'runs.js': 'module.exports = [];' };

describe('a file that is read after start-up', () => {
  afterEach(stopServers);

  it('reloads the module that cached it in a variable of its own', async () => {
    const modules = {
      plain: 'let word; module.exports = () => (word ??= JSON.parse(fs.readFileSync("plain.json", "utf8")));',
      awaited: `let word;\r\nmodule.exports = async () => { if (!word) { const text = await fs.promises.readFile("awaited.json"); word = JSON.parse(text); } return word; };`,
      extra: 'let word; module.exports = () => (word ??= require("fs-extra").readJsonSync("extra.json"));',
      map: 'const all = new Map(); module.exports = () => { if (!all.has(1)) all.set(1, JSON.parse(fs.readFileSync("map.json"))); return all.get(1); };',
    };
    const made = app({ 'server.js': answering('require("." + req.url)()') }, ['fs-extra']);
    for (const [name, source] of Object.entries(modules)) {
      made.write(`${name}.js`, `\uFEFF${withFs(source)}`);
      made.write(`${name}.json`, '"one"');
    }
    const running = await made.serve();
    for (const name of Object.keys(modules)) {
      expect(await running.get(`/${name}`)).to.equal('one');
      for (const word of ['two', 'three'])
        expect(
          await keepsProcess(running, () => made.write(`${name}.json`, `"${word}"`), word, `/${name}`),
          name,
        ).to.equal(true);
    }
  });

  for (const [where, source] of [
    ['in another module', `const cache = require("./cache"); module.exports = () => (cache.word ??= ${read});`],
    ['in a global', `module.exports = () => (globalThis.word ??= ${read});`],
    [
      'from a stream',
      'module.exports = async () => (globalThis.word ??= await fs.createReadStream("word.txt").toArray());',
    ],
  ]) {
    it(`restarts if it was cached ${where}, even after the reader has been reloaded`, async () => {
      const made = app({
        'server.js': `const word = require("./word"); require("./cache"); ${answering('word()')}`,
        'word.js': withFs(source),
        'cache.js': '',
        'word.txt': 'one',
      });
      const running = await made.serve();
      expect(await running.get()).to.equal('one');
      made.write('word.js', `${withFs(source)} // edited`);
      expect(await running.get()).to.equal('one');
      await keepsProcess(running, () => made.write('word.txt', 'two'), 'two');
    });
  }

  it('is not taken for uncached because several requests filled the cache, or because the cache once expired', async () => {
    const made = app({
      'server.js':
        withFs(`const cache = require("./cache"); const load = () => fs.promises.readFile("word.txt", "utf8");
        ${answering('req.url === "/expire" ? delete cache.word : (cache.word ??= await load())')}`),
      'cache.js': '',
      'word.txt': 'one',
    });
    const running = await made.serve();
    await Promise.all([running.get(), running.get(), running.get()]);
    for (const path of ['/expire', '/', '/']) await running.get(path);
    await keepsProcess(running, () => made.write('word.txt', 'two'), 'two');
  });

  it("is served from i18next's file backend, whether it was loaded at the start or on demand", async () => {
    const made = app(
      {
        'server.js': `const translate = require("./i18n"); ${answering('translate(req.url.slice(1))')}`,
        'i18n.js': `const i18next = require("i18next");
          const ready = i18next.use(require("i18next-fs-backend")).init({ lng: "en", fallbackLng: "en", backend: { loadPath: "locales/{{lng}}.json" } });
          module.exports = async (lng) => (await ready, await i18next.loadLanguages(lng), i18next.t("word", { lng }));`,
        'locales/en.json': '{ "word": "one" }',
        'locales/fr.json': '{ "word": "un" }',
      },
      ['i18next', 'i18next-fs-backend'],
    );
    const running = await made.serve();
    expect(await running.get('/en')).to.equal('one');
    await keepsProcess(running, () => made.edit('locales/en.json', 'one', 'two'), 'two', '/en');
    expect(await running.get('/fr')).to.equal('un');
    await keepsProcess(running, () => made.edit('locales/fr.json', 'un', 'deux'), 'deux', '/fr');
    expect(await running.get('/de')).to.equal('two');
    await keepsProcess(running, () => made.write('locales/de.json', '{ "word": "zwei" }'), 'zwei', '/de');
  });

  it('is served from a template engine that has a cache of its own', async () => {
    const made = app(
      {
        'server.js': express(`require("nunjucks").configure("views", { express: app });
          app.get("/", (req, res) => res.render("page.njk"));
          app.get("/ejs", (req, res) => require("ejs").renderFile("views/page.ejs", {}, { cache: true }, (error, html) => res.send(html)))`),
        'views/page.njk': '{% include "part.njk" %}',
        'views/part.njk': 'one',
        'views/page.ejs': 'one',
        ...runs,
      },
      ['express', 'nunjucks', 'ejs'],
    );
    const running = await made.serve();
    for (const [path, file] of [
      ['/', 'views/part.njk'],
      ['/ejs', 'views/page.ejs'],
    ]) {
      expect(await running.get(path)).to.equal('one');
      await keepsProcess(running, () => made.write(file, 'two'), 'two', path);
    }
  });

  it('causes no reload if each request reads it again', async () => {
    const askedOnce = ['static.txt', 'zipped.txt', 'view.ejs', 'own.tpl', 'direct.txt', 'callback.txt'];
    const made = app(
      {
        'server.js':
          express(`app.set("views", ".").engine("tpl", (file, options, done) => done(null, fs.readFileSync(file, "utf8")));
          const zlib = require("zlib"); const load = (name) => fs.readFileSync(name, "utf8");
          app.get("/zipped.txt", (req, res) => require("stream").pipeline(fs.createReadStream("zipped.txt"), zlib.createGzip(), zlib.createGunzip(), res, () => {}));
          app.get(["/view.ejs", "/own.tpl"], (req, res) => res.render(req.url.slice(1)));
          app.get("/direct.txt", (req, res) => res.status(200).send(fs.readFileSync("direct.txt", "utf8").trim()));
          app.get("/callback.txt", (req, res) => fs.readFile("callback.txt", (error, data) => (error ? res.sendStatus(404) : res.end(data))));
          app.get(["/twice.txt", "/sibling.txt"], (req, res) => res.send(load(req.url.slice(1))));
          app.use(express.static("."))`),
        ...runs,
      },
      ['express', 'ejs'],
    );
    const names = [...askedOnce, 'twice.txt', 'twice.txt', 'sibling.txt'];
    for (const name of names) made.write(name, 'one');
    const running = await made.serve(['server.js'], { NODE_ENV: 'production' });
    for (const name of names) expect(await running.get(`/${name}`), name).to.equal('one');
    const before = await running.get('/runs');
    for (const name of names) {
      made.write(name, 'two');
      expect([await running.get(`/${name}`), await running.get('/runs')], name).to.eql(['two', before]);
    }
  });

  it('causes no reload if the app writes it', async () => {
    const made = app({
      'server.js':
        withFs(`const load = (name) => fs.readFileSync(name, "utf8"); const log = fs.createWriteStream("app.log", { flags: "a" });
        ${serving(`async (req, res) => {
          if (req.url === "/read") return res.end([load("app.log"), load("upload"), load("count"), fs.readdirSync(".").length].join());
          await require("stream/promises").pipeline(req, fs.createWriteStream("upload"));
          fs.writeFileSync("count", req.url); fs.writeFileSync(req.url.slice(1), "");
          log.write("x", () => res.end());
        }`)}`),
    });
    const running = await made.serve();
    await running.ask('/1', { method: 'POST', body: 'a' });
    expect(await running.get('/read')).to.equal('x,a,/1,6');
    await running.ask('/2', { method: 'POST', body: 'b' });
    expect(await running.get('/read')).to.equal('xx,b,/2,7');
    await stopServers();
    expect(running.output.stderr).to.equal('');
  });

  it('is left to a package that watches it', async () => {
    const made = app({
      'server.js': `const word = require("bundler"); ${answering('word()')}`,
      'node_modules/bundler/index.js': withFs(`let word; fs.watch("client", () => (word = undefined));
        module.exports = () => (word ||= fs.readFileSync("client/word.txt", "utf8"));`),
      'client/word.txt': 'one',
    });
    const running = await made.serve();
    const pid = await running.get('/pid');
    expect(await running.get()).to.equal('one');
    made.write('client/word.txt', 'two');
    await eventually(async () => (await running.get()) === 'two');
    expect(await running.get('/pid')).to.equal(pid);
  });

  it("still closes a replaced module's own watcher", async () => {
    const source = withFs(`fs.watch(".").on("close", () => {}); fs.watchFile("a", () => {});
      ${answering('process.getActiveResourcesInfo().filter((name) => /FSEvent|StatWatcher/.test(name)).length')}`);
    const made = app({ 'server.js': source });
    const running = await made.serve();
    expect(await running.get()).to.equal('2');
    const pid = await running.get('/pid');
    made.write('server.js', `${source} // edited`);
    await eventually(async () => (await running.get()) === '2');
    expect(await running.get('/pid')).to.equal(pid);
  });
});
