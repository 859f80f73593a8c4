import { nodeAtLeast, scenario } from '../support/project';

describe('a file that an editor empties and writes again while it is being loaded', () => {
  /** Empties each file after relmod has read it and before Node does, and writes the same bytes back afterwards. */
  const play = ({ relmod, fs, file, write, data, expect }) => {
    const Module = require('node:module');
    const { load } = Module.prototype;
    for (const when of ['during', 'after']) {
      for (const [base, text] of Object.entries(data)) {
        const name = `${when}/${base}`;
        write(`${name}.top.js`, `try { exports.v = require("./${base}").v } catch {}`);
        Module.prototype.load = function (filename) {
          if (filename !== file(name)) return load.call(this, filename);
          Module.prototype.load = load;
          fs.truncateSync(name);
          try {
            return load.call(this, filename);
          } finally {
            if (when === 'during') write(name, text);
          }
        };
        const top = relmod.at(`${name}.top.js`);
        Module.prototype.load = load;
        if (when === 'after') write(name, text);
        expect(top.v, name).to.equal(1);
      }
    }
  };

  it('is waited for if it is empty at an access', () => {
    scenario({ 'a.js': 'exports.v = 1' }, ({ relmod, file, expect }) => {
      const a = relmod.at('a');
      const isEmpty = new Int32Array(new SharedArrayBuffer(4));
      const editor = `const fs = require("fs"), [path, isEmpty] = require("worker_threads").workerData;
        const fd = fs.openSync(path, "w");
        Atomics.store(isEmpty, 0, 1), Atomics.notify(isEmpty, 0), Atomics.wait(isEmpty, 0, 1, 10);
        fs.writeSync(fd, "exports.v = 2"), fs.closeSync(fd);`;
      new (require('node:worker_threads').Worker)(editor, { eval: true, workerData: [file('a.js'), isEmpty] });
      Atomics.wait(isEmpty, 0, 0);
      expect(a.v).to.equal(2);
    });
  });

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

  it('has its real exports at the next access, whether it was written during or after the load', () => {
    const data = {
      'a.js': 'exports.v = 1',
      'long.js': `exports.v = 1 // ${'x'.repeat(20_000)}`,
      'a.json': '{"v":1}',
      ...(nodeAtLeast(22, 15) && { 'a.mjs': 'export const v = 1' }),
    };
    // A clock that is ahead makes each file look old, so that nothing else has it read again.
    const clock = 'const { now } = Date; Date.now = () => now() + 60_000';
    const files = ['during', 'after'].flatMap((when) =>
      Object.entries(data).map(([name, text]) => [`${when}/${name}`, text]),
    );
    scenario({ ...Object.fromEntries(files), 'clock.js': clock }, play, { data, flags: ['-r', './clock.js'] });
  });
});
