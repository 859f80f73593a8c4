import { nodeAtLeast, scenario } from '../support/project';

describe('a file that an editor empties and writes again while it is being loaded', () => {
  /** Empties the file after relmod has read it and before Node does, and writes the same bytes back afterwards. */
  const play = ({ relmod, fs, file, data: { name, restoreLater }, expect }) => {
    const Module = require('node:module');
    const { load } = Module.prototype;
    const text = fs.readFileSync(name);
    const restore = () => fs.writeFileSync(name, text);
    Module.prototype.load = function (filename) {
      if (filename !== file(name)) return load.call(this, filename);
      Module.prototype.load = load;
      fs.truncateSync(name);
      try {
        return load.call(this, filename);
      } finally {
        if (!restoreLater) restore();
      }
    };
    const top = relmod.at('top');
    if (restoreLater) restore();
    expect(top.v).to.equal(1);
  };

  it('is read through a patch on fs.readFileSync if there is one, and leaves that function as it was', () => {
    const files = { 'a.js': 'exports.read = require("fs").readFileSync', 'b.js': 'exports.v = "disk"' };
    scenario(files, ({ relmod, fs, file, expect }) => {
      const { readFileSync } = fs;
      expect([relmod.unwrap(relmod.at('a')).read, fs.readFileSync]).to.eql([readFileSync, readFileSync]);
      // A later patch still sees Node's read, and decides what runs.
      fs.readFileSync = (path, options) =>
        path === file('b.js') ? 'exports.v = "patch"' : readFileSync(path, options);
      expect(relmod.at('b').v).to.equal('patch');
    });
  });

  const sources = {
    'a.js': 'exports.v = 1',
    'a.json': '{"v":1}',
    ...(nodeAtLeast(22, 15) && { 'a.mjs': 'export const v = 1' }),
  };

  for (const [name, source] of Object.entries(sources)) {
    for (const restoreLater of [false, true]) {
      it(`has its real exports at the next access: ${name}, written ${restoreLater ? 'after' : 'during'} the load`, () => {
        const top = `try { exports.v = require("./${name}").v } catch {}`;
        // A clock that is ahead makes the file look old, so that nothing else has it read again.
        const clock = 'const { now } = Date; Date.now = () => now() + 60_000';
        scenario({ 'top.js': top, [name]: source, 'clock.js': clock }, play, {
          data: { name, restoreLater },
          flags: ['-r', './clock.js'],
        });
      });
    }
  }
});
