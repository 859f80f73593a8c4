import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { expect } from 'chai';
import { project } from '../support/project';

/** Gives scenarios `statsDuring(action)`, which counts the stat calls that `action` makes. Must load before relmod. */
const counter = `const fs = require('fs'), { lstatSync } = fs;
  let count = 0;
  fs.lstatSync = (...args) => (count++, lstatSync(...args));
  globalThis.statsDuring = (action) => { const before = count; action(); return count - before; };`;

const WRITES = process.env.CI ? 20_000 : 300;

const wide = (count) => ({
  'top.js': `for (let i = 0; i < ${count}; i++) require("./lib/m" + i); exports.v = require("./lib/leaf").v`,
  'lib/leaf.js': 'exports.v = 0',
  ...Object.fromEntries(Array.from({ length: count }, (_, i) => [`lib/m${i}.js`, ''])),
});

function setUp(files = wide(20)) {
  const app = project({ ...files, 'counter.cjs': counter });
  const run = (play, env = { RELMOD_BARRIER: '1' }) =>
    app.run(play, { flags: ['-r', './counter.cjs'], env, data: WRITES });
  return { ...app, run };
}

(process.platform === 'linux' ? describe : describe.skip)('the barrier', function () {
  // Never retry these specs: even a rare missed write is a bug.
  this.retries(0);

  it('makes no stat calls when nothing changed, and few after an edit', () => {
    setUp().run(({ relmod, write, expect }) => {
      const top = relmod.at('top');
      top.v;
      expect(statsDuring(() => top.v)).to.equal(0);
      write('lib/m7.js', '');
      expect(statsDuring(() => top.v)).to.be.within(1, 3);
    });
  });

  it('starts by itself once sweeps have cost enough, and neither keeps the process alive nor leaves a file behind', () => {
    const app = setUp(wide(300));
    fs.mkdirSync(app.file('tmp'));
    app.run(
      ({ relmod, fs, write, expect }) => {
        const top = relmod.at('top');
        let sweeps = 0;
        while (statsDuring(() => top.v) > 0) sweeps++;
        expect(sweeps).to.be.above(50);
        write('lib/leaf.js', 'exports.v = 1');
        expect([top.v, fs.readdirSync('tmp')]).to.eql([1, []]);
      },
      { RELMOD_BARRIER: '', TMPDIR: app.file('tmp') },
    );
  });

  it('stays off with RELMOD_BARRIER=0, and the sweep stats each path once', () => {
    const app = setUp(wide(300));
    const { value } = app.run(
      ({ relmod }) => {
        const top = relmod.at('top');
        process.on('worker', () => process.exit(1));
        return [...new Set(Array.from({ length: 80 }, () => statsDuring(() => top.v)))];
      },
      { RELMOD_BARRIER: '0' },
    );
    // The modules, their two folders, and the place of a package.json in each folder from the project up.
    expect(value).to.eql([302 + 2 + app.dir.split('/').length]);
  });

  it(`misses none of ${WRITES} writes from this process`, () => {
    setUp(wide(0)).run(({ relmod, fs, data, expect }) => {
      const leaf = relmod.at('lib/leaf');
      const fd = fs.openSync('lib/leaf.js', 'r+');
      for (let v = 10_000; v < 10_000 + data; v++) {
        fs.writeSync(fd, `exports.v = ${v}`, 0);
        if (leaf.v !== v) expect.fail(`missed ${v}`);
      }
      expect(statsDuring(() => leaf.v)).to.equal(0);
    });
  });

  it(`misses none of ${WRITES} writes from another process`, () => {
    const writer = `const fs = require('fs'), fd = fs.openSync('lib/leaf.js', 'r+'), byte = Buffer.alloc(1);
      const [ask, done] = [fs.openSync('ask', 'r'), fs.openSync('done', 'w')];
      for (let v = 10000; fs.readSync(ask, byte); v++) { fs.writeSync(fd, 'exports.v = ' + v, 0); fs.writeSync(done, byte); }`;
    const app = setUp({ ...wide(0), 'writer.cjs': writer });
    spawnSync('mkfifo', ['ask', 'done'], { cwd: app.dir });
    app.run(({ relmod, fs, data, expect }) => {
      const leaf = relmod.at('lib/leaf');
      require('node:child_process').spawn(process.execPath, ['writer.cjs'], { stdio: 'inherit' });
      const [ask, done, byte] = [fs.openSync('ask', 'w'), fs.openSync('done', 'r'), Buffer.alloc(1)];
      for (let v = 10_000; v < 10_000 + data; v++) {
        fs.writeSync(ask, byte);
        fs.readSync(done, byte);
        if (leaf.v !== v) expect.fail(`missed ${v}`);
      }
      fs.closeSync(ask);
      expect(statsDuring(() => leaf.v)).to.equal(0);
    });
  });

  it('detects that a distant parent folder was replaced', () => {
    setUp({ 'a/b/c/m.js': 'exports.v = 1', 'next/b/c/m.js': 'exports.v = 2' }).run(({ relmod, fs, write, expect }) => {
      const m = relmod.at('a/b/c/m');
      m.v;
      fs.renameSync('a', 'old');
      fs.renameSync('next', 'a');
      expect(m.v).to.equal(2);
      write('a/b/c/m.js', 'exports.v = 3');
      expect([m.v, m.v && statsDuring(() => m.v)]).to.eql([3, 0]);
    });
  });

  it('notices a deleted cache entry in a large program, once the file is required or the periodic audit runs', () => {
    setUp(wide(250)).run(({ relmod, file, runsDuring, expect }) => {
      const top = relmod.at('top');
      top.v;
      delete require.cache[file('lib/m100.js')];
      require('./lib/m100');
      expect(runsDuring(() => top.v)).to.eql(['top']);
      top.v;
      delete require.cache[file('lib/m200.js')];
      expect(runsDuring(() => Array.from({ length: 25 }, () => top.v))).to.eql(['top', 'lib/m200']);
    });
  });

  describe('falls back to the sweep for', () => {
    /** Asserts that edits are detected, and that files are still checked with stat when nothing changed. */
    const swept = ({ relmod, write, expect }) => {
      const top = relmod.at('top');
      for (const v of [1, 2]) {
        write('lib/leaf.js', `exports.v = ${v}`);
        expect(top.v).to.equal(v);
      }
      expect(statsDuring(() => top.v)).to.be.above(20);
    };
    const withPreload = (source) => {
      const app = setUp();
      app.write('counter.cjs', `${counter}\n${source}`);
      return app;
    };

    it('a system that is not Linux', () => {
      withPreload('Object.defineProperty(process, "platform", { value: "darwin" })').run(swept);
    });

    it('a system with no temporary folder for the marker file', () => {
      setUp().run(swept, { RELMOD_BARRIER: '1', TMPDIR: '/no/such/folder' });
    });

    it('a file with another hard link', () => {
      setUp().run(({ relmod, fs, write, expect }) => {
        fs.mkdirSync('elsewhere');
        fs.linkSync('lib/leaf.js', 'elsewhere/leaf.js');
        const top = relmod.at('top');
        top.v;
        write('elsewhere/leaf.js', 'exports.v = 1');
        expect(top.v).to.equal(1);
      });
    });

    it('a burst that overflows the queue', () => {
      setUp().run(({ relmod, fs, expect }) => {
        const top = relmod.at('top');
        top.v;
        // While the process is stopped, nothing reads the queue, so the last write's event is really lost.
        const burst = `const fs = require('fs'), fds = ['lib/x', 'lib/y'].map((name) => fs.openSync(name, 'w'));
          process.kill(process.ppid, 'SIGSTOP');
          try {
            for (let i = 0; i < ${fs.readFileSync('/proc/sys/fs/inotify/max_queued_events')} + 5000; i++) fs.writeSync(fds[i % 2], 'x', 0);
            fs.writeFileSync('lib/leaf.js', 'exports.v = 1');
          } finally { process.kill(process.ppid, 'SIGCONT'); }`;
        require('node:child_process').execFileSync(process.execPath, ['-e', burst]);
        expect(top.v).to.equal(1);
      });
    });

    it('a burst in a folder that has just been renamed, whose events must still be counted', () => {
      const files = { ...wide(20), 'top.js': 'try { require("./out/a") } catch {} exports.v = require("./mid").v' };
      setUp({ ...files, 'mid.js': wide(20)['top.js'], 'out/a.js': '' }).run(({ relmod, fs, expect }) => {
        const top = relmod.at('top');
        top.v;
        const burst = `const fs = require('fs'), fds = ['out/x', 'out/y'].map((name) => fs.openSync(name, 'w'));
          process.kill(process.ppid, 'SIGSTOP');
          try {
            const threads = '/proc/' + process.ppid + '/task/';
            while (!fs.readdirSync(threads).every((id) => /\\) T /.test(fs.readFileSync(threads + id + '/stat', 'utf8'))));
            fs.renameSync('out', 'old');
            for (let i = 0; i < ${fs.readFileSync('/proc/sys/fs/inotify/max_queued_events')} + 5000; i++) fs.writeSync(fds[i % 2], 'x', 0);
            fs.writeFileSync('lib/leaf.js', 'exports.v = 1');
          } finally { process.kill(process.ppid, 'SIGCONT'); }`;
        require('node:child_process').execFileSync(process.execPath, ['-e', burst]);
        expect(top.v).to.equal(1);
      });
    });

    it('a process with few free file descriptors, without starting a worker', () => {
      const app = withPreload(`process.on('worker', () => process.exit(3));
        const held = [];
        try { for (;;) held.push(fs.openSync('/dev/null', 'r')) } catch { held.slice(-5).forEach((fd) => fs.closeSync(fd)) }`);
      const script = `const top = require('relmod').at('top');
        top.v; fs.writeFileSync('lib/leaf.js', 'exports.v = 1'); top.v`;
      const command = ['-c', 'ulimit -n 200; exec "$0" -r ./counter.cjs -p "$1"', process.execPath, script];
      const env = { ...process.env, RELMOD_BARRIER: '1' };
      expect(spawnSync('sh', command, { cwd: app.dir, env, encoding: 'utf8' })).to.include({
        status: 0,
        stdout: '1\n',
      });
    });

    it('a worker that does not answer in time', () => {
      setUp().run(async ({ relmod, write, expect }) => {
        const started = new Promise((resolve) => process.once('worker', resolve));
        const top = relmod.at('top');
        top.v;
        await (await started).terminate();
        for (const v of [1, 2]) {
          write('lib/leaf.js', `exports.v = ${v}`);
          expect(top.v).to.equal(v);
        }
        expect(statsDuring(() => top.v)).to.be.above(20);
      });
    });

    /** Runs `setup` and then a scenario in their own Linux namespaces, so the rest of the machine is not affected. */
    function confined(context, setup, play) {
      const app = setUp();
      app.write(
        'play.cjs',
        `const __name = (f) => f; require(${JSON.stringify(require.resolve('../support/tools.cjs'))}).play(module, undefined, ${play})`,
      );
      const unshare = (script) =>
        spawnSync('unshare', ['--user', '--map-root-user', '--mount', 'sh', '-ec', script, process.execPath], {
          cwd: app.dir,
          encoding: 'utf8',
          env: { ...process.env, RELMOD_BARRIER: '1' },
        });
      if (unshare(setup).status !== 0) context.skip();
      const { status, stderr } = unshare(`${setup}; exec "$0" -r ./counter.cjs play.cjs`);
      expect({ status, stderr }).to.eql({ status: 0, stderr: '' });
    }

    it('folders past the limit on watches', function () {
      confined(this, 'echo 3 > /proc/sys/user/max_inotify_watches', swept);
    });

    it('a file that is mounted by itself', function () {
      confined(
        this,
        'mkdir -p host; echo "exports.v = 0" > host/leaf.js; mount --bind host/leaf.js lib/leaf.js',
        ({ relmod, write, expect }) => {
          const top = relmod.at('top');
          top.v;
          write('host/leaf.js', 'exports.v = 1');
          expect(top.v).to.equal(1);
        },
      );
    });

    it('a FUSE file system, written from its other side (needs bindfs)', function () {
      const mount = 'mkdir -p mount; bindfs -o attr_timeout=0,entry_timeout=0,direct_io lib mount';
      const app = setUp();
      if (spawnSync('sh', ['-ec', mount], { cwd: app.dir }).status !== 0) this.skip();
      try {
        app.run(({ relmod, write, expect }) => {
          const leaf = relmod.at('mount/leaf');
          leaf.v;
          write('lib/leaf.js', 'exports.v = 1');
          expect(leaf.v).to.equal(1);
        });
      } finally {
        spawnSync('fusermount', ['-u', 'mount'], { cwd: app.dir });
      }
    });
  });
});
