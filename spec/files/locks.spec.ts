import { scenario } from '../support/project';

describe('a file that is locked for a moment', () => {
  const files = { 'a.js': 'exports.v = require("./b").v', 'b.js': 'exports.v = 1' };

  // Linux has no lock that makes a read fail, so the error is put in its place.
  it('is read again after EBUSY or EPERM, and is not taken for a change', () => {
    scenario(files, (tools) => {
      const { fs, file, write, runsDuring, thrownBy, events, expect } = tools;
      const { readFileSync } = fs;
      let lock = { code: '', failures: 0 };
      fs.readFileSync = (path, options) => {
        if (path === file('b.js') && lock.failures-- > 0) throw Object.assign(new Error('locked'), { code: lock.code });
        return readFileSync(path, options);
      };
      const a = tools.relmod.at('a');
      const restarts = events('restart');
      const save = (v, code, failures) => {
        write('b.js', `exports.v = ${v}`);
        lock = { code, failures };
      };
      for (const [index, code] of ['EBUSY', 'EPERM'].entries()) {
        save(index + 1, code, 3);
        expect(runsDuring(() => a.v)).to.eql([]);
        save(index + 2, code, 3);
        expect([a.v, restarts]).to.eql([index + 2, []]);
      }
      save(4, 'EBUSY', Infinity);
      expect(thrownBy(() => a.v).code).to.equal('EBUSY');
      lock.failures = 0;
      expect(a.v).to.equal(4);
    });
  });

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
