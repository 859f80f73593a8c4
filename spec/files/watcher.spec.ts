import { expect } from 'chai';
import fs from 'node:fs';
import path from 'node:path';
import { Watcher } from '../../lib/files/watcher';
import { WAIT_MS, project, root, tempDir, withSlashes } from '../support/project';
import { isWine } from '../support/windows/wine.cjs';

const open: Watcher[] = [];

/** Creates `files` in a new folder, with a watcher that has nothing to watch yet. */
function watching(files, options = {}) {
  const dir = tempDir();
  const file = (name) => path.join(dir, name);
  let writes = 0;
  const write = (name, text = 'x'.repeat(++writes)) => {
    fs.mkdirSync(path.dirname(file(name)), { recursive: true });
    fs.writeFileSync(file(name), text);
  };
  for (const name of files) write(name);
  const reported = new Set<string>();
  const batches: string[][] = [];
  let earlier: string[] = [];
  let onReport = () => {};
  const watcher = new Watcher(
    (paths) => {
      batches.push(paths.map((each) => withSlashes(path.relative(dir, each))));
      for (const name of batches.at(-1)) reported.add(name);
      onReport();
    },
    { root: dir, ...options },
  );
  open.push(watcher);
  /** Waits until all of `names` have been reported, and expects that nothing else was since the last call. */
  const reports = async (...names) => {
    await new Promise<void>((resolve, reject) => {
      const timer = setTimeout(() => reject(new Error(`Expected ${names}, but got ${[...reported]}`)), WAIT_MS);
      (onReport = () => {
        if (!names.every((name) => reported.has(name))) return;
        clearTimeout(timer);
        resolve();
      })();
    });
    // Windows sends several events for one write, and a late one may be reported again.
    const repeats = process.platform === 'win32' ? earlier.filter((name) => !names.includes(name)) : [];
    expect([...reported].filter((name) => !repeats.includes(name))).to.have.members(names);
    earlier = names;
    reported.clear();
  };
  const add = (...names) => names.forEach((name) => watcher.add(file(name)));
  const remove = (name) => fs.rmSync(file(name), { recursive: true });
  const rename = (from, to) => fs.renameSync(file(from), file(to));
  return { dir, file, write, remove, rename, watcher, add, reports, batches };
}

/** Runs `script` in a new process, in a project, with `Watcher` and `fs` defined. Returns the lines that it printed. */
function printedBy(script, before = '') {
  const made = project({ 'package.json': '{}', 'a/b/c.js': '1', 'd/e.js': '1' });
  const watcherFile = JSON.stringify(path.join(root, 'lib/files/watcher'));
  made.write('main.js', `const fs = require('fs'); ${before}; const { Watcher } = require(${watcherFile}); ${script}`);
  const { status, stdout, stderr } = made.node(['main.js']);
  expect({ status, stderr }).to.eql({ status: 0, stderr: '' });
  return stdout.trim().split(/\r?\n/);
}

describe('Watcher', () => {
  afterEach(() => open.splice(0).forEach((watcher) => watcher.close()));

  for (const [mode, options] of Object.entries({ 'with events': {}, 'by polling': { pollMs: 5 } })) {
    describe(mode, () => {
      it('reports a file that is written, replaced, deleted or created, and no other', async () => {
        const { add, write, rename, remove, reports } = watching(['a.js', 'other.js'], options);
        add('a.js', 'a.js', 'not/yet/b.js');
        write('other.js');
        write('a.js');
        await reports('a.js');
        for (let i = 0; i < 2; i++) {
          write('a.new');
          rename('a.new', 'a.js');
          await reports('a.js');
        }
        remove('a.js');
        await reports('a.js');
        write('not/yet/b.js');
        await reports('not/yet/b.js');
        write('a.js');
        await reports('a.js');
      });

      it('goes on after a folder was deleted or moved, and made again', async () => {
        const { add, write, rename, remove, reports } = watching(['lib/deep/a.js'], options);
        add('lib/deep/a.js');
        for (const replace of [() => remove('lib'), () => rename('lib', 'old'), () => {}]) {
          replace();
          write('lib/deep/a.js');
          await reports('lib/deep/a.js');
        }
      });

      it('watches outside the root', async () => {
        const outside = tempDir();
        const { add, write, remove, reports, watcher, file } = watching(['lib/a.js'], { ...options, root: outside });
        add('lib/a.js', 'later/b.js');
        watcher.addTree(file('tree'));
        for (const name of ['lib/a.js', 'later/b.js', 'tree/deep/c.js']) {
          write(name);
          await reports(name);
          remove(name.split('/')[0]);
          await reports(name);
          write(name);
          await reports(name);
        }
      });

      it("reports a folder's list of entries, and not their content", async () => {
        const { add, write, remove, reports, file } = watching(['routes/a.js', 'last.js'], options);
        fs.utimesSync(file('routes'), 1, 1);
        add('routes', 'later', 'last.js');
        write('routes/a.js');
        write('last.js');
        await reports('last.js');
        write('routes/b.js');
        await reports('routes');
        write('later/a.js');
        await reports('later');
        remove('routes');
        await reports('routes');
      });

      it('follows links, also when they or their targets are replaced', async () => {
        const { add, write, remove, reports, file } = watching(['one/a.js', 'two/a.js', 'real/b.js'], options);
        fs.symlinkSync(file('one'), file('current'), 'junction');
        fs.symlinkSync('real/b.js', file('middle.js'));
        fs.symlinkSync('middle.js', file('b.js'));
        fs.symlinkSync('loop', file('loop'));
        add('current/a.js', 'b.js', 'loop');
        write('one/a.js');
        write('real/b.js');
        await reports('current/a.js', 'b.js');
        fs.unlinkSync(file('current'));
        fs.symlinkSync(file('two'), file('current'), 'junction');
        await reports('current/a.js');
        remove('two');
        remove('real');
        write('one/a.js');
        await reports('current/a.js', 'b.js');
        write('two/a.js');
        write('real/b.js');
        await reports('current/a.js', 'b.js');
      });

      it('reports the files of a tree, except for skipped and temporary ones', async () => {
        const { watcher, write, rename, reports, file } = watching(['src/a.js', 'src/deep/b.js'], options);
        const skip = (each, isFolder) => (isFolder ? path.basename(each) === 'skipped' : each.endsWith('.log'));
        watcher.addTree(file('src'), skip);
        watcher.addTree(file('dist'), skip);
        for (const name of ['skipped/a.js', 'a.log', '.a.js.swp', 'a.js~', 'deep/b.js']) write(`src/${name}`);
        await reports('src/deep/b.js');
        write('src/sediments/new/c.js');
        write('dist/d.js');
        await reports('src/sediments/new/c.js', 'dist/d.js');
        rename('src/deep', 'src/moved');
        await reports('src/deep/b.js', 'src/moved/b.js');
        // Wine goes on reporting the files of a moved folder under its old name.
        if (isWine) return;
        write('src/moved/b.js');
        await reports('src/moved/b.js');
      });

      it('follows the links in a tree, up to one that leads back', async () => {
        const { watcher, write, reports, file } = watching(['src/a.js', 'shared/b.js'], options);
        fs.symlinkSync(file('shared'), file('src/shared'), 'junction');
        fs.symlinkSync(file('src'), file('shared/back'), 'junction');
        watcher.addTree(file('src'));
        write('src/a.js');
        write('shared/b.js');
        await reports('src/a.js', 'src/shared/b.js');
      });
    });
  }

  it('reports the files of one save together, and leaves out a file that came and went', async () => {
    const { watcher, dir, write, rename, reports, batches } = watching(['a.js', 'b.js'], {});
    watcher.addTree(dir);
    write('a.js');
    write('b.js.123');
    rename('b.js.123', 'b.js');
    await reports('a.js', 'b.js');
    // Under Wine the events of one save can be further apart than the watcher waits.
    if (!isWine) expect(batches).to.have.length(1);
  });

  it('waits for a file that an editor has emptied or moved away', () => {
    // The process's clock stands still, so the save takes no time however busy the machine is.
    const script = `const watcher = new Watcher(() => { console.log(fs.readFileSync('d/e.js', 'utf8')); next(); });
      watcher.add('d/e.js');
      const saves = [() => fs.truncateSync('d/e.js'), () => fs.renameSync('d/e.js', 'd/e.js~')];
      function next() {
        if (saves.length === 0) return watcher.close();
        saves.shift()();
        setTimeout(() => fs.writeFileSync('d/e.js', 'saved'), 60);
      }
      next();`;
    expect(printedBy(script, 'process.uptime = () => 1')).to.eql(['saved', 'saved']);
  });

  it('reports a file that stays empty, and one that is written without a pause', async () => {
    const { add, write, reports } = watching(['a.js', 'busy.log']);
    add('a.js', 'busy.log');
    write('a.js', '');
    await reports('a.js');
    const writer = setInterval(() => write('busy.log'), 1);
    await reports('busy.log').finally(() => clearInterval(writer));
  });

  const SAVE_ONCE = `const watcher = new Watcher((paths) => { console.log(paths.length); watcher.close(); });
    watcher.add('a/b/c.js');
    fs.writeFileSync('a/b/c.js', 'saved');`;

  it('polls when the system has no watches left', () => {
    const noWatches = `fs.watch = () => { throw Object.assign(new Error('limit'), { code: 'ENOSPC' }); }`;
    expect(printedBy(SAVE_ONCE, noWatches)).to.eql(['1']);
  });

  it('polls on a shared folder that sends no events', function () {
    if (process.platform !== 'linux') this.skip();
    const nfs = `fs.statfsSync = () => ({ type: 0x6969 }); fs.watch = () => ({ on() {}, close() {} })`;
    expect(printedBy(SAVE_ONCE, nfs)).to.eql(['1']);
  });

  it('has no timer while idle, and one watch for each folder, or a recursive one on macOS and Windows', () => {
    const record = `const { watch } = fs, watches = new Set();
      fs.watch = (dir, options, listener) => {
        watches.add(require('path').relative('.', dir) + ':' + options.recursive);
        return watch(dir, options, listener);
      }`;
    const script = `const watcher = new Watcher(() => {});
      for (let i = 0; i < 2000; i++) watcher.add('a/b/' + i + '.js');
      watcher.addTree('d');
      console.log([...watches].sort().join(' '));
      console.log(process.getActiveResourcesInfo().includes('Timeout'));
      watcher.close();`;
    const expected = process.platform === 'linux' ? ':false a/b:false a:false d:false' : ':true';
    expect(printedBy(script, record)).to.eql([expected, 'false']);
  });
});
