import { expect } from 'chai';
import { createHash, randomBytes } from 'node:crypto';
import http from 'node:http';
import { accepts, app, eventually, serving, stopServers } from '../../support/server';

const word = (text) => `module.relmod.pin(); module.exports = "${text}";`;
const site = (server) => app({ 'server.js': `const word = require("./word"); ${server}`, 'word.js': word('one') });
const hash = (bytes) => createHash('sha1').update(bytes).digest('hex');

describe('sockets across a restart', () => {
  afterEach(stopServers);

  it('gives a 5 MB upload on a keep-alive connection to the new code, however it is framed', async () => {
    const made = site(
      serving(`async (req, res) => res.end(word + require("crypto").hash("sha1", Buffer.concat(await req.toArray())))`),
    );
    const server = await made.serve();
    const agent = new http.Agent({ keepAlive: true });
    const body = randomBytes(5 * 2 ** 20);
    await server.ask('/', { agent });
    for (const [name, headers] of Object.entries({
      length: {},
      chunked: { 'transfer-encoding': 'chunked' },
      expecting: { expect: '100-continue' },
    })) {
      made.write('word.js', word(name));
      const response = await server.ask('/', { agent, method: 'POST', headers, body });
      expect(response).to.include({ status: 200, body: name + hash(body), reused: true });
    }
    agent.destroy();
  });

  it('lets a POST in flight finish, and gives a long poll to the new code', async () => {
    const made = site(
      serving(`(req, res) => {
        console.log("got", req.url);
        if (req.url === "/post") process.stdin.once("data", () => res.end(word));
        else if (word !== "one") res.end(word);
      }`),
    );
    const server = await made.serve();
    const answers = [server.get('/post', { method: 'POST' }), server.get('/poll')];
    await server.said('got', 2);
    made.write('word.js', word('two'));
    answers.push(server.get());
    server.child.stdin.write('finish\n');
    expect(await Promise.all(answers)).to.eql(['one', 'two', 'two']);
  });

  for (const [when, close] of [
    ['at once', 'probe.close(start)'],
    ['a little later', 'setTimeout(() => probe.close(start), word === "one" ? 30 : 0)'],
  ]) {
    it(`lets the app test its port with a server that it closes ${when}`, async () => {
      const made = site(`const start = () => {
          const server = ${serving('(req, res) => res.end(word)')}
          server.on("listening", () => console.log("up"));
        };
        const probe = require("net").createServer().listen(process.env.PORT, "127.0.0.1", () => ${close});`);
      const server = await made.command(['server.js']);
      await server.said('up');
      expect(await server.get()).to.equal('one');
      made.write('word.js', word('two'));
      expect(await server.get()).to.equal('two');
    });
  }

  it('frees a port that the app closes', async () => {
    const made = site(
      `process.stdin.resume(); const server = ${serving('(req, res) => { res.end(); server.close(); }')}`,
    );
    const server = await made.serve();
    await server.get();
    await eventually(async () => !(await accepts(server.port)));
  });
});
