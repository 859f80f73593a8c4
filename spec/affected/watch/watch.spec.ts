import { expect } from 'chai';
import fs from 'node:fs';
import { nodeAtLeast } from '../../support/project';
import { ranIn, specOf, started, stopWatching, suite } from '../../support/watching';

const files = {
  'lib/a.js': 'module.exports = 1',
  'lib/b.js': 'module.exports = 1',
  'test/a.js': specOf('a', 'value', "const value = require('../lib/a')"),
  'test/b.js': specOf('b', "require('../lib/b')"),
};
/** A package that counts its calls. The count starts again in a new worker process. */
const counter = {
  'node_modules/counter/index.js': 'let runs = 0; global.fromPackage = true; exports.next = () => ++runs',
};

describe('relmod test --watch', () => {
  afterEach(stopWatching);

  for (const mocha of ['mocha10', 'mocha']) {
    it(`keeps packages warm under ${mocha}, and resets modules, hooks, globals and the environment`, async () => {
      const { first, save, watch } = await started(
        {
          ...files,
          ...counter,
          '.mocharc.json': '{ "require": "./setup.js", "check-leaks": true, "global": "leak" }',
          'lib/state.js': 'exports.list = []',
          'setup.js': `global.state ??= require('./lib/state'); exports.mochaGlobalSetup = () => state.list.push('setup');
          exports.mochaHooks = { beforeAll() { state.list.push('hook') } }`,
          'test/a.js': specOf(
            'a',
            "require('../lib/a'), next(), fromPackage, state.list.join(), (global.leak = (global.leak ?? 0) + 1), (process.env.X += '!')",
            "const { next } = require('counter')",
          ),
        },
        { mocha },
      );
      expect(ranIn(first)).to.eql(['a 1 1 true setup,hook 1 undefined!', 'b 1']);
      const second = await save('lib/a.js', 'module.exports = 2');
      // The first spec leaves a global behind, so the second runs too.
      expect(second)
        .to.include('relmod: running 2 of 2 specs, affected by lib/a.js')
        .and.to.include('2 passing')
        .and.not.to.include('failing');
      expect(ranIn(second)).to.eql(['a 2 2 true setup,hook 1 undefined!', 'b 1']);
      expect(await watch.quit()).to.equal(0);
    });
  }

  it('restores prototypes, symbols, and a replaced process.env or argv, in the same process', async () => {
    const state =
      "require('counter').next(), [].last, Math.tau, globalThis[Symbol.for('k')], process.env.K, process.argv.includes('-k'), new Headers().has('k')";
    const { first, ranAfter } = await started({
      ...counter,
      'lib/a.js': `Array.prototype.last = Math.tau = globalThis[Symbol.for('k')] = 1;
        process.env = { ...process.env, K: 1 }; process.argv.push('-k'); process.argv = [...process.argv]`,
      'test/a.js': specOf('a', state, "require('../lib/a')"),
    });
    expect(ranIn(first)).to.eql(['a 1 1 1 1 1 true false']);
    expect(await ranAfter('lib/a.js', '')).to.eql(['a 2 undefined undefined undefined undefined false false']);
  });

  it('starts a new process after a global that cannot be removed', async () => {
    const defining = (value) => specOf('a', 'FIXED', `Object.defineProperty(globalThis, 'FIXED', { value: ${value} })`);
    const { ranAfter } = await started({ 'test/a.js': defining(1) });
    expect(await ranAfter('test/a.js', defining(2))).to.eql(['a 2']);
  });

  it('runs the nearest specs first', async () => {
    const { ranAfter } = await started({ ...files, 'lib/a.js': "module.exports = require('./b')" });
    expect(await ranAfter('lib/b.js', 'module.exports = 2')).to.eql(['b 2', 'a 2']);
  });

  it('sees new, moved and deleted files and folders', async () => {
    const { app, watch, ranAfter } = await started(files, { args: ['--recursive'] });
    expect(await ranAfter('test/deep/er/c.js', specOf('c', "require('../../../lib/b')"))).to.eql(['c 1']);
    app.write('node_modules/staged/index.js', 'module.exports = 3');
    fs.renameSync(app.file('node_modules/staged'), app.file('lib/b'));
    await watch.next();
    fs.rmSync(app.file('lib/b.js'));
    expect(await watch.ran()).to.eql(['b 3', 'c 3']);
    fs.renameSync(app.file('test/deep'), app.file('node_modules/gone'));
    expect(await watch.next()).to.include('0 of 2 specs');
    expect(await ranAfter('lib/b/index.js', 'module.exports = 4')).to.eql(['b 4']);
  });

  it('survives broken edits, in the same process, and still runs the specs that load', async () => {
    const { save, ranAfter } = await started({
      ...files,
      ...counter,
      'test/a.js': `describe('outer', () => { require('../lib/a'); it('works', () => console.log('ran a', require('counter').next())) })`,
      'test/b.js': specOf('b', "''", "try { require('../lib/a') } catch {}"),
    });
    const broken = await save('lib/a.js', '\nlet = = 1');
    expect(broken).to.include('a.js:2').and.to.include('test/a.js failed to load').and.not.to.include('outer');
    expect(ranIn(broken)).to.eql(['b']);
    expect(await save('lib/a.js', "throw new Error('thrown')")).to.include('thrown');
    expect(await ranAfter('lib/a.js', '')).to.eql(['a 2', 'b']);
  });

  it('survives a broken configuration and a broken setup file, and applies each once it is fixed', async () => {
    const { save, ranAfter } = await started({ ...files, 'setup.js': 'throw new Error("bad setup")' });
    expect(await save('.mocharc.json', '{')).to.include('.mocharc.json');
    expect(await save('.mocharc.json', '{ "node-option": ["no-such-flag"] }')).to.include('no-such-flag');
    expect(await save('.mocharc.json', '{ "require": "./setup.js" }')).to.include('bad setup');
    expect(await ranAfter('setup.js', "console.log('ran setup')")).to.eql(['setup', 'a 1', 'b 1']);
    expect(await save('setup.js', 'throw new Error("bad again")')).to.include('bad again');
    expect(await ranAfter('setup.js', '')).to.eql(['a 1', 'b 1']);
  });

  it('fails a test that calls process.exit, and survives one that kills its process', async () => {
    const { save, ranAfter, watch } = await started(files);
    await save('test/a.js', specOf('a', 'process.exit(3)'));
    watch.press('a');
    expect(await watch.next())
      .to.include('process.exit(3) was called')
      .and.to.include('ran b 1');
    expect(await save('test/a.js', specOf('a', "process.kill(process.pid, 'SIGKILL')"))).to.include(
      'the run ended early',
    );
    expect(await ranAfter('test/a.js', specOf('a'))).to.eql(['a']);
  });

  it('frees the port of a server that a spec left open', async () => {
    const listen = (port) =>
      `await new Promise((done, fail) => { const s = require('net').createServer().on('error', fail).listen(${port}, '127.0.0.1', () => done(s.address().port)) })`;
    const { first, ranAfter } = await started({ 'test/a.js': specOf('a', listen(0)) });
    const port = ranIn(first)[0].slice(2);
    expect(await ranAfter('test/a.js', specOf('a', listen(port)))).to.eql([`a ${port}`]);
    expect(await ranAfter('test/a.js', specOf('again', listen(port)))).to.eql([`again ${port}`]);
  });

  it('stops the timers and listeners that a run left, in the same process, and survives a fake clock', async () => {
    const leaky = (name) =>
      specOf(
        name,
        "require('counter').next(), process.listenerCount('SIGUSR2'), Date.now() > 0, void sinon.useFakeTimers()",
        "const sinon = require('sinon'); setInterval(() => {}, 1e6); process.on('SIGUSR2', () => {})",
      );
    const { ranAfter } = await started({ ...counter, 'test/a.js': specOf('a') }, { links: ['sinon'] });
    const plain = (name) => leaky(name).replace('void sinon.useFakeTimers()', "''");
    expect(await ranAfter('test/a.js', plain('b'))).to.eql(['b 1 1 true']);
    expect(await ranAfter('test/a.js', leaky('c'))).to.eql(['c 2 1 true undefined']);
    expect((await ranAfter('test/a.js', plain('d')))[0]).to.match(/^d \d 1 true$/);
  });

  it('stops a run that never ends when the fix is saved', async () => {
    const { app, watch, ranAfter } = await started(files);
    app.write('lib/b.js', "require('fs').writeSync(1, 'looping'); for (;;);");
    await watch.until(/looping/);
    expect(await ranAfter('lib/b.js', 'module.exports = 2')).to.eql(['b 2']);
  });

  it('starts a new process where a warm package would change the result', async () => {
    const { ranAfter } = await started({
      'node_modules/models/index.js':
        "const names = new Set(); exports.add = (name) => { if (names.has(name)) throw new Error('twice'); names.add(name) }",
      'test/a.js': specOf('a', 1, "require('models').add('a')"),
    });
    expect(await ranAfter('test/a.js', specOf('a', 2, "require('models').add('a')"))).to.eql(['a 2']);
    const stubbing = (n) =>
      specOf('a', `${n}, os.type.name, void (os.type = function stub() {})`, "const os = require('os')");
    const [line] = await ranAfter('test/a.js', stubbing(3));
    expect(await ranAfter('test/a.js', stubbing(4))).to.eql([line.replace('3', '4')]);
  });

  it('uses the dependencies observed in a run, including those of a computed require', async () => {
    const { ranAfter } = await started({
      ...files,
      'node_modules/loader/index.js': "module.exports = (name) => require(process.cwd() + '/lib/' + name)",
      'lib/c.js': '',
      'lib/d.js': '',
      'test/c.js': specOf('c', "require('loader')('c')"),
      'test/d.js': specOf('d', "require(['..', 'lib', 'd'].join('/'))"),
    });
    expect(await ranAfter('lib/c.js', 'module.exports = 2')).to.eql(['c 2']);
    expect(await ranAfter('lib/d.js', 'module.exports = 2')).to.eql(['d 2']);
    expect(await ranAfter('test/a.js', specOf('a'))).to.eql(['a']);
    expect(await ranAfter('lib/a.js', '')).to.eql([]);
  });

  it('runs the specs known to read a fixture, and none for a file that no spec reads', async () => {
    const { ranAfter } = await started({
      ...files,
      'data/one.txt': '1',
      'cases/x': '',
      'test/c.js': specOf('c', "await require('fs/promises').readFile('data/one.txt', 'utf8')"),
      'test/d.js': specOf('d', 'names.length', "const names = require('fs').readdirSync('cases')"),
    });
    expect(await ranAfter('data/one.txt', '2')).to.eql(['c 2']);
    expect(await ranAfter('cases/y', '')).to.eql(['d 2']);
    expect(await ranAfter('data/unknown.txt', '')).to.eql([]);
  });

  for (const hasRepository of [true, false]) {
    it(`is not triggered by ignored files, the same bytes, or what specs write, ${hasRepository ? 'in' : 'outside'} a repository`, async () => {
      const app = suite({
        ...files,
        '.gitignore': 'node_modules\n*.log\nbuild/',
        'test/c.js': specOf(
          'c',
          "''",
          `const fs = require('fs'); fs.writeFileSync('out.txt', String(Math.random()));
          fs.writeFileSync(fs.mkdtempSync('work-') + '/x.js', ''); fs.writeFileSync('made.js', '//' + Math.random()); require('../made')`,
        ),
        'test/d.js': specOf(
          'd',
          "''",
          `require('child_process').execFileSync(process.execPath, ['-e', 'fs.writeFileSync("child.txt", "" + Math.random())'])`,
        ),
      });
      if (hasRepository) app.git('init');
      const watch = app.watch();
      expect(await watch.ran()).to.eql(['a 1', 'b 1', 'c', 'd']);
      for (const name of ['debug.log', 'build/x.txt', 'lib/.a.js.swp']) app.write(name, 'x');
      app.write('lib/b.js', files['lib/b.js']);
      app.write('lib/a.js', 'module.exports = 2');
      const output = await watch.next();
      expect(output).to.include('running 2 of 4 specs, affected by lib/a.js\n');
      expect(ranIn(output)).to.eql(['a 2', 'd']);
    });
  }

  it('stops rerunning when a process that a spec starts rewrites a module in every run', async () => {
    const rewrite = `require('child_process').execFileSync(process.execPath, ['-e', 'fs.writeFileSync("made.js", "//" + Math.random())'])`;
    const { first } = await started({
      'made.js': '',
      'test/a.js': specOf('a', "''", `${rewrite}; require('../made')`),
    });
    expect(first).to.include('treating made.js as test output: it changed in every recent run').and.to.include('ran a');
  });

  it("honours mocha's --watch-files and --watch-ignore", async () => {
    const tree = { ...files, '.gitignore': 'node_modules\nassets/', 'assets/a.css': '' };
    const { app, save } = await started(tree, { args: ['--watch-files', 'assets/a.css', '--watch-ignore', 'docs'] });
    app.write('docs/x.md', '');
    app.write('assets/b.css', '');
    expect(await save('assets/a.css', 'a {}')).to.include('0 of 2 specs affected by assets/a.css\n');
  });

  it('runs all specs on `a`, and the failed ones on `f`', async () => {
    const { watch, save } = await started(files, { args: ['--related', 'lib/a.js'] });
    await save('lib/b.js', "console.log('ran failing'); throw 1");
    watch.press('f');
    expect(await watch.ran()).to.eql(['failing']);
    await save('lib/b.js', 'module.exports = 2');
    watch.press('f');
    expect(await watch.next()).to.include('no spec has failed');
    watch.press('a');
    expect(await watch.ran()).to.eql(['a 1', 'b 2']);
  });

  it('watches a linked workspace outside the project', async () => {
    const outside = suite({ 'index.js': 'module.exports = 1' });
    const app = suite({ ...files, 'test/c.js': specOf('c', "require('sibling')") });
    fs.symlinkSync(outside.dir, app.file('node_modules/sibling'), 'junction');
    const watch = app.watch();
    await watch.next();
    outside.write('index.js', 'module.exports = 2');
    expect(await watch.ran()).to.eql(['c 2']);
  });

  it('reloads ES modules, whether imported, required or loaded by import()', async () => {
    const { ranAfter } = await started({
      'lib/top.mjs': "export { n } from './n.mjs'",
      'lib/n.mjs': 'export const n = 1',
      'test/a.mjs': specOf('a', 'n', "import { n } from '../lib/top.mjs'"),
      'lib/required.mjs': 'export const list = [1]',
      'test/b.js': specOf('b', "require('../lib/required.mjs').list.push(0)"),
      'lib/late.mjs': 'export const list = [1]',
      'test/c.js': specOf('c', "(await import('../lib/late.mjs')).list.push(0)"),
    });
    for (const n of [2, 3]) expect(await ranAfter('lib/n.mjs', `export const n = ${n}`)).to.eql([`a ${n}`]);
    for (const [file, spec] of [
      ['required', 'b'],
      ['late', 'c'],
    ]) {
      expect(await ranAfter(`lib/${file}.mjs`, 'export const list = []')).to.eql([`${spec} 1`]);
      expect(await ranAfter(`lib/${file}.mjs`, 'export const list = [1, 2]')).to.eql([`${spec} 3`]);
    }
  });

  it('keeps packages warm under ES modules where Node can reload them', async () => {
    const { save, ranAfter } = await started({
      'package.json': '{ "type": "module" }',
      '.mocharc.json': '{ "require": "./hooks.js" }',
      'hooks.js':
        "import { list } from './lib/state.js'; export const mochaHooks = { beforeAll() { list.push('hook') } }",
      'node_modules/counter/index.mjs': 'let runs = 0; export const next = () => ++runs',
      'node_modules/counter/global.mjs': 'globalThis.fromPackage = true',
      'lib/state.js': 'export const list = []',
      'lib/n.js': 'export const n = await 1',
      'test/a.js': specOf(
        'a',
        'n, list.join(), next()',
        "import { n } from '../lib/n.js'; import { list } from '../lib/state.js'; import { next } from 'counter/index.mjs'",
      ),
    });
    const runs = (count) => (nodeAtLeast(22, 15) ? count : 1);
    expect(await ranAfter('lib/n.js', 'export const n = await 2')).to.eql([`a 2 hook ${runs(2)}`]);
    expect(await save('lib/n.js', 'export const = 2')).to.include('SyntaxError');
    expect(await ranAfter('lib/n.js', 'export const n = 3')).to.eql([`a 3 hook ${runs(3)}`]);
    for (const name of ['b', 'c']) {
      const ran = await ranAfter('test/b.js', specOf(name, 'fromPackage', "import 'counter/global.mjs'"));
      expect(ran.at(-1)).to.equal(`${name} true`);
    }
  });

  for (const args of [['--require', 'tsx/cjs'], ['--import=tsx']]) {
    it(`reloads TypeScript under ${args.join(' ')}`, async () => {
      const tree = {
        'lib/n.ts': 'export const n: number = 1',
        'test/a.ts': specOf('a', 'n', "import { n } from '../lib/n'"),
        'test/b.ts': specOf('b'),
      };
      const { ranAfter } = await started(tree, { args: [...args, '--extension', 'ts'], links: ['tsx'] });
      for (const n of [2, 3]) expect(await ranAfter('lib/n.ts', `export const n: number = ${n}`)).to.eql([`a ${n}`]);
    });
  }

  it('runs in parallel', async () => {
    const { save } = await started(files, { args: ['--parallel', '--jobs', '2'] });
    expect(await save('lib/b.js', 'throw new Error("from b")'))
      .to.include('from b')
      .and.to.include('0 passing');
  });
});
