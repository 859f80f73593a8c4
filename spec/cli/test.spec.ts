import { expect } from 'chai';
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { basename } from 'node:path';
import { bin, root } from '../support/project';
import { ranIn, specOf, suite } from '../support/watching';

const files = {
  'lib/a.js': "module.exports = require('./base')",
  'lib/b.js': '',
  'lib/base.js': 'module.exports = 1',
  'README.md': '',
  'test/a.js': specOf('a', "require('../lib/a')"),
  'test/b.js': specOf('b', "''", "require('../lib/b')"),
  'test/c.js': specOf('c'),
};

describe('relmod test', () => {
  for (const mocha of ['mocha10', 'mocha11', 'mocha']) {
    it(`runs the specs that a file affects, and those that only prepare, with ${mocha}'s configuration`, () => {
      const app = suite(
        {
          ...files,
          '.mocharc.yml':
            'spec: test/*.js\nrequire: hooks.js\nignore: test/skipped.js\nreporter: tap\nnode-option: [expose-gc]',
          'hooks.js':
            "exports.mochaHooks = { beforeAll() { console.log('ran hook', typeof gc, typeof process.send) } }",
          'test/_globals.js': 'global.g = 7',
          'test/_hooks.js': "before(() => console.log('ran shared', g))",
          'test/skipped.js': "require('../lib/a'); throw 1",
          'test/d.js':
            "require('../lib/base'); for (const name of ['one', 'two', 'three']) it(name, () => { throw new Error('no') })",
        },
        mocha,
      );
      const { status, stdout, stderr } = app.test('--related', 'lib/base.js', '--grep', 'three', '--invert');
      expect(stderr).to.equal('relmod: running 2 of 4 specs, affected by lib/base.js\n');
      expect(ranIn(stdout)).to.eql(['hook function undefined', 'shared 7', 'a 1']);
      expect(stdout).to.include('# fail 2');
      expect(status).to.equal(2);
    });
  }

  it("gives Node's preloads the variables that the configuration sets, and sets them only once", () => {
    const app = suite({
      '.mocharc.cjs': `process.env.WORD = (process.env.WORD ?? '') + 'x'; process.env.RUN = Math.random(); process.env.DB = 'dev';
        exports['node-option'] = ['import=./preload.mjs'];`,
      'preload.mjs': "globalThis.word = process.env.WORD; process.env.DB = 'test'",
      'test/a.js': specOf('a', 'word, process.env.WORD, process.env.DB'),
    });
    expect(ranIn(app.test().stdout)).to.eql(['a x x test']);
  });

  for (const mocha of ['mocha5', 'mocha7', 'mocha']) {
    it(`does not apply an --exclude to the folders above the project, with ${mocha}`, () => {
      const app = suite(files, mocha);
      const above = `**/${basename(app.dir)}/**`;
      expect(ranIn(app.test('--exclude', above, '--related', 'lib/base.js').stdout)).to.eql(['a 1']);
    });
  }

  it("runs all with no selection, and leaves stdout to mocha's reporter", () => {
    const app = suite({ 'test/a.js': "it('a', () => {})", 'test/b.js': "it('b')" });
    expect(JSON.parse(app.test('-R', 'json').stdout).stats).to.include({ passes: 1, pending: 1 });
    expect(JSON.parse(app.test('-R', 'json', '--parallel', '-j', '2', '--related', 'test/a').stdout).stats).to.include({
      passes: 1,
      pending: 0,
    });
  });

  it('lists without running anything, and runs nothing for a file that affects no spec', () => {
    const app = suite({ ...files, 'setup.js': 'throw 1', '.mocharc.json': '{ "require": "./setup" }' });
    expect(app.test('--list')).to.eql({ status: 0, stdout: 'test/a.js\ntest/b.js\ntest/c.js\n', stderr: '' });
    expect(app.selected({ related: ['lib'] })).to.eql(['a', 'b']);
    expect(app.list('test/b.js', 'test/c.js', '--related', 'README.md', 'lib/b.js')).to.eql(['b']);
    expect(app.test('--related', 'README.md')).to.eql({
      status: 0,
      stdout: '',
      stderr: 'relmod: 0 of 3 specs affected by README.md\n',
    });
  });

  it('runs ES module and TypeScript specs', () => {
    const app = suite({
      '.mocharc.json': '{ "extension": ["ts", "mjs"], "import": "tsx" }',
      'lib/n.ts': 'export const n: number = 1',
      'lib/m.mjs': 'export const m = 2',
      'test/a.ts': specOf('a', 'n', "import { n } from '../lib/n.js'"),
      'test/b.mjs': specOf('b', 'm', "import { m } from '../lib/m.mjs'"),
    });
    app.link('tsx');
    expect(ranIn(app.test('--related', 'lib').stdout)).to.eql(['a 1', 'b 2']);
  });

  it('takes --changed from git: edited, staged, new, deleted and committed files, and of the ignored ones only .env', () => {
    const app = suite({ ...files, '.gitignore': 'node_modules\n*.log\n.env' });
    app.git('init', '-b', 'main');
    expect(app.selected({ changed: {} })).to.eql(['a', 'b', 'c']);
    app.commit();
    app.write('debug.log', 'x');
    app.write('.env', '');
    fs.utimesSync(app.file('.env'), 1, 1);
    expect(app.test('--changed').stderr).to.equal('relmod: nothing has changed, so no spec runs\n');
    app.git('checkout', '-b', 'topic');
    app.write('lib/base.js', '');
    app.commit();
    app.write('test/é new.js', specOf('new'));
    expect(app.selected({ changed: {} })).to.eql(['é new']);
    expect(app.list('--changed', 'main')).to.eql(['a', 'é new']);
    app.git('mv', 'lib/b.js', 'lib/moved.js');
    expect(app.list('--changed', 'test/b.js')).to.eql(['b']);
    expect(app.selected({ related: ['debug.log'] })).to.eql([]);
    expect(app.selected({ related: ['.env'] })).to.eql(['a', 'b', 'c', 'é new']);
    app.commit();
    fs.utimesSync(app.file('.env'), new Date(Date.now() + 5000), new Date(Date.now() + 5000));
    expect(app.selectedAfter([{}], [], { changed: {} })[0].c).to.equal('.env is configuration');
  });

  it("leaves out of --changed the code of the repository's other projects unless it is loaded, but not their data", () => {
    const app = suite({
      'app/package.json': '{}',
      'app/test/a.js': specOf('a', "require('../../lib/x')"),
      'app/test/b.js': specOf('b'),
      'app/test/c.js': specOf('c', "require('fs').readFileSync('../data/rates' + '.csv')"),
      'lib/x.js': '',
      'data/rates.csv': '1',
    });
    app.git('init');
    app.commit();
    app.write('lib/x.js', '// edited');
    app.write('other/index.js', '');
    app.write('other/package.json', '{}');
    const script =
      "process.chdir('app'); process.argv.splice(1, 0, 'relmod'); process.execArgv = []; require(require.resolve('relmod').replace('main.js', 'cli/bin.js'))";
    const listed = () => app.node(['-e', script, 'test', '--changed', '--list']).stdout;
    expect(listed()).to.equal('test/a.js\n');
    app.write('data/rates.csv', '2');
    expect(listed()).to.include('test/c.js\n');
  });

  it("counts for --changed a linked package's source, package.json and deleted files, unless no spec uses it", () => {
    const app = suite({
      '.gitignore': 'node_modules\ndist\n',
      'app/package.json': '{}',
      'app/test/a.js': specOf('a', "require('core')"),
      'core/package.json': '{ "main": "dist/a.js" }',
      'core/src/a.js': '',
      'core/dist/a.js': '',
      'other/index.js': '',
    });
    for (const name of ['core', 'other']) fs.symlinkSync(app.file(name), app.file(`node_modules/${name}`), 'junction');
    app.git('init');
    app.commit();
    const listedAfter = (change) => {
      change();
      const options = { cwd: app.file('app'), env: { ...process.env, ...app.env }, encoding: 'utf8' } as const;
      const { stdout } = spawnSync(process.execPath, [bin, 'test', '--changed', '--list'], options);
      app.git('checkout', '.');
      return stdout;
    };
    expect(listedAfter(() => app.write('other/index.js', '1'))).to.equal('');
    expect(listedAfter(() => app.write('core/src/a.js', '1'))).to.equal('test/a.js\n');
    expect(listedAfter(() => app.write('core/package.json', '{ "main": "gone.js" }'))).to.equal('test/a.js\n');
    expect(
      listedAfter(() => app.git('rm', '--cached', 'core/src/a.js') && fs.rmSync(app.file('core'), { recursive: true })),
    ).to.equal('test/a.js\n');
  });

  it('rejects bad arguments and says why', () => {
    const refusals = {
      '--related': 'needs at least one file',
      '--watch --list': 'cannot be used with --watch',
      '--affected --changed': 'cannot be used with --changed',
      '--nearest --related lib': 'cannot be used with --related',
      '--why': 'needs --affected',
      '--before': 'needs a command',
      '--changed': 'needs a git repository',
    };
    const refuseEach = async ({ data, expect }) => {
      for (const [args, why] of Object.entries(data.refusals)) {
        const error = await require(data.command)
          .main(args.split(' '))
          .catch((thrown) => thrown);
        expect(error.message, args).to.include(why);
      }
    };
    suite(files).run(refuseEach, { data: { refusals, command: `${root}/lib/cli/test` } });
  });

  it('fails for a file, a commit, a reporter or a configuration that it cannot use', () => {
    const app = suite(files);
    const refusal = (...args) => {
      const { status, stderr } = app.test(...args);
      expect(status).to.be.above(0);
      return stderr;
    };
    expect(refusal('--related', 'lib/typo.js')).to.include('lib/typo.js, which does not exist');
    expect(refusal('--watch', '--related', 'lib/typo.js')).to.include('lib/typo.js, which does not exist');
    app.git('init');
    expect(refusal('--changed', 'nope')).to.include("git knows no commit 'nope'");
    expect(refusal('--reporter', 'nope')).to.include('nope');
    fs.rmSync(app.file('test'), { recursive: true });
    expect(refusal('--related', 'lib/a.js')).to.include('No test files found');
    app.write('.mocharc.json', '{ broken');
    expect(refusal()).to.match(/^relmod: .*\.mocharc\.json/);
  });
});
