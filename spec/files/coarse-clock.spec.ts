import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { project } from '../support/project';

/** Rewrites a file in place, and asserts that some of the rewrites left its stat unchanged. */
function rewrites({ relmod, fs, write, remove, expect }) {
  write('disk/a.js', 'exports.v = require("./b").v; try { require("./local"); exports.local = true } catch {}');
  write('disk/b.js', 'exports.v = 10');
  const a = relmod.at('disk/a');
  const stat = (name) => ['mtimeMs', 'ctimeMs', 'size', 'ino'].map((field) => fs.lstatSync(name)[field]).join();
  const hidden = { file: 0, folder: 0 };
  for (let v = 11; v < 40; v++) {
    const before = [stat('disk/b.js'), stat('disk')];
    write('disk/b.js', `exports.v = ${v}`);
    if (v % 2) write('disk/local.js', '');
    else remove('disk/local.js');
    if (stat('disk/b.js') === before[0]) hidden.file++;
    if (stat('disk') === before[1]) hidden.folder++;
    expect([a.v, a.local === true]).to.eql([v, v % 2 === 1]);
  }
  expect(Math.min(hidden.file, hidden.folder)).to.be.above(0);
}

describe('two writes that leave the same stat', () => {
  it('are told apart under a clock that counts in two seconds, as FAT does', () => {
    const clock = `const fs = require('fs');
      for (const name of ['statSync', 'lstatSync']) {
        const real = fs[name];
        fs[name] = (...args) => {
          const stats = real(...args);
          if (stats) for (const field of ['mtimeMs', 'ctimeMs']) stats[field] -= stats[field] % 2000;
          return stats;
        };
      }`;
    project({ 'clock.cjs': clock }).run(rewrites, { flags: ['-r', './clock.cjs'] });
  });

  it('are told apart on a real file system that counts in seconds (needs root, to mount it)', function () {
    const app = project({ image: Buffer.alloc(4 << 20) });
    fs.mkdirSync(app.file('disk'));
    const ok = (command, ...args) => spawnSync(command, args, { cwd: app.dir }).status === 0;
    // ext4 with 128-byte inodes has no room for fractions of a second.
    if (!ok('mkfs.ext4', '-q', '-I', '128', 'image') || !ok('mount', '-o', 'loop', 'image', 'disk')) this.skip();
    try {
      app.run(rewrites);
    } finally {
      ok('umount', 'disk');
    }
  });
});
