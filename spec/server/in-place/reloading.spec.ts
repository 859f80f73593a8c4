import { expect } from 'chai';
import fs from 'node:fs';
import http from 'node:http';
import { app, stopServers } from '../../support/server';
import { createApp, handlerSending, listen } from './express-apps';

describe('reloading an unmodified app in place', () => {
  const express = 'express';
  afterEach(stopServers);

  for (const guard of ['!module.parent', 'require.main === module']) {
    it(`reloads in place when the call to listen is guarded by ${guard}`, async () => {
      const site = app(
        {
          'server.js': `${createApp} app.use(require("./page")); if (${guard}) ${listen}`,
          'page.js': handlerSending('one'),
        },
        [express],
      );
      const server = await site.serve(['--in-place', 'server.js']);
      const pid = await server.get('/pid');
      site.write('page.js', handlerSending('two'));
      expect([await server.get(), await server.get('/pid')]).to.eql(['two', pid]);
    });
  }

  it("leaves one of each timer and listener after 12 reloads, and an unchanged module's interval running", async () => {
    const site = app(
      {
        'server.js': `${createApp}
          const kept = require("./kept"); const run = require("./run");
          setInterval(() => kept.tick(run), 2);
          process.on("SIGUSR2", () => {}); kept.bus.on("news", () => {});
          app.get("/", async (req, res) => res.json({ ticking: await kept.listen(), signal: process.listenerCount("SIGUSR2"), news: kept.bus.listenerCount("news") }));
          ${listen}`,
        'kept.js': `
          const bus = (exports.bus = new (require("events"))()); let timer, runs = [];
          exports.tick = (run) => runs.push(run);
          exports.listen = async () => {
            timer ??= setInterval(() => bus.emit("own"), 2);
            for (runs = []; runs.length < 15; ) await require("events").once(bus, "own");
            return [...new Set(runs)];
          };`,
        'run.js': 'module.exports = 0;',
      },
      [express],
    );
    const server = await site.serve(['--in-place', 'server.js']);
    for (let run = 0; run <= 12; run++) {
      site.write('run.js', `module.exports = ${run};`);
      expect(JSON.parse(await server.get())).to.eql({ ticking: [run], signal: 1, news: 1 });
    }
    expect(server.output.stderr).to.not.include('restarting');
  });

  it('reloads when a folder that the app listed, or a text file that it read, changes', async () => {
    const site = app(
      {
        'server.js': `${createApp} const fs = require("fs");
          for (const name of fs.readdirSync("routes")) app.get("/" + name, require("./routes/" + name));
          const motd = fs.readFileSync("motd.txt", "utf8"); app.get("/", (req, res) => res.send(motd)); ${listen}`,
        'routes/a.js': handlerSending('a'),
        'motd.txt': 'one',
      },
      [express],
    );
    const server = await site.serve(['--in-place', 'server.js']);
    site.write('routes/b.js', handlerSending('b'));
    expect(await server.get('/b.js')).to.equal('b');
    site.write('motd.txt', 'two');
    expect(await server.get()).to.equal('two');
    fs.rmSync(site.file('routes/a.js'));
    expect((await server.ask('/a.js')).status).to.equal(404);
    expect(server.output.stderr).to.not.include('restart');
  });

  it('finishes a slow request on the old code, with its pool still open', async () => {
    const site = app(
      {
        'server.js': `${createApp} app.use(require("./page")); ${listen}`,
        'page.js': `const pool = { open: true };
          module.relmod.onUnload(() => { pool.open = false; console.log("closed one"); });
          module.exports = (req, res) => {
            if (req.url === "/") return res.send("one");
            req.on("end", () => res.send("one " + pool.open)).resume(); console.log("slow began");
          };`,
      },
      [express],
    );
    const server = await site.serve(['--in-place', 'server.js']);
    const slow = http.request({ host: '127.0.0.1', port: server.port, path: '/slow', method: 'POST', agent: false });
    slow.write('…');
    await server.said('slow began');
    site.write('page.js', handlerSending('two'));
    expect(await server.get()).to.equal('two');
    const response: http.IncomingMessage = await new Promise((resolve) => slow.on('response', resolve).end());
    expect((await response.toArray()).join('')).to.equal('one true');
    await server.said('closed one');
  });
});
