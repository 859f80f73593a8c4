import { expect } from 'chai';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { io } from 'socket.io-client';
import { accepts, eventually, freePort, request, serving, stopServers } from '../../support/server';
import { BLOCK, KEYS, certify, limited, site, unblock, word } from '../support';

const handler = '(req, res) => res.end(word + " " + process.pid)';
const readAll = async (stream) => (await stream.toArray()).join('');

describe('the sockets of an app under relmod run', () => {
  afterEach(stopServers);

  it('passes HTTPS to the new code, with a redirect on a kept-alive connection, and has the error page', async function () {
    const made = site(`require("https").createServer(${KEYS}, ${handler}).listen(process.env.PORT, "127.0.0.1");`);
    const trust = certify(made, this);
    const agent = new https.Agent({ keepAlive: true });
    const server = await made.serve(['--lazy', 'server.js']);
    const ask = (options = {}) => server.ask('/', { agent, ...trust, ...options }, https);
    await ask();
    made.write('word.js', word('two'));
    const turned = await ask({ path: '/a?b' });
    expect([turned.status, turned.headers.location]).to.eql([307, '/a?b']);
    expect((await ask()).body).to.match(/^two/);
    made.write('word.js', '(');
    expect((await ask({ agent: false })).body).to.include('SyntaxError');
    made.write('word.js', word('three'));
    expect((await ask({ agent: false })).body).to.match(/^three/);
    agent.destroy();
  });

  for (const [api, server] of [
    ['streams', 'createServer().on("stream", (stream) => { stream.respond(); stream.end(word); })'],
    ['requests', 'createServer((req, res) => res.end(word))'],
  ]) {
    it(`passes HTTP/2 ${api} to the new code: in one session in place, and by a redirect at a restart`, async () => {
      const made = site(`require("http2").${server}.listen(process.env.PORT, "127.0.0.1");`);
      const url = `http://127.0.0.1:${(await made.serve(['--in-place', '--lazy', 'server.js'])).port}`;
      const session = http2.connect(url);
      expect(await readAll(session.request())).to.equal('one');
      made.write('word.js', '(');
      expect(await readAll(session.request())).to.include('SyntaxError');
      made.write('word.js', word('two'));
      expect(await readAll(session.request())).to.equal('two');
      made.write('.env', 'A=1');
      made.write('word.js', word('three'));
      const [headers] = await once(session.request({ ':path': '/a' }).resume(), 'response');
      const next = http2.connect(url);
      expect([headers[':status'], headers.location, await readAll(next.request())]).to.eql([307, '/a', 'three']);
      next.close();
    });
  }

  it('keeps the ports that the system chose', async () => {
    const listen = (name) =>
      `require("http").createServer((req, res) => res.end("${name} " + word)).listen(0, "127.0.0.1", function () { console.log(this.address().port); });`;
    const made = site(listen('a') + listen('b'));
    const server = await made.command(['server.js']);
    await server.said('\n', 2);
    const ports = server.output.stdout
      .trim()
      .split('\n')
      .map((text) => parseInt(text));
    made.write('word.js', word('two'));
    expect([(await request({ port: ports[1] })).body, (await request({ port: ports[0] })).body]).to.eql([
      'b two',
      'a two',
    ]);
  });

  for (const first of ['', 'require("fs").rmSync("app.sock", { force: true });']) {
    it(`takes over a Unix socket${first && ' whose file the app deletes first'}`, async () => {
      const made = site(
        `if (word === "two") ${BLOCK} ${first} require("http").createServer(${handler}).listen("app.sock", () => console.log("up"));`,
      );
      const server = await made.command(['--in-place', 'server.js']);
      await server.said('up');
      const get = async () => (await request({ socketPath: made.file('app.sock') })).body;
      const before = await get();
      made.write('word.js', word('two'));
      await server.said('blocked');
      const [during] = await once(
        http.get({ socketPath: made.file('app.sock'), agent: false }).on('finish', () => unblock(made)),
        'response',
      );
      expect([await readAll(during), await get()]).to.eql([before.replace('one', 'two'), before.replace('one', 'two')]);
      made.write('.env', 'A=1');
      expect([await get(), await get()].join())
        .to.match(/^two \d+,two \d+$/)
        .and.not.include(before.slice(3));
    });
  }

  for (const flags of [['--in-place'], []]) {
    it(`disconnects WebSocket, event-stream and raw TCP clients, which then get the new code ${flags}`, async () => {
      const made = site(
        `
        const events = (req, res) => res.writeHead(200, { "content-type": "text/event-stream" }).write(word);
        const server = require("http").createServer(events).listen(process.env.PORT, "127.0.0.1");
        require("socket.io")(server).on("connection", (socket) => socket.on("ask", (reply) => reply(word)));
        require("net").createServer((socket) => socket.on("error", () => {}).write(word)).listen(process.env.RAW, "127.0.0.1");`,
        {},
        ['socket.io'],
      );
      const raw = await freePort();
      const server = await made.serve([...flags, 'server.js'], { RAW: String(raw) });
      await eventually(() => accepts(raw));
      const connect = async () => {
        const url = `http://127.0.0.1:${server.port}`;
        const socket = io(url, { transports: ['websocket'], forceNew: true, reconnection: false });
        const words = [await socket.emitWithAck('ask')];
        const ends = [new Promise((resolve) => socket.on('disconnect', resolve))];
        const [events] = await once(http.get(url, { agent: false }), 'response');
        for (const stream of [events, net.connect(raw, '127.0.0.1')]) {
          ends.push(new Promise((resolve) => stream.on('error', () => {}).on('close', resolve)));
          words.push(String(await once(stream, 'data')));
        }
        return { words, ended: Promise.all(ends) };
      };
      const old = await connect();
      expect(old.words).to.eql(['one', 'one', 'one']);
      made.write('word.js', word('two'));
      await old.ended;
      expect((await connect()).words).to.eql(['two', 'two', 'two']);
      await server.said(flags.length > 0 ? 'ran in' : 'restarted');
    });
  }

  it('in place, leaves alone a server that a kept module started, and runs again one that listens from a promise', async () => {
    const side = await freePort();
    const made = site(`require("./side"); require("./main").start(word);`, {
      'side.js': `let n = 0; require("http").createServer((req, res) => res.end(String(++n))).listen(${side}, "127.0.0.1");`,
      'main.js': `exports.start = (word) => setTimeout(() => { ${serving(handler)} }, 20);`,
    });
    const server = await made.serve(['--in-place', 'server.js']);
    const before = await server.get();
    expect((await request({ port: side })).body).to.equal('1');
    made.write('word.js', word('two'));
    expect([await server.get(), (await request({ port: side })).body]).to.eql([before.replace('one', 'two'), '2']);
  });

  for (const flags of [['--in-place'], []]) {
    it(`moves to another port when the code says so ${flags}`, async () => {
      const made = site(serving(handler));
      const server = await made.serve([...flags, 'server.js'], limited({ listen: 100, otherPorts: 100 }));
      const port = await freePort();
      await server.get();
      made.edit('server.js', 'process.env.PORT', String(port));
      await eventually(async () => !(await accepts(server.port)));
      expect((await request({ port })).status).to.equal(200);
    });
  }

  it('gives the app the address that it asked for, and a new one when that is edited', async () => {
    const made =
      site(`const server = require("http").createServer((req, res) => res.end(JSON.stringify(server.address())));
      server.listen({ port: process.env.PORT, host: "0.0.0.0" });`);
    const server = await made.serve();
    made.edit('server.js', '0.0.0.0', '127.0.0.1');
    await server.said('restarted');
    expect(JSON.parse(await server.get())).to.eql({ address: '127.0.0.1', family: 'IPv4', port: server.port });
  });

  it('resets a connection when the app does', async () => {
    const server = await site(serving('(req) => req.socket.resetAndDestroy()')).serve();
    const client = net.connect(server.port, '127.0.0.1').resume();
    client.write('GET / HTTP/1.1\r\nHost: localhost\r\n\r\n');
    await once(client, 'close').catch(() => {});
    expect(client.errored).to.include({ code: 'ECONNRESET' });
  });

  it('lets an error on an upgraded socket with no listener crash the app, as under Node', async () => {
    const made = site(
      `const server = ${serving(handler)} server.on("upgrade", (req, socket) => socket.destroy(new Error("boom")));`,
    );
    const server = await made.serve();
    await server.ask('/', { headers: { connection: 'upgrade', upgrade: 'x' } }).catch(() => {});
    await server.said('the app crashed');
    expect(await server.get()).to.include('Error: boom');
  });

  it('in place, waits for the late listen on its port when an edit adds a server that listens at once', async () => {
    const made = site(`setTimeout(() => { ${serving(handler)} }, 20);`);
    const server = await made.serve(['--in-place', 'server.js']);
    made.write('word.js', `require("net").createServer().listen(0, "127.0.0.1"); ${word('two')}`);
    expect(await server.get()).to.match(/^two/);
  });

  it('in place, lets an unload hook close its server without waiting on the request that triggered it', async () => {
    const made = site(`const server = ${serving(handler)}
      module.relmod.onUnload(() => new Promise((resolve) => { server.close(resolve); server.closeAllConnections(); }));`);
    const server = await made.serve(['--in-place', 'server.js']);
    const agent = new http.Agent({ keepAlive: true });
    await server.get('/', { agent });
    made.write('word.js', word('two'));
    expect(await server.get('/', { agent })).to.match(/^two/);
    expect(server.output.stderr).to.not.include('has not finished');
    agent.destroy();
  });

  it('under relmod/register, holds requests until an edit makes the app listen again', async () => {
    const made = site(`if (word !== "off") ${serving(handler)}`);
    const server = await made.start(['-r', 'relmod/register', 'server.js'], limited({ listen: 100 }));
    await server.get();
    made.write('word.js', word('off'));
    const waiting = server.get();
    await server.said('the app has not listened again');
    made.write('word.js', word('two'));
    expect([await server.get(), await waiting].join()).to.match(/^two \d+,two \d+$/);
  });
});
