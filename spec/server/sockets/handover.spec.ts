import { expect } from 'chai';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import sinon from 'sinon';
import { accepts, eventually, serving, stopServers } from '../../support/server';
import { BLOCK, answering, limited, site, unblock, word } from '../support';

const hash = (bytes) => createHash('sha1').update(bytes).digest('hex');

describe('sockets across a restart', () => {
  afterEach(stopServers);

  it('gives a 5 MB upload on a keep-alive connection to the new code, however it is framed', async () => {
    const made = site(
      serving(`async (req, res) => res.end(word + require("crypto").hash("sha1", Buffer.concat(await req.toArray())))`),
    );
    const server = await made.serve();
    // An answer can come before the client has freed its socket, and it would then open another.
    const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
    const connect = sinon.spy(agent, 'createConnection');
    const body = randomBytes(5 * 2 ** 20);
    await server.ask('/', { agent });
    for (const [name, headers] of Object.entries({
      length: {},
      chunked: { 'transfer-encoding': 'chunked' },
      expecting: { expect: '100-continue' },
    })) {
      made.write('word.js', word(name));
      const response = await server.ask('/', { agent, method: 'POST', headers, body });
      expect(response).to.include({ status: 200, body: name + hash(body) });
    }
    expect(connect.callCount).to.equal(1);
    agent.destroy();
  });

  it('lets a POST in flight finish, and answers a long poll with a 503 without repeating it', async () => {
    const made = site(
      serving(`(req, res) => {
        console.log("got", req.url);
        if (req.url === "/") res.end(word);
        else process.stdin.once("data", () => res.setHeader("a", "b").end(word));
      }`),
    );
    const server = await made.serve(['server.js'], limited({ unansweredGet: 100 }));
    const [post, poll] = [server.get('/post', { method: 'POST' }), server.ask('/poll')];
    await server.said('got', 2);
    made.write('word.js', word('two'));
    const next = server.get();
    const { status, headers } = await poll;
    server.child.stdin.write('finish\n');
    expect([status, headers['retry-after'], await post, await next]).to.eql([503, '1', 'one', 'two']);
    await server.said('got /\n');
    expect(server.output.stdout.match(/got .*/g)).to.have.members(['got /post', 'got /poll', 'got /']);
  });

  it('has a request on a kept-alive connection wait through further saves, and a failed start', async () => {
    const made = site(`if (word === "stuck") for (require("fs").writeSync(1, "stuck");;); ${answering('word')}`);
    const server = await made.serve();
    const agent = new http.Agent({ keepAlive: true });
    for (const [round, [last, answer]] of [
      [word('two'), 'two'],
      ['(', 'SyntaxError'],
    ].entries()) {
      await server.get('/', { agent });
      made.write('word.js', word('stuck'));
      const waiting = server.ask('/', { agent });
      await server.said('stuck', round + 1);
      made.write('word.js', last);
      expect([(await waiting).reused, (await waiting).body.slice(0, answer.length)]).to.eql([true, answer]);
    }
    agent.destroy();
  });

  it('passes on a request of which only a part had arrived, and those behind it', async () => {
    const made = site(serving('(req, res) => res.end(`<${word}${req.url}>`)'));
    const server = await made.serve(['--lazy', 'server.js']);
    const socket = net.connect(server.port, '127.0.0.1').setEncoding('utf8');
    socket.write('GET /a HTTP/1.1\r\nhost: a\r\n\r\n');
    await once(socket, 'data');
    socket.write('GET /b HTTP/1.1\r\nho');
    await server.get();
    made.write('word.js', word('two'));
    const [other, answers] = [server.get(), socket.toArray()];
    socket.write('st: a\r\n\r\nGET /c HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n');
    expect([await other, ...(await answers).join('').match(/<.*?>/g)]).to.eql(['<two/>', '<two/b>', '<two/c>']);
  });

  for (const [when, close, listener = ''] of [
    ['at once', 'probe.close(start)'],
    ['at once, and that ignores its connections', 'probe.close(start)', '() => {}'],
    ['a little later', 'setTimeout(() => probe.close(start), 30)'],
  ]) {
    it(`lets the app test its port with a server that it closes ${when}`, async () => {
      const made = site(`const start = () => {
          const server = ${serving('(req, res) => res.end(word)')}
          server.on("listening", () => console.log("up"));
        };
        const probe = require("net").createServer(${listener}).listen(process.env.PORT, word === "one" ? "127.0.0.1" : "localhost", () => ${close});`);
      const server = await made.command(['server.js']);
      await server.said('up');
      expect(await server.get()).to.equal('one');
      made.write('word.js', word('two'));
      expect(await server.get()).to.equal('two');
    });
  }

  for (const [when, listen] of Object.entries({
    'closing it': 'server.listen(0, "127.0.0.1", () => server.close(start))',
    'an error': `const other = require("net").createServer().listen(0, "127.0.0.1", () =>
      server.once("error", start).listen(other.address().port, "127.0.0.1"))`,
  })) {
    it(`passes a request on once to a server that listens again after ${when}`, async () => {
      const made = site(`let seen = 0;
        const server = require("http").createServer((req, res) => res.end(word + ++seen));
        const start = () => server.listen(process.env.PORT, "127.0.0.1");
        ${listen};`);
      const server = await made.serve(['--lazy', 'server.js']);
      made.write('word.js', word('two'));
      expect([await server.get('/', { method: 'POST' }), await server.get()]).to.eql(['two1', 'two2']);
    });
  }

  it('frees a port that the app closes, and ends a connection that was on its way to the app', async () => {
    const made = site(
      `process.stdin.resume(); const server = ${serving(`(req, res) => { ${BLOCK} res.end(); server.close(); }`)}`,
    );
    const server = await made.serve();
    const closing = server.get();
    await server.said('blocked');
    const late = net.connect(server.port, '127.0.0.1').on('error', () => {});
    await once(late.resume(), 'connect');
    unblock(made);
    await Promise.all([closing, new Promise((resolve) => late.on('close', resolve))]);
    await eventually(async () => !(await accepts(server.port)));
  });
});
