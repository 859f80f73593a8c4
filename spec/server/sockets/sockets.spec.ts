import { expect } from 'chai';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { io } from 'socket.io-client';
import { has } from '../../support/project';
import { accepts, app, eventually, freePort, request, serving, stopServers } from '../../support/server';

const word = (text) => `module.exports = "${text}";`;
const handler = '(req, res) => res.end(word + " " + process.pid)';
const head = 'const word = require("./word");';
const site = (server, files = {}, links = []) =>
  app({ 'server.js': head + server, 'word.js': word('one'), ...files }, links);

function certify(made) {
  const args =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key.pem -out cert.pem -subj /CN=localhost';
  execFileSync('openssl', args.split(' '), { cwd: made.dir, stdio: 'ignore' });
  return { ca: fs.readFileSync(made.file('cert.pem')), servername: 'localhost' };
}
const keys = '{ key: require("fs").readFileSync("key.pem"), cert: require("fs").readFileSync("cert.pem") }';
const readAll = async (stream) => (await stream.toArray()).join('');

describe('the sockets of an app under relmod run', () => {
  afterEach(stopServers);

  it('passes HTTPS to the new code on a kept-alive connection, and across a restart', async function () {
    if (!has('openssl', ['version'], 'SSL')) this.skip();
    const made = site(`require("https").createServer(${keys}, ${handler}).listen(process.env.PORT, "127.0.0.1");`);
    const trust = certify(made);
    const agent = new https.Agent({ keepAlive: true });
    const server = await made.serve();
    const ask = (options = {}) => server.ask('/', { agent, ...trust, ...options }, https);
    const { body } = await ask();
    made.write('word.js', word('two'));
    expect(await ask()).to.include({ body: body.replace('one', 'two'), reused: true });

    made.write('.env', 'A=1');
    expect((await ask({ agent: false })).body)
      .to.match(/^two/)
      .and.not.include(body.slice(3));
    await ask();
    made.write('.env', 'A=2');
    const turned = await ask({ path: '/a?b' });
    expect([turned.status, turned.headers.location, (await ask()).status]).to.eql([307, '/a?b', 200]);
    agent.destroy();
  });

  for (const [api, server] of [
    ['streams', 'createServer().on("stream", (stream) => { stream.respond(); stream.end(word); })'],
    ['requests', 'createServer((req, res) => res.end(word))'],
  ]) {
    it(`passes HTTP/2 ${api} to the new code within one session`, async () => {
      const made = site(`require("http2").${server}.listen(process.env.PORT, "127.0.0.1");`);
      const session = http2.connect(`http://127.0.0.1:${(await made.serve()).port}`);
      expect(await readAll(session.request())).to.equal('one');
      made.write('word.js', '(');
      expect(await readAll(session.request())).to.include('SyntaxError');
      made.write('word.js', word('two'));
      expect(await readAll(session.request())).to.equal('two');
      session.close();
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
        `${first} require("http").createServer(${handler}).listen("app.sock", () => console.log("up"));`,
      );
      await (await made.command(['server.js'])).said('up');
      const get = async () => (await request({ socketPath: made.file('app.sock') })).body;
      const before = await get();
      made.write('word.js', word('two'));
      expect([await get(), await get()]).to.eql([before.replace('one', 'two'), before.replace('one', 'two')]);
      made.write('.env', 'A=1');
      expect([await get(), await get()].join())
        .to.match(/^two \d+,two \d+$/)
        .and.not.include(before.slice(3));
    });
  }

  for (const [how, first] of [
    ['in place', ''],
    ['at a restart', 'module.relmod.pin();'],
  ]) {
    it(`disconnects WebSocket, event-stream and raw TCP clients, which then get the new code (${how})`, async () => {
      const made = site(
        `
        const events = (req, res) => res.writeHead(200, { "content-type": "text/event-stream" }).write(word);
        const server = require("http").createServer(events).listen(process.env.PORT, "127.0.0.1");
        require("socket.io")(server).on("connection", (socket) => socket.on("ask", (reply) => reply(word)));
        require("net").createServer((socket) => socket.on("error", () => {}).write(word)).listen(process.env.RAW, "127.0.0.1");`,
        { 'word.js': first + word('one') },
        ['socket.io'],
      );
      const raw = await freePort();
      const server = await made.serve(['server.js'], { RAW: String(raw) });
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
      made.write('word.js', first + word('two'));
      await old.ended;
      expect((await connect()).words).to.eql(['two', 'two', 'two']);
      expect(server.output.stderr.includes('restarting'), server.output.stderr).to.equal(first !== '');
    });
  }

  it('leaves alone a server that a kept module started, and runs again one that listens from a promise', async () => {
    const side = await freePort();
    const made = site(`require("./side"); require("./main").start(word);`, {
      'side.js': `let n = 0; require("http").createServer((req, res) => res.end(String(++n))).listen(${side}, "127.0.0.1");`,
      'main.js': `exports.start = (word) => setTimeout(() => { ${serving(handler)} }, 20);`,
    });
    const server = await made.serve();
    const before = await server.get();
    expect((await request({ port: side })).body).to.equal('1');
    made.write('word.js', word('two'));
    expect([await server.get(), (await request({ port: side })).body]).to.eql([before.replace('one', 'two'), '2']);
  });

  it('moves to another port when the code says so', async () => {
    const made = site(serving(handler));
    const server = await made.serve();
    const port = await freePort();
    made.edit('server.js', 'process.env.PORT', String(port));
    await accepts(server.port);
    await server.said('ran in');
    expect([await accepts(server.port), (await request({ port })).status]).to.eql([false, 200]);
  });

  it('waits for the late listen on its port when an edit adds a server that listens at once', async () => {
    const made = site(`setTimeout(() => { ${serving(handler)} }, 20);`);
    const server = await made.serve();
    made.write('word.js', `require("net").createServer().listen(0, "127.0.0.1"); ${word('two')}`);
    expect(await server.get()).to.match(/^two/);
  });

  it('lets an unload hook close its server without waiting on the request that triggered it', async () => {
    const made = site(`const server = ${serving(handler)}
      module.relmod.onUnload(() => new Promise((resolve) => { server.close(resolve); server.closeAllConnections(); }));`);
    const server = await made.serve();
    const agent = new http.Agent({ keepAlive: true });
    await server.get('/', { agent });
    made.write('word.js', word('two'));
    expect(await server.get('/', { agent })).to.match(/^two/);
    expect(server.output.stderr).to.not.include('has not finished');
    agent.destroy();
  });

  it('fails no request, with its body, across reloads and restarts under busy connections', async () => {
    const made = site(serving('async (req, res) => res.end(word + " " + (await req.toArray()).join(""))'), {
      'word.js': word(0),
    });
    const server = await made.serve();
    const agent = new http.Agent({ keepAlive: true });
    let saved = 0;
    const busy = Promise.all(
      [0, 1, 2, 3].map(async (index) => {
        const headers = index % 2 ? { 'transfer-encoding': 'chunked' } : {};
        while (saved < 8) {
          const least = saved;
          const { status, body } = await server.ask('/', { agent, method: 'POST', headers, body: `é${index}` });
          expect([status, body.split(' ')[1]]).to.eql([200, `é${index}`]);
          expect(parseInt(body)).to.be.at.least(least);
        }
      }),
    );
    const editing = (async () => {
      for (let next = 1; next <= 8; next++) {
        made.write('word.js', word(next));
        if (next % 3 === 0) made.write('.env', `A=${next}`);
        saved = next;
        expect(await server.get()).to.equal(`${next} `);
      }
    })();
    await Promise.all([busy, editing]);
    expect(server.output.stderr.match(/restarting/g), server.output.stderr).to.have.length(2);
    agent.destroy();
  });

  it('answers 503 while an app that cannot be restarted does not listen', async () => {
    const made = site(`if (word === "one") ${serving(handler)}`);
    const server = await made.start(['-r', 'relmod/register', 'server.js']);
    made.write('word.js', word('two'));
    const { status, headers } = await server.ask();
    expect([status, headers['retry-after']]).to.eql([503, '1']);
    await server.said('the app has not listened again after');
    made.write('word.js', word('one'));
    await eventually(async () => (await server.ask()).status === 200);
  });
});
