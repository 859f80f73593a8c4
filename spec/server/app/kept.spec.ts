import { expect } from 'chai';
import { stopServers } from '../../support/server';
import { answering, site, word } from '../support';

describe('the data that an app has declared, under relmod run', () => {
  afterEach(stopServers);

  it('passes through restarts, a failed start and a crash, with what an unload hook adds before the signal', async () => {
    const made = site(`const { kept, onUnload } = module.relmod; const log = (kept.log ??= []);
      const rows = require("relmod").keep("rows", async () => new Map([[word, new Date(0)]]));
      onUnload(async () => { await 0; log.push("hook"); });
      process.on("SIGTERM", () => { log.push("signal"); process.exit(); });
      ${answering('req.url === "/crash" ? nope : (log.push(word), rows.then((map) => [map.get("one").getTime(), log]))')}`);
    const running = await made.serve();
    expect(await running.get()).to.equal('0,one');
    made.write('word.js', '(');
    expect(await running.get()).to.include('SyntaxError');
    made.write('word.js', word('two'));
    expect(await running.get()).to.equal('0,one,hook,signal,two');
    expect(await running.get('/crash')).to.include('nope');
    made.write('word.js', word('three'));
    expect(await running.get()).to.equal('0,one,hook,signal,two,three');
  });

  it('is left behind, and named once, if it would not arrive as it left', async () => {
    const made = site(`const { kept } = module.relmod; const found = Object.keys(kept);
      Object.assign(kept, { plain: { a: [1n, Buffer.from("x")] }, call() {}, user: [new (class User {})()], huge: Buffer.alloc(33 * 2 ** 20) });
      ${answering('found')}`);
    const running = await made.serve();
    for (const next of ['two', 'three']) {
      made.write('word.js', word(next));
      expect(await running.get()).to.equal('plain');
    }
    await running.said('restarted', 2);
    expect(running.output.stderr.match(/not kept.*/g)).to.eql([
      "not kept: 'call' in server.js, 'user' in server.js, 'huge' in server.js, because a restart carries only plain data, up to 32 MiB. To keep anything else, use --in-place.",
    ]);
  });
});
