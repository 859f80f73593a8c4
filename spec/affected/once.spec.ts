import { expect } from 'chai';
import fs from 'node:fs';
import { bin, root } from '../support/project';
import { ranIn, specOf, suite } from '../support/watching';

const files = {
  'lib/math.js': 'exports.add = (a, b) => a + b;\nexports.half = (n) => {\n  return n / 2;\n};',
  'test/add.js': specOf('add', "require('../lib/math').add(1, 2)"),
  'test/half.js': specOf('half', "require('../lib/math').half(4)"),
  'test/other.js': specOf('other'),
};
const checks = (condition, head = '') => `${head}\nit('checks', async () => require('assert')(${condition}))`;

/** A project whose specs have all passed once. */
function recorded(tree, { args = [] as string[], links = [] as string[] } = {}) {
  const app = suite(tree);
  for (const name of links) app.link(name);
  const first = app.test(...args, '--affected');
  expect(first.status, first.stdout + first.stderr).to.equal(0);
  return { ...app, first, affected: (...more) => app.test(...args, '--affected', ...more) };
}

describe('relmod test --affected', () => {
  it('runs the specs that load a changed file, each once, in one report, and --nearest those that ran the edit', () => {
    const app = recorded(files);
    expect(app.first.stderr).to.equal('relmod: running 3 of 3 specs: each has not run yet\n');
    expect(app.affected()).to.eql({ status: 0, stdout: '', stderr: 'relmod: nothing has changed, so no spec runs\n' });

    app.edit('lib/math.js', 'exports.half', '// A comment is no edit to the top-level code.\nexports.half');
    app.edit('lib/math.js', 'n / 2', 'n * 0.5');
    expect(app.affected('--list', '--why').stderr.split('\n')).to.eql([
      'relmod: listing 2 of 3 specs, affected by lib/math.js',
      'relmod: test/add.js: it depends on lib/math.js',
      'relmod: test/half.js: half() in lib/math.js changed',
      '',
    ]);
    const nearest = app.test('--nearest');
    expect(ranIn(nearest.stdout)).to.eql(['half 2']);
    expect(nearest.stderr).to.include('--nearest leaves out 1 affected spec');
    expect(ranIn(app.affected().stdout)).to.eql(['add 3']);
  });

  it('fails for a value that one spec caches and only another checks', () => {
    const app = recorded({
      'lib/table.js':
        'let table; const load = () => ({ rate: 1 }); exports.get = () => (table ??= load()); exports.reset = () => { table = undefined }',
      'test/a.js':
        "const t = require('../lib/table'); describe('a', () => { beforeEach(t.reset); it('a', () => void t.get()) })",
      'test/b.js': `describe('b', () => { ${checks("require('../lib/table').get().rate === 1")} })`,
    });
    app.edit('lib/table.js', 'rate: 1', 'rate: 2');
    const { status, stdout } = app.affected('-R', 'json');
    expect(JSON.parse(stdout).stats).to.include({ passes: 1, failures: 1 });
    expect(status).to.equal(1);
  });

  it('runs every spec for a fixture, a listed folder, a variable or a package, however it is read', () => {
    const app = recorded({
      ...files,
      '.gitignore': 'node_modules\nlocal\n*.log',
      'data.sqlite': '1',
      'expected.txt': '',
      'local/seed.txt': '1',
      'local/cases/one': '',
      'node_modules/rates/index.js': '',
      'test/copy.js': checks(
        "!fs.copyFileSync('local/seed.txt', 'out.txt') && fs.readdirSync('local/cases') && require('rates')",
        "const fs = require('fs')",
      ),
    });
    app.write('debug.log', '');
    app.write('data.sqlite', '2');
    app.write('local/seed.txt', '2');
    app.write('local/cases/two', '');
    const affectedBy = () =>
      /^relmod: running 4 of 4 specs, affected by (.*)/.exec(app.affected().stderr)?.[1].split(', ');
    expect(affectedBy()).to.have.members(['data.sqlite', 'local/seed.txt', 'local/cases']);
    app.write('node_modules/rates/index.js', '0');
    app.env.LC_ALL = 'POSIX';
    app.write('expected.txt', 'relmod: this only looks like its output\n');
    expect(affectedBy()).to.have.members(['node_modules/rates/index.js', '$LC_ALL', 'expected.txt']);
  });

  it('runs a spec again if it failed, skipped a test as it ran, or was cut short, but not for a pending test', () => {
    const app = suite({
      'test/fails.js': checks('false'),
      'test/pending.js': "it('later'); it.skip('never', () => {})",
      'test/skips.js': "it('needs a service', function () { this.skip() })",
    });
    app.test('--affected');
    app.write('test/fails.js', checks('true'));
    expect(app.list('--affected')).to.eql(['fails', 'skips']);
    app.write('test/only.js', "it.only('one', () => {})");
    app.test('--affected');
    expect(app.list('--affected')).to.eql(['fails', 'only', 'skips']);
  });

  it('stays red for a spec that fails only after another, and for a failure after the last test', () => {
    const app = suite({ 'test/a.js': "it('a', () => { global.dirty = true })", 'test/b.js': checks('!global.dirty') });
    expect([app.test('--affected').status, app.test('--affected').status]).to.eql([1, 1]);
    app.write('test/a.js', "it('a', () => void setTimeout(() => { throw new Error('late') }, 20))");
    expect(app.test('--affected').status).to.be.above(0);
    expect(app.list('--affected')).to.eql(['a', 'b']);
  });

  it('follows an ES module that only a package imports, and root hooks that a package adds', () => {
    const app = recorded({
      ...files,
      'plugin.mjs': 'export default 1',
      'node_modules/plugins/index.js': "module.exports = (name) => import(require('url').pathToFileURL(name))",
      'node_modules/hooks/index.js': 'beforeEach(() => {})',
      'test/plugin.js': checks("(await require('plugins')('plugin' + '.mjs')).default === 1"),
    });
    app.write('plugin.mjs', 'export default 2');
    expect(app.affected().status).to.equal(1);
    app.write('test/plugin.js', specOf('plugin', "''", "require('hooks')"));
    expect(app.affected().stderr).to.include('test/plugin.js adds root hooks');
    expect(app.list('--affected')).to.eql(['add', 'half', 'other', 'plugin']);
  });

  it('fails once a link leads to another module, or a spec file stops setting a global', () => {
    const app = suite({
      'one.js': 'module.exports = 1',
      'two.js': 'module.exports = 2',
      'test/_globals.js': 'global.limit = 1',
      'test/a.js': checks("require('../link') === 1"),
      'test/b.js': checks('global.limit === 1'),
    });
    fs.symlinkSync('one.js', app.file('link.js'));
    expect(app.test('--affected').status).to.equal(0);
    fs.rmSync(app.file('link.js'));
    fs.symlinkSync('two.js', app.file('link.js'));
    expect(app.list('--affected')).to.eql(['a']);
    app.write('test/_globals.js', '');
    expect(app.test('--affected').status).to.equal(2);
  });

  it('refuses specs for node:test, but not one that only takes its mocks', () => {
    const app = suite({
      'test/a.js': "const { describe, it } = require('node:test');",
      'test/b.mjs': "import test from 'node:test'; test('b', () => {})",
      'test/c.js': "require('node:test').it('c')",
      'test/mocks.js':
        "const { mock } = require('node:test'), all = require('node:test'); it('m', () => all.mock.fn())",
    });
    const { status, stdout, stderr } = app.test();
    expect([status, stdout]).to.eql([1, '']);
    expect(stderr).to.include('does not support specs that use node:test: test/a.js, test/b.mjs, test/c.js. Run them');
  });

  it('keeps a record that only its owner can read, and only with the key that stays outside the project', () => {
    const app = suite(files);
    app.env.SECRET_TOKEN = 'hunter2';
    if (process.getuid?.() === 0) fs.chownSync(app.file('node_modules'), 1234, 1234);
    app.test('--affected');
    const cache = app.file('node_modules/.cache/relmod');
    expect(fs.statSync(cache).uid).to.equal(fs.statSync(app.file('node_modules')).uid);
    const record = `${cache}/${fs.readdirSync(cache)[0]}`;
    expect(fs.readFileSync(record, 'latin1')).not.to.match(/SECRET_TOKEN|math\.js/);
    if (process.platform !== 'win32') expect(fs.statSync(record).mode & 0o777).to.equal(0o600);
    fs.rmSync(app.env.XDG_CACHE_HOME, { recursive: true });
    expect(app.list('--affected')).to.eql(['add', 'half', 'other']);
  });

  it('runs as mocha does without a temporary folder or a cache folder', () => {
    const app = suite({ ...files, 'node_modules/.cache': 'a file' });
    app.env.TMPDIR = app.file('missing');
    const { status, stdout, stderr } = app.test('--affected');
    expect([status, ranIn(stdout)]).to.eql([0, ['add 3', 'half 2', 'other']]);
    expect(stderr).to.include('cannot save which specs passed').and.not.to.include('    at ');
  });

  it('builds first with --before, and runs nothing if the build fails', () => {
    const app = recorded(
      {
        '.gitignore': 'node_modules\ndist.js',
        'src.js': 'module.exports = 1',
        'build.js': "require('./src'); require('fs').copyFileSync('src.js', 'dist.js')",
        'test/a.js': specOf('a', "require('../dist')"),
        'test/b.js': specOf('b'),
      },
      { args: ['--before', 'node build.js'] },
    );
    app.write('src.js', 'module.exports = 2');
    expect(ranIn(app.affected().stdout)).to.eql(['a 2']);
    app.write('src.js', 'process.exit(3)');
    expect(app.affected()).to.include({ status: 3, stdout: '' });
  });

  it('goes by the graph with --parallel', () => {
    const app = recorded(files, { args: ['--parallel', '-j', '2'] });
    app.edit('lib/math.js', 'n / 2', 'n * 0.5');
    expect(app.list('--parallel', '-j', '2', '--nearest')).to.eql(['add', 'half']);
  });
});

describe('the record of functions', () => {
  it("leaves each function's result, text, strictness and line numbers as they are, and adds no global", () => {
    const functions = [
      "function () { 'use strict'\n return this === undefined }",
      '()=>({ a: 1 }).a',
      '() => (0, true)',
      '() => () => {}',
      '() => new (class extends Object { constructor() {super()} static *all() {} })()',
      '() => (1 ? async (x = () => 1) => x : 0)',
    ];
    const test = `const assert = require('assert'), { all, where } = require('../lib');
      it('a', () => {
        assert.deepEqual(all.map(String), ${JSON.stringify(functions)});
        assert.ok(all.every((f) => f.call(undefined)));
        assert.match(require('../lib/typed').where(), /typed.ts:4:9/);
        assert.match(where(), /index.js:3:/);
        assert.deepEqual(Reflect.ownKeys(globalThis).filter((key) => String(key).includes('relmod')), []);
      })`;
    recorded(
      {
        'lib/index.js': `exports.all = [${functions}];\nexports.where = () => new Error().stack`,
        'lib/typed.ts': 'export const one = () => 1;\nexport function where() {\n\n return new Error().stack\n}',
        'typed.js': "const js = require.extensions['.js']; require('tsx/cjs'); require.extensions['.js'] = js",
        'test/a.js': test,
      },
      { args: ['--require', './typed.js'], links: ['tsx'] },
    );
  });

  for (const [compiler, extension, links] of [
    ['tsx/cjs', 'ts', ['tsx']],
    ['@babel/register', 'js', ['@babel/register']],
    ['ts-node/register/transpile-only', 'ts', ['ts-node', 'typescript']],
  ] as [string, string, string[]][]) {
    it(`tells functions apart under ${compiler}`, () => {
      const args = ['--require', compiler];
      const tree = {
        [`lib/n.${extension}`]: 'exports.one = () => 1;\n\nexports.two = async function () {\n  return 2;\n};',
        'tsconfig.json': '{ "compilerOptions": { "module": "node16", "target": "es2016", "rootDir": "." } }',
        'test/a.js': specOf('a', "require('../lib/n').one()"),
        'test/b.js': specOf('b', "await require('../lib/n').two()"),
      };
      const app = recorded(tree, { args, links });
      app.edit(`lib/n.${extension}`, 'return 2', 'return 3');
      expect(app.list(...args, '--nearest')).to.eql(['b']);
    });
  }

  it('counts what ran as a module loaded, or in a root hook, for every spec that relies on it', () => {
    const app = recorded({
      '.mocharc.json': '{ "require": "hooks.js" }',
      'hooks.js': "exports.mochaHooks = { beforeAll: () => void require('./lib/parts').hook() }",
      'lib/parts.js': 'exports.atLoad = () => "a b"; exports.hook = () => 2',
      'lib/value.js': "module.exports = require('./parts').atLoad()",
      'test/a.js': specOf('a', "require('../lib/value')"),
      'test/b.js': specOf('b', "require('../lib/value')"),
      'test/c.js': specOf('c'),
    });
    app.edit('lib/parts.js', 'a b', 'a  b');
    expect(app.list('--nearest')).to.eql(['a', 'b']);
    app.edit('lib/parts.js', '2', '4');
    expect(app.list('--nearest')).to.eql(['a', 'b', 'c']);
  });

  it("leaves c8's numbers as they are under mocha", () => {
    const app = suite(files);
    const summary = (...command) => {
      app.node([`${root}/node_modules/c8/bin/c8.js`, '-r', 'json-summary', process.execPath, ...command], app);
      return JSON.parse(fs.readFileSync(app.file('coverage/coverage-summary.json'), 'utf8')).total;
    };
    const expected = summary('node_modules/mocha/bin/mocha.js');
    expect(expected.functions).to.include({ total: 2, covered: 2 });
    expect(summary(bin, 'test', '--affected')).to.eql(expected);
  });
});
