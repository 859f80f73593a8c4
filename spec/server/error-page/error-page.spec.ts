import { once } from 'node:events';
import net from 'node:net';
import { expect } from 'chai';
import http2 from 'node:http2';
import os from 'node:os';
import { app, request, serving, stopServers } from '../../support/server';

const BROKEN = 'module.exports = (req, res) => res.end("secret";';
const ownAddress = Object.values(os.networkInterfaces())
  .flat()
  .find(({ family, internal }) => family === 'IPv4' && !internal)?.address;

const site = (handler = 'require("./handler")', listen = 'process.env.PORT', server = 'http') =>
  app({
    'server.js': `require("${server}").createServer(${handler}).listen(${listen}, () => console.log("ready"));`,
    'handler.js': 'module.exports = (req, res) => res.end("fine");',
  });

describe('the error page', () => {
  afterEach(stopServers);

  for (const [how, start] of Object.entries({
    'relmod run': (made = site()) => made.serve().then((running) => ({ made, running })),
    'relmod/register': (made = site()) =>
      made.start(['-r', 'relmod/register', 'server.js']).then((running) => ({ made, running })),
    middleware: (made = site('require("relmod").middleware("./handler")')) =>
      made.start(['server.js']).then((running) => ({ made, running })),
  })) {
    it(`has details only for a local host name, under ${how}`, async () => {
      const { made, running } = await start();
      expect(await running.get()).to.equal('fine');
      made.write('handler.js', BROKEN);
      for (const host of ['localhost', 'LOCALHOST.:80', 'app.localhost:3000', '127.0.0.1:1', '[::1]:3000', '192.0.2.1'])
        expect(await running.get('/', { headers: { host } }), host).to.include('secret');
      for (const name of ['forwarded', 'x-forwarded-for', 'via'])
        expect(await running.get('/', { headers: { [name]: 'proxy' } }), name).not.to.include('secret');
      const ids = new Set();
      for (const host of [
        'other.example',
        'localhost.example',
        'notlocalhost',
        '127.0.0.1.example',
        'a@localhost',
        '<b>',
      ]) {
        if (host === '<b>') made.write('handler.js', 'throw new Error("another secret")');
        for (const extra of [
          {},
          { accept: 'text/html' },
          { accept: 'application/json' },
          { 'x-relmod-error': 'poll' },
        ]) {
          const { status, body, headers } = await running.ask('/', { headers: { host, ...extra } });
          expect([status, /secret|handler\.js|<b>/.test(body), body.includes('--allow-host')], host).to.eql([
            500,
            false,
            true,
          ]);
          ids.add(headers['x-relmod-error']);
        }
      }
      expect(ids.size).to.equal(1);
    });
  }

  it('is JSON for a client that asks for it, with the place of each kind of error in an ES module', async () => {
    const made = site();
    made.write('server.mjs', 'import "./part.mjs"; import "./server.js";');
    made.write('part.mjs', '');
    const running = await made.serve(['server.mjs']);
    for (const [code, name, column, message] of [
      ['let a = ;', 'SyntaxError', 9, "Unexpected token ';'"],
      ['null.a;', 'TypeError', 6, 'Cannot read properties of null'],
      ['import { nope } from "node:fs";', 'SyntaxError', 10, "does not provide an export named 'nope'"],
      ['import "./missing.mjs";', 'Error', null, 'Cannot find module'],
    ]) {
      made.write('part.mjs', `// é\r\n${code}`);
      const { status, headers, body } = await running.ask('/', { headers: { accept: 'application/json' } });
      const { error } = JSON.parse(body);
      expect([status, headers['content-type']]).to.eql([500, 'application/json']);
      expect(error)
        .to.include({ name, file: made.file('part.mjs'), line: 2, column })
        .and.have.keys('name', 'message', 'file', 'line', 'column', 'stack');
      expect([error.message, error.stack].map((text) => text.includes(message))).to.eql([true, true]);
      expect(await running.get()).to.include(`> 2 | ${code}`);
    }
  });

  it('has no details if .env sets NODE_ENV=production, even when the app never got to read it', async () => {
    const made = site();
    const running = await made.serve();
    made.write('.env', '\uFEFFNODE_ENV="production"\r\n');
    made.write('server.js', BROKEN);
    expect(await running.ask()).to.include({ status: 500, body: 'Error: Internal Server Error\n' });
  });

  it('answers on a connection that has been idle through two failed starts', async () => {
    const made = app({ 'word.js': '', 'server.js': `require('./word'); ${serving('(req, res) => res.end()')}` });
    const server = await made.serve();
    made.write('word.js', '(;');
    await server.said('waiting for the next save');
    const idle = net.connect(server.port, '127.0.0.1');
    await once(idle, 'connect');
    await server.ask();
    made.write('word.js', 'throw new Error("second")');
    await server.said('waiting for the next save', 2);
    idle.write('GET / HTTP/1.1\r\nHost: localhost\r\n\r\n');
    expect(String(await idle.toArray())).to.include('Error: second');
  });

  it('refreshes itself only if it answers a GET', async () => {
    const made = site();
    const running = await made.serve();
    made.write('handler.js', BROKEN);
    const hasScript = async (method) =>
      (await running.get('/', { method, headers: { accept: 'text/html' } })).includes('<script');
    expect([await hasScript('GET'), await hasScript('POST')]).to.eql([true, false]);
  });

  it('shows the line that requires a missing module', async () => {
    const made = site();
    const running = await made.serve();
    made.write('handler.js', '// First\nmodule.exports = require("./missing");');
    expect(await running.get())
      .to.include('in handler.js:2')
      .and.to.include('> 2 | module.exports = require("./missing");');
  });

  (ownAddress ? it : it.skip)(
    'has none for a peer that is not loopback, except under a name from --allow-host',
    async () => {
      const made = site();
      const running = await made.serve(['--allow-host', 'Dev.example', 'server.js']);
      made.write('handler.js', BROKEN);
      const showsSource = async (host) =>
        (await running.get('/', { host: ownAddress, headers: { host } })).includes('secret');
      for (const host of ['localhost', ownAddress, 'a.dev.example'])
        expect(await showsSource(host), host).to.equal(false);
      expect(await showsSource('dev.example:8080')).to.equal(true);
    },
  );

  it('has details on a Unix socket', async () => {
    const made = site(undefined, '"app.sock"');
    const running = await made.command(['server.js']);
    await running.said('ready');
    made.write('handler.js', BROKEN);
    const get = async (host) => (await request({ socketPath: made.file('app.sock'), headers: { host } })).body;
    expect(await get('localhost')).to.include('secret');
    expect(await get('other.example')).not.to.include('secret');
  });

  it('follows the same rule on HTTP/2', async () => {
    const made = site(undefined, undefined, 'http2');
    const running = await made.serve(['--in-place', 'server.js']);
    made.write('handler.js', BROKEN);
    const session = http2.connect(`http://127.0.0.1:${running.port}`);
    const get = async (host) => (await session.request({ ':authority': host }).toArray()).join('');
    try {
      expect(await get('localhost')).to.include('secret');
      expect(await get('other.example'))
        .to.include('--allow-host')
        .and.not.include('secret');
    } finally {
      session.destroy();
    }
  });

  it("points at the user's line for a syntax error under @babel/register", async () => {
    const made = site();
    for (const name of ['@babel/register', '@babel/core']) made.link(name);
    const running = await made.serve(['-r', '@babel/register', 'server.js'], { BABEL_DISABLE_CACHE: '1' });
    made.write('handler.js', `// first\r\n${BROKEN}`);
    expect(await running.get()).to.include(`in handler.js:2\n\n  1 | // first\n> 2 | ${BROKEN}`);
    made.write('handler.js', 'module.exports = (req, res) => res.end("fixed");');
    expect(await running.get()).to.equal('fixed');
  });
});
