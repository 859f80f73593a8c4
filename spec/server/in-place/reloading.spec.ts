import { expect } from 'chai';
import fs from 'node:fs';
import http from 'node:http';
import { app, serving, stopServers } from '../../support/server';
import { answering, keepsProcess, site, word } from '../support';

const IN_PLACE = ['--in-place', 'server.js'];

describe('reloading an unmodified app in place', () => {
  afterEach(stopServers);

  it('runs the entry as the main script again', async () => {
    const made = site(`if (!module.parent && require.main === module) ${answering('word')}`);
    const server = await made.serve(IN_PLACE);
    expect(await keepsProcess(server, () => made.write('word.js', word('two')), 'two')).to.equal(true);
  });

  it("leaves one of each timer and listener after 12 reloads, and an unchanged module's interval running", async () => {
    const made = app({
      'server.js': `const kept = require("./kept"); const run = require("./run");
        setInterval(() => kept.tick(run), 2);
        process.on("SIGUSR2", () => {}); kept.bus.on("news", () => {});
        ${answering('JSON.stringify({ ticking: await kept.listen(), signal: process.listenerCount("SIGUSR2"), news: kept.bus.listenerCount("news") })')}`,
      'kept.js': `
          const bus = (exports.bus = new (require("events"))()); let timer, runs = [];
          exports.tick = (run) => runs.push(run);
          exports.listen = async () => {
            timer ??= setInterval(() => bus.emit("own"), 2);
            for (runs = []; runs.length < 15; ) await require("events").once(bus, "own");
            return [...new Set(runs)];
          };`,
      'run.js': 'module.exports = 0;',
    });
    const server = await made.serve(IN_PLACE);
    for (let run = 0; run <= 12; run++) {
      made.write('run.js', `module.exports = ${run};`);
      expect(JSON.parse(await server.get())).to.eql({ ticking: [run], signal: 1, news: 1 });
    }
    expect(server.output.stderr).to.not.include('restart');
  });

  it('reloads when a folder that the app listed, or a text file that it read, changes', async () => {
    const made = app({
      'server.js': `const fs = require("fs"), motd = fs.readFileSync("motd.txt", "utf8");
        fs.openSync("words/.log", "a");
        const words = fs.readdirSync("words").filter((name) => name !== ".log").map((name) => require("./words/" + name)); ${answering('[motd, words]')}`,
      'words/a.js': word('a'),
      'motd.txt': 'one',
    });
    const server = await made.serve(IN_PLACE);
    expect(await keepsProcess(server, () => made.write('words/b.js', word('b')), 'one,a,b')).to.equal(true);
    expect(await keepsProcess(server, () => made.write('motd.txt', 'two'), 'two,a,b')).to.equal(true);
    expect(await keepsProcess(server, () => fs.rmSync(made.file('words/a.js')), 'two,b')).to.equal(true);
  });

  it('starts a crashed app again when a folder that it listed gets a file', async () => {
    const made = site(
      `if (require("fs").readdirSync("keys").length < 2) throw new Error("no key"); ${answering('word')}`,
      { 'keys/a': '' },
    );
    const server = await made.command(IN_PLACE);
    await server.said('waiting for the next save');
    made.write('keys/b', '');
    await server.listening();
    expect(await server.get()).to.equal('one');
  });

  it('restarts for a file that only the compiler has read', async () => {
    const made = app(
      {
        'tsconfig.json': '{ "compilerOptions": { "module": "node16", "rootDir": ".", "types": [], "lib": ["es5"] } }',
        'server.js': `const { word } = require("./word.ts"); ${answering('word')}`,
        'word.ts': 'import { Word } from "./enum"; export const word = Word.Only + "";',
        'enum.ts': 'export const enum Word { Only = "one" }',
      },
      ['ts-node', 'typescript'],
    );
    const server = await made.serve(['-r', 'ts-node/register', ...IN_PLACE]);
    expect(await keepsProcess(server, () => made.edit('word.ts', '""', '"!"'), 'one!')).to.equal(true);
    expect(await keepsProcess(server, () => made.edit('enum.ts', 'one', 'two'), 'two!')).to.equal(false);
  });

  it('finishes a slow request on the old code, with its pool still open', async () => {
    const made = app({
      'server.js': serving('require("./page")'),
      'page.js': `const pool = { open: true };
        module.relmod.onUnload(() => { pool.open = false; console.log("closed one"); });
        module.exports = (req, res) => { req.on("end", () => res.end("one " + pool.open)).resume(); console.log("slow began"); };`,
    });
    const server = await made.serve(IN_PLACE);
    const slow = http.request({ host: '127.0.0.1', port: server.port, path: '/slow', method: 'POST', agent: false });
    slow.write('…');
    await server.said('slow began');
    made.write('page.js', 'module.exports = (req, res) => res.end("two");');
    expect(await server.get()).to.equal('two');
    const response: http.IncomingMessage = await new Promise((resolve) => slow.on('response', resolve).end());
    expect((await response.toArray()).join('')).to.equal('one true');
    await server.said('closed one');
  });
});
