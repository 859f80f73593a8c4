import { expect } from 'chai';
import http from 'node:http';
import { scenario } from '../../support/project';
import { app, serving, stopServers } from '../../support/server';
import { limited } from '../support';

const text = (word) => `module.exports = (req, res) => res.end("${word}");`;
const entry = serving('require("relmod").middleware("./page")');

describe('middleware', () => {
  afterEach(stopServers);

  for (const installed of ['express4', 'express']) {
    it(`passes requests to a router, an app and a function, and a broken edit to next (${installed})`, async () => {
      const site = app(
        {
          'src/server.js': `const app = require("express")().set("title", "outer"); app.use("/api", require("relmod").middleware("./page"));
          app.use((req, res) => res.send("fell through to " + (req.app === app))); app.use((error, req, res, next) => res.status(500).send("caught " + error.message));
          ${serving('app')}`,
          'src/page.js': 'module.exports = require("express").Router().get("/a", (req, res) => res.send("router"));',
        },
        [`express=${installed}`],
      );
      const server = await site.start(['src/server.js']);
      const after = (source, path = '/api/a') => (site.write('src/page.js', source), server.get(path));
      expect(await server.get('/api/a')).to.equal('router');
      expect(
        await after('module.exports = require("express")().get("/a", (req, res) => res.send(req.app.get("title")));'),
      ).to.equal('outer');
      expect(await server.get('/api/none')).to.equal('fell through to true');
      expect(await after('throw new Error("broken")')).to.equal('caught broken');
      expect(await after('throw null')).to.equal('caught null');
      expect(await after('exports.a = 1')).to.include('exports { a: 1 }. Export an app, a router or a function');
      expect(await after(text('function'))).to.equal('function');
    });
  }

  it("sends the error itself when there is no next, and does not pass the error page's polls to the app", async () => {
    const site = app(
      { 'server.js': entry, 'page.js': '\uFEFF// é\r\nrequire("./bad.json");\r\n', 'bad.json': '{\r\n  "a": 1,\r\n}' },
      ['express'],
    );
    const server = await site.start(['server.js']);
    const { status, body } = await server.ask();
    expect(status).to.equal(500);
    expect(body).to.include('in bad.json:3\n').and.include('  2 |   "a": 1,\n> 3 | }\n');
    site.write('page.js', 'module.exports = require("express").Router().get("/", (req, res) => res.end("fixed"));');
    expect(await server.get('/', { headers: { 'x-relmod-error': 'poll' } })).to.equal('The app is running.\n');
    expect([await server.get(), (await server.ask('/none')).status]).to.eql(['fixed', 404]);
  });

  it('waits for an async unload hook before running the new code', async () => {
    const site = app({
      'server.js': entry,
      'page.js': `${text('one')} module.relmod.onUnload(() => new Promise((done) => setTimeout(() => done((globalThis.closed = true)), 30)));`,
    });
    const server = await site.start(['server.js']);
    site.write('page.js', 'const seen = String(globalThis.closed); module.exports = (req, res) => res.end(seen);');
    expect(await Promise.all([server.get(), server.get(), server.get()])).to.eql(['true', 'true', 'true']);
  });

  it('stops waiting for an unload hook that never finishes', async () => {
    const site = app({
      'server.js': entry,
      'page.js': `${text('one')} module.relmod.onUnload(() => new Promise(() => {}));`,
    });
    const server = await site.start(['server.js'], limited({ unload: 100 }));
    site.write('page.js', text('two'));
    expect(await server.get()).to.equal('two');
    await server.said('an unload hook of page.js has not finished after 0.1 s');
  });

  const pool = (name) =>
    `exports.open = true; module.relmod.onUnload(() => { exports.open = false; console.log("closed ${name}"); });`;
  const slowPage = `const pool = require("./pool"); module.exports = (req, res) => {
    let ended; req.on("end", () => (ended = true)).resume(); console.log("began");
    const timer = setInterval(() => ended && (clearInterval(timer), res.end("open " + pool.open)), 2);
  };`;
  const beginSlow = async (env?) => {
    const site = app({
      'server.js': `require("relmod").configure({ cleanup: true }); ${entry}`,
      'page.js': slowPage,
      'pool.js': pool('one'),
    });
    const server = await site.start(['server.js'], env);
    const slow = http.request({ host: '127.0.0.1', port: server.port, method: 'POST', agent: false });
    slow.write('…');
    await server.said('began');
    const finish = () =>
      new Promise((resolve) =>
        slow.on('response', async (response) => resolve((await response.toArray()).join(''))).end(),
      );
    return { site, server, finish };
  };

  it('keeps the modules that a request is using loaded across several reloads, until the request ends', async () => {
    const { site, server, finish } = await beginSlow();
    site.write('page.js', `require("./pool"); ${text('two')}`);
    expect(await server.get()).to.equal('two');
    site.write('pool.js', pool('two'));
    await server.get();
    expect(await finish()).to.equal('open true');
    await server.said('closed one');
  });

  it("runs the unload hooks at the limit even if a request is open, but does not stop that request's timer", async () => {
    const { site, server, finish } = await beginSlow(limited({ unload: 100 }));
    site.write('pool.js', pool('two'));
    await server.get();
    await server.said('closed one');
    expect(await finish()).to.equal('open false');
  });

  it('throws at once for a missing file or an invalid path', () => {
    scenario({}, ({ relmod, thrownBy, expect }) => {
      expect([thrownBy(() => relmod.middleware('./nope')).code, thrownBy(() => relmod.middleware(7)).code]).to.eql([
        'MODULE_NOT_FOUND',
        'RELMOD_BAD_ARGUMENT',
      ]);
    });
  });
});
