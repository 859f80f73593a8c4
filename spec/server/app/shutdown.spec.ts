import { expect } from 'chai';
import { once } from 'node:events';
import net from 'node:net';
import { serving, stopServers } from '../../support/server';
import { limited, site, word } from '../support';

/** The start of an app that has a connection open for good. `query` takes 100 ms, and `done` is what must not be lost. */
const START = `const fs = require("fs"), { query, bus } = require("db"), sleep = require("timers/promises").setTimeout;
  const done = () => fs.writeFileSync("done.txt", ""); let job, stopping;
  const server = ${serving('(req, res) => { job?.(); res.end(String(fs.existsSync("done.txt"))); }')}`;
const DB = `const replies = []; exports.bus = new (require("events"))();
  const socket = require("net").connect(process.env.DB_PORT, "127.0.0.1").on("data", () => replies.shift()());
  exports.query = () => new Promise((resolve) => { replies.push(resolve); socket.write("query"); });
  setInterval(() => exports.bus.emit("tick"), 100);`;

describe('a shutdown at a restart', () => {
  const database = net.createServer((socket) => {
    socket.on('error', () => {}).on('data', () => setTimeout(() => socket.write('ok'), 100));
  });
  before(() => once(database.listen(0, '127.0.0.1'), 'listening'));
  after(() => void database.close());
  afterEach(stopServers);
  const start = async (code, env = {}) => {
    const made = site(`${START} ${code}`, { 'node_modules/db.js': DB });
    const DB_PORT = String((database.address() as net.AddressInfo).port);
    return { made, server: await made.serve(['server.js'], { DB_PORT, ...env }) };
  };
  const onSignal = (work) => `process.on("SIGTERM", () => { ${work}; });`;
  const closes = onSignal('server.close()');

  for (const [what, code] of Object.entries({
    'an exit handler': `${onSignal('process.exit()')} process.on("exit", done);`,
    'a handler that waits for its server': onSignal('server.close(done)'),
    'a handler that waits for a timer and a file': onSignal(
      'setTimeout(() => fs.promises.readFile("word.js").then(done), 100)',
    ),
    'a handler that waits for its database': onSignal('query().then(() => sleep(30)).then(done)'),
    'a handler that waits for an event': onSignal('bus.once("tick", done)'),
    "the app's own interval, for which a handler sets a flag": `${onSignal('stopping = true')} setInterval(() => stopping && (done(), process.exit()), 150);`,
    'a job that asks its database, and then compresses the reply': `${onSignal('stopping = server.close()')}
      job = async () => { while (!stopping) await query(); require("zlib").gzip(require("crypto").randomBytes(2e6), done); };`,
    'a handler that logs, asks its database and reads a file': onSignal(
      'console.log("bye"); query().then(() => fs.promises.readFile("word.js")).then(done)',
    ),
    'a job that waits for a timer': `${closes} job = () => setTimeout(() => setTimeout(done, 100), 200);`,
    'a job that sleeps, and then asks its database': `${closes} job = async () => { await sleep(200); await query(); done(); };`,
    'a job that is waiting for its database': `${closes} job = async () => { await query(); await query(); done(); };`,
  })) {
    it(`waits for ${what}, and no longer`, async () => {
      const { made, server } = await start(code);
      expect(await server.get()).to.equal('false');
      made.write('word.js', word('two'));
      expect(await server.get()).to.equal('true');
      await server.said('restarted');
      expect(server.output.stderr).not.to.include('was killed');
      server.child.kill('SIGKILL');
    });
  }

  it('lets a write finish that the last request left under way, in an app with no handler', async () => {
    const made = site(`const fs = require("fs"), text = "x".repeat(2e7);
      ${serving(`(req, res) => {
        if (req.method === "GET") return res.end(String(fs.statSync("db.txt").size));
        console.log("began");
        req.resume().on("end", () => { fs.promises.writeFile("db.txt", text); res.end(); });
      }`)}`);
    const server = await made.serve();
    const client = net.connect(server.port, '127.0.0.1').on('error', () => {});
    client.write('POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1\r\n\r\n');
    await server.said('began');
    made.write('word.js', word('two'));
    const startsRestart = server.get();
    client.write('x');
    await server.said('restarted');
    await startsRestart;
    expect(await server.get()).to.equal('20000000');
    client.destroy();
  });

  it('ends an app that has nothing left to do, and says so once', async () => {
    const { made, server } = await start(
      `${onSignal('server.close(); setTimeout(done, 10_000)')} setTimeout(done, 3_600_000); setInterval(done, 1000).unref();`,
    );
    for (const next of ['two', 'three']) {
      made.write('word.js', word(next));
      await server.get();
    }
    await server.said('restarted', 2);
    expect(server.output.stderr.match(/would not have exited|was killed/g)).to.eql(['would not have exited']);
  });

  it("shows the handler the app's open WebSockets, and then closes them", async () => {
    const { made, server } =
      await start(`let client; server.on("upgrade", (req, socket) => (client = socket).write("hello"));
      ${onSignal('client?.write("bye"); server.close()')}`);
    const socket = net.connect(server.port, '127.0.0.1');
    socket.write('GET / HTTP/1.1\r\nhost: a\r\nconnection: upgrade\r\nupgrade: x\r\n\r\n');
    socket.once('data', () => made.write('word.js', word('two')));
    let text = '';
    await once(
      socket.on('data', (chunk) => (text += chunk)),
      'close',
    );
    expect(text).to.equal('hellobye');
  });

  it('kills an app that is still busy at the limit', async () => {
    const { made, server } = await start(onSignal('bus.once("never", done)'), limited({ shutdown: 300 }));
    made.write('word.js', word('two'));
    await server.get();
    await server.said('the app was still running 0.3 s after SIGTERM, and was killed');
  });
});
