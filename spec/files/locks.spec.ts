import { scenario } from '../support/project';

describe('a file that is locked for a moment', () => {
  const files = { 'a.js': 'exports.v = require("./b").v', 'b.js': 'exports.v = 1' };

  // Linux has no lock that makes a read fail, so the error is put in its place.
  for (const code of ['EBUSY', 'EPERM']) {
    it(`is read again after ${code}, and is not taken for a change`, () => {
      scenario(
        files,
        (tools) => {
          const { fs, file, write, runsDuring, thrownBy, events, data, expect } = tools;
          const { readFileSync } = fs;
          let failures = 0;
          fs.readFileSync = (path, options) => {
            if (path === file('b.js') && failures-- > 0) throw Object.assign(new Error('locked'), { code: data });
            return readFileSync(path, options);
          };
          tools.relmod.configure({ trackReads: true });
          const a = tools.relmod.at('a');
          const restarts = events('restart');
          const save = (v, lockedReads) => {
            write('b.js', `exports.v = ${v}`);
            failures = lockedReads;
          };
          save(1, 3);
          expect(runsDuring(() => a.v)).to.eql([]);
          save(2, 3);
          expect([a.v, restarts]).to.eql([2, []]);
          save(3, Infinity);
          expect(thrownBy(() => a.v).code).to.equal(data);
          failures = 0;
          expect(a.v).to.equal(3);
        },
        { data: code },
      );
    });
  }

  it('is waited for on Windows, where a program has opened it for itself alone', function () {
    if (process.platform !== 'win32') this.skip();
    scenario(files, async ({ relmod, fs, file, thrownBy, expect }) => {
      const { Worker } = require('node:worker_threads');
      const a = relmod.at('a');
      const EXCLUSIVE = 0x10000000;
      const accessing = new Int32Array(new SharedArrayBuffer(8));
      const editor = `const { workerData: [fd, accessing] } = require('node:worker_threads');
        Atomics.wait(accessing, 0, 0);
        Atomics.wait(accessing, 1, 0, 50);
        require('node:fs').closeSync(fd);`;
      const fd = fs.openSync(file('b.js'), fs.constants.O_WRONLY | EXCLUSIVE);
      fs.writeSync(fd, 'exports.v = 2');
      const worker = new Worker(editor, { eval: true, workerData: [fd, accessing], trackUnmanagedFds: false });
      await require('node:events').once(worker, 'online');
      expect(thrownBy(() => fs.readFileSync(file('b.js'))).code).to.equal('EBUSY');
      Atomics.store(accessing, 0, 1);
      Atomics.notify(accessing, 0);
      expect(a.v).to.equal(2);
    });
  });
});
