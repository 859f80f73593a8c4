import { expect } from 'chai';
import { once } from 'node:events';
import net from 'node:net';
import { app, serving, stopServers } from '../../support/server';

describe('a shutdown handler that never calls process.exit, at a restart', () => {
  afterEach(stopServers);

  for (const [what, work] of Object.entries({
    'closes the server': 'server.close(done)',
    'waits for a timer and a file': 'setTimeout(() => fs.promises.writeFile("out.txt", "").then(done), 100)',
    'waits for a reply from its database': 'replies.push(() => setTimeout(done, 50)); db.write("flush")',
    'waits for an event': 'bus.once("drained", done); draining = Date.now()',
  })) {
    it(`finishes, and is not waited for any longer, if it ${what}`, async () => {
      const database = net.createServer((socket) => {
        socket.on('error', () => {}).on('data', () => setTimeout(() => socket.write('ok'), 100));
      });
      await once(database.listen(0, '127.0.0.1').unref(), 'listening');
      const site = app({
        'server.js': `const fs = require("fs"), replies = [], bus = new (require("events"))(); let draining;
          setInterval(() => Date.now() - draining > 100 && bus.emit("drained"), 20);
          const db = require("net").connect(process.env.DB_PORT, "127.0.0.1").on("data", () => replies.pop()());
          const server = ${serving('(req, res) => res.end(String(fs.existsSync("done.txt")))')}
          const done = () => fs.writeFileSync("done.txt", "");
          process.on("SIGTERM", () => { console.log("stopping"); ${work}; });`,
      });
      const server = await site.serve(['server.js'], { DB_PORT: String((database.address() as net.AddressInfo).port) });
      expect(await server.get()).to.equal('false');
      site.write('.env', 'A=1');
      expect(await server.get()).to.equal('true');
      await stopServers();
      expect(server.output.stderr).to.include('restarting').and.not.include('was killed');
    });
  }
});
