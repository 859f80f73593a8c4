import { once } from 'node:events';
import http2 from 'node:http2';
import net from 'node:net';
import os from 'node:os';
import { expect } from 'chai';
import { answerWithError } from '../../../lib/server/error-page/answers';
import { describeFailure, failureText } from '../../../lib/server/error-page/failure';
import { project } from '../../support/project';
import { app, request, serving, stopServers } from '../../support/server';

const FINE = 'module.exports = (req, res) => res.end("fine");';
const BROKEN = 'module.exports = (req, res) => res.end("secret";';
const ownAddress = Object.values(os.networkInterfaces())
  .flat()
  .find(({ family, internal }) => family === 'IPv4' && !internal)?.address;

/** Expects the broken source at a local host name only. `get` takes the name. */
async function expectOnlyLocal(get) {
  expect(await get('localhost')).to.include('secret');
  expect(await get('other.example'))
    .to.include('--allow-host')
    .and.not.include('secret');
}

describe('the error page', () => {
  function answer(headers, { method = 'GET', remoteAddress = '127.0.0.1', message = 'secret' } = {}) {
    const sent = {};
    const reply = {
      writeHead: (status, headers) => Object.assign(sent, { status, headers }),
      end: (body) => Object.assign(sent, { body }),
    };
    answerWithError({ headers, method, socket: { remoteAddress } }, reply, describeFailure(new Error(message)), false);
    return sent;
  }

  it('has details for a client on this machine that asks for a local host name with no proxy', () => {
    for (const host of ['localhost', 'LOCALHOST.:80', 'app.localhost:3000', '127.0.0.1:1', '[::1]:3000', '192.0.2.1'])
      expect(answer({ host }).body, host).to.include('secret');
    for (const name of ['forwarded', 'x-forwarded-for', 'via'])
      expect(answer({ host: 'localhost', [name]: 'proxy' }).body, name).not.to.include('secret');
    expect(answer({ host: 'localhost' }, { remoteAddress: '192.0.2.1' }).body).not.to.include('secret');
  });

  it('tells any other host name nothing about the error, in any format, nor by its id', () => {
    const ids = new Set();
    for (const host of [
      'other.example',
      'localhost.example',
      'notlocalhost',
      '127.0.0.1.example',
      'a@localhost',
      '<b>',
    ]) {
      for (const accept of ['*/*', 'text/html', 'application/json']) {
        const { status, body, headers } = answer({ host, accept }, { message: `secret of ${host}` });
        expect([status, /secret|\.spec\.|<b>/.test(body), body.includes('--allow-host')], host).to.eql([
          500,
          false,
          true,
        ]);
        ids.add(headers['x-relmod-error']);
      }
    }
    expect(ids.size).to.equal(1);
  });

  it('refreshes itself only if it answers a GET', () => {
    const hasScript = (method) =>
      answer({ host: 'localhost', accept: 'text/html' }, { method }).body.includes('<script');
    expect([hasScript('GET'), hasScript('POST')]).to.eql([true, false]);
  });

  it("points at the user's line for a compiler's error", () => {
    const source = `// first\r\n${BROKEN}`;
    const file = project({ 'handler.js': source }).file('handler.js');
    for (const compile of [
      () => require('@babel/core').transformSync(source, { filename: file }),
      () => require('esbuild').transformSync(source, { sourcefile: file }),
    ]) {
      let text;
      try {
        compile();
      } catch (error) {
        text = failureText(describeFailure(error));
      }
      expect(text).to.include(`in ${file}:2\n\n  1 | // first\n> 2 | ${BROKEN}`);
    }
  });

  describe('under relmod run', () => {
    let made, running;
    before(async () => {
      made = app({
        'server.mjs': 'import "./part.mjs"; import "./server.js";',
        'part.mjs': '',
        'server.js': 'require("http").createServer(require("./handler")).listen(process.env.PORT);',
        'handler.js': FINE,
      });
      running = await made.serve(['--allow-host', 'Dev.example', 'server.mjs']);
    });
    afterEach(() => made.write('part.mjs', ''));
    after(stopServers);

    it('has details for a local name, and for any peer at a name from --allow-host', async () => {
      made.write('handler.js', BROKEN);
      await expectOnlyLocal((host) => running.get('/', { headers: { host } }));
      expect(await running.get('/', { headers: { host: 'other.example', 'x-relmod-error': 'poll' } })).not.to.include(
        'secret',
      );
      const showsSource = async (host) =>
        (await running.get('/', { host: ownAddress ?? '127.0.0.1', headers: { host } })).includes('secret');
      for (const host of ['a.dev.example', ...(ownAddress ? ['localhost', ownAddress] : [])])
        expect(await showsSource(host), host).to.equal(false);
      expect(await showsSource('dev.example:8080')).to.equal(true);
    });

    it('is JSON for a client that asks for it, with the place of each kind of error in an ES module', async () => {
      made.write('handler.js', FINE);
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

    it('shows the line that requires a missing module, on a connection that was idle through failed starts', async () => {
      made.write('handler.js', BROKEN);
      await running.ask();
      const idle = net.connect(running.port, '127.0.0.1');
      await once(idle, 'connect');
      await running.ask();
      made.write('handler.js', '// First\nmodule.exports = require("./missing");');
      await running.ask();
      idle.write('GET / HTTP/1.1\r\nHost: localhost\r\n\r\n');
      expect(String(await idle.toArray()))
        .to.include('in handler.js:2')
        .and.to.include('> 2 | module.exports = require("./missing");');
    });

    it('has no details if .env sets NODE_ENV=production, even when the app never got to read it', async () => {
      made.write('.env', '\uFEFFNODE_ENV="production"\r\n');
      made.write('server.mjs', '(;');
      expect(await running.ask()).to.include({ status: 500, body: 'Error: Internal Server Error\n' });
    });
  });

  describe('has details only for a local host name', () => {
    afterEach(stopServers);

    it('on a Unix socket', async () => {
      const made = app({
        'server.js':
          'require("http").createServer(require("./handler")).listen("app.sock", () => console.log("ready"));',
        'handler.js': FINE,
      });
      await (await made.command(['server.js'])).said('ready');
      made.write('handler.js', BROKEN);
      await expectOnlyLocal(
        async (host) => (await request({ socketPath: made.file('app.sock'), headers: { host } })).body,
      );
    });

    it('under middleware', async () => {
      const made = app({ 'server.js': serving('require("relmod").middleware("./handler")'), 'handler.js': BROKEN });
      const running = await made.start(['server.js']);
      await expectOnlyLocal((host) => running.get('/', { headers: { host } }));
    });

    it('under relmod/register, on HTTP/2', async () => {
      const made = app({ 'server.js': serving('require("./handler")').replace('http', 'http2'), 'handler.js': FINE });
      const running = await made.start(['-r', 'relmod/register', 'server.js']);
      made.write('handler.js', BROKEN);
      const session = http2.connect(`http://127.0.0.1:${running.port}`);
      const get = async (host) => (await session.request({ ':authority': host }).toArray()).join('');
      await expectOnlyLocal(get).finally(() => session.destroy());
    });
  });
});
