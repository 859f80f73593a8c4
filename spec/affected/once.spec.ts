import { expect } from 'chai';
import fs from 'node:fs';
import { basename } from 'node:path';
import { bin, project, root } from '../support/project';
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
  it('runs the specs that load a changed file, each once, and --nearest those that ran the edit', () => {
    const app = recorded(files);
    expect(app.first.stderr).to.equal('relmod: running 3 of 3 specs: each has not run yet\n');
    expect(app.affected()).to.eql({ status: 0, stdout: '', stderr: 'relmod: nothing has changed, so no spec runs\n' });

    app.edit('lib/math.js', 'exports.half', '// A comment is no edit to the top-level code.\nexports.half');
    app.edit('lib/math.js', 'n / 2', 'n * 0.5');
    const nearest = app.test('--nearest', '--why');
    expect(ranIn(nearest.stdout)).to.eql(['half 2']);
    expect(nearest.stderr.split('\n')).to.eql([
      'relmod: running 1 of 3 specs, affected by lib/math.js',
      'relmod: test/half.js: half() in lib/math.js changed',
      'relmod: --nearest leaves out 1 affected spec',
      '',
    ]);
    const rest = app.affected('--why');
    expect(ranIn(rest.stdout)).to.eql(['add 3']);
    expect(rest.stderr).to.include('affected by lib/math.js\nrelmod: test/add.js: it depends on lib/math.js');
  });

  it('runs again the specs that a command left out when it found changes, or ran with other options', () => {
    const app = recorded(files);
    app.edit('lib/math.js', 'n / 2', 'n * 0.5');
    expect(ranIn(app.affected('test/add.js').stdout)).to.eql(['add 3']);
    expect(app.selected()).to.eql(['half', 'other']);
    expect(app.list('--affected', '--timeout', '500')).to.eql(['add', 'half', 'other']);
  });

  it('runs a spec again if it failed, skipped a test as it ran, or was cut short, but not for a pending test', () => {
    const app = suite({
      'test/fails.js': checks('false'),
      'test/pending.js': "it('later'); it.skip('never', () => {}); describe.skip('all', () => it('a', () => {}))",
      'test/skips.js': "it('needs a service', function () { this.skip() })",
    });
    app.test('--affected');
    expect(app.selectedAfter()).to.eql([{ fails: 'near: it failed last time', skips: 'it skipped a test last time' }]);
    app.write('test/fails.js', checks('true'));
    app.write('test/only.js', "it.only('one', () => {})");
    app.test('--affected');
    expect(app.selected()).to.eql(['fails', 'only', 'skips']);
  });

  it('stays red for a spec that fails only after another, and for a failure after the last test', () => {
    const app = suite({ 'test/a.js': "it('a', () => { global.dirty = true })", 'test/b.js': checks('!global.dirty') });
    expect(app.test('--affected').status).to.equal(1);
    expect(app.test('--nearest').stderr).to.include('test/b.js passed, but counts as failing');
    expect(app.test('--affected').status).to.equal(1);
    app.write('test/a.js', "it('a', () => void setTimeout(() => { throw new Error('late') }, 20))");
    expect(app.test('--affected').status).to.be.above(0);
    expect(app.selected()).to.eql(['a', 'b']);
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

  it("follows a fixture that is outside the project, but not a temporary file of the run's own", () => {
    const outside = project({ 'data.txt': '1' });
    const [data, own] = ['data.txt', 'own.txt'].map((name) => JSON.stringify(outside.file(name)));
    const app = recorded({
      'test/a.js': specOf('a', `fs.readFileSync(${data})`, "const fs = require('fs');"),
      'test/b.js': specOf('b', `fs.writeFileSync(${own}, ''), fs.readFileSync(${own})`, "const fs = require('fs');"),
    });
    outside.write('own.txt', 'other');
    expect(app.selected()).to.eql([]);
    outside.write('data.txt', '2');
    expect(app.selected()).to.include('a');
  });

  it('runs a spec again if its module was edited and put back during the run, but not after its own writes', () => {
    const putBack = "const fs = require('fs'); fs.writeFileSync('lib.js', '1'); fs.writeFileSync('lib.js', '')";
    const app = recorded({
      'lib.js': '',
      'own.js': '',
      'test/a.js': specOf('a', `require('child_process').execFileSync(process.execPath, ['-e', "${putBack}"]).length`),
      'test/b.js': specOf('b', "require('../lib')"),
      'test/c.js': specOf('c', "require('../own'), require('fs').writeFileSync('own.js', '// output')"),
    });
    expect(app.first.stderr).to.include('relmod: lib.js changed during the run');
    expect(app.selected()).to.eql(['a', 'b']);
  });

  it('runs a spec again if a fixture that it reads was edited and put back during the run', () => {
    const putBack = "const fs = require('fs'); fs.writeFileSync('rates.csv', '2'); fs.writeFileSync('rates.csv', '1')";
    const app = recorded({ 'rates.csv': '1', 'test/a.js': specOf('a', "require('fs').readFileSync('rates.csv')") });
    app.write(
      'test/b.js',
      specOf('b', `require('child_process').execFileSync(process.execPath, ['-e', "${putBack}"]).length`),
    );
    expect(app.test('--affected').stderr).to.include('relmod: rates.csv changed during the run');
    expect(app.selected()).to.eql(['a', 'b']);
  });

  it('follows an ES module that only a package imports, whatever its name, and an ES package', () => {
    const app = recorded({
      'tool.config.mjs': 'export default 1',
      'node_modules/tool/index.js':
        "module.exports = () => import('./es.mjs').then(() => import(require('url').pathToFileURL('tool.config.mjs')))",
      'node_modules/tool/es.mjs': '',
      'test/a.js': checks("(await require('tool')()).default === 1"),
    });
    const edits = [{}, { 'tool.config.mjs': 'export default 2' }, { 'node_modules/tool/es.mjs': 'throw 1' }];
    expect(app.selectedAfter(edits).map((each) => Object.keys(each))).to.eql([[], ['a'], ['a']]);
  });

  it('records no pass if Node does not show which modules were imported', () => {
    const app = recorded({ 'test/a.js': specOf('a', "''", "require('inspector').Session.prototype.connect = null") });
    expect(app.selected()).to.eql(['a']);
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

  it('selects every spec with --parallel, whose workers it cannot see, and the nearest by the graph', () => {
    const app = recorded(files, { args: ['--parallel', '-j', '2'] });
    const near = 'near: it loads lib/math.js';
    const other = '--parallel, a root hook or a setup file starts processes or threads';
    expect(app.selectedAfter([{ 'lib/math.js': ['n / 2', 'n * 0.5'] }])).to.eql([{ add: near, half: near, other }]);
    app.test('--affected');
    expect(app.selectedAfter([{ 'lib/math.js': ['n / 2', 'n * 0.5'] }])[0]).to.have.keys('add', 'half');
  });

  it('selects a spec for any file once a package has started a process or a thread for it', () => {
    const app = recorded({
      'cli.js': '',
      'node_modules/runs/index.js': `
        exports.sync = (file) => require('child_process').execFileSync(process.execPath, [file]);
        exports.async = (file) => require('events').once(require('child_process').fork(file), 'exit');
        exports.thread = (file) => require('events').once(new (require('worker_threads').Worker)(file), 'exit');`,
      'lib/shared.js': "let run; module.exports = () => (run ??= require('runs').async('./cli.js'))",
      'test/first.js': checks("await require('../lib/shared')()"),
      'test/other.js': specOf('other'),
      'test/second.js': checks("await require('../lib/shared')()"),
      'test/sync.js': checks("require('runs').sync('./cli.js')"),
      'test/thread.js': checks("await require('runs').thread('./cli.js')"),
    });
    expect(app.selectedAfter([{ 'cli.js': 'throw 1' }])[0]).to.have.keys('first', 'second', 'sync', 'thread');
  });

  it('selects every spec for code or JSON that a package has read, and may keep', () => {
    const app = recorded({
      'rules.js': '1',
      'rates.json': '1',
      'node_modules/keeps/index.js': "const all = {}; exports.get = (f) => (all[f] ??= require('fs').readFileSync(f))",
      'test/a.js': checks("require('../rates') && ['rules.js', 'rates.json'].map(require('keeps').get)"),
      'test/b.js': checks("['rules.js', 'rates.json'].map(require('keeps').get)"),
    });
    for (const each of app.selectedAfter([{ 'rules.js': '2' }, { 'rates.json': '2' }]))
      expect(each).to.have.keys('a', 'b');
  });

  it('selects every spec for a file that gains or loses global types', () => {
    const app = recorded(
      {
        'tsconfig.json':
          '{ "compilerOptions": { "module": "node16", "rootDir": ".", "types": [], "lib": ["es5"] }, "ts-node": { "files": true } }',
        'lib/globals.ts': 'declare global { interface User { id: number } } export {}',
        'lib/user.ts': 'export const user: User = { id: 1 }',
        'lib/unused.ts': 'export {}',
        'test/a.js': specOf('a', "require('../lib/user.ts')"),
      },
      { args: ['--require', 'ts-node/register'], links: ['ts-node', 'typescript'] },
    );
    const selections = app.selectedAfter([
      { 'lib/unused.ts': 'export type User = {}' },
      { 'lib/unused.ts': 'interface User { name: string }' },
      { 'lib/globals.ts': 'export {}' },
    ]);
    expect(selections.map(Object.keys)).to.eql([[], ['a'], ['a']]);
  });

  it('fails again for a spec whose tests come from a helper, and that looks as if it only prepares', () => {
    const app = suite({
      'shared.js': "module.exports = () => it('fails', () => { throw new Error('no') })",
      'test/store.js': "process.env.STORE = 'memory'; require('../shared')()",
    });
    expect(app.test('--affected').status).to.equal(1);
    app.write('test/other.js', specOf('other'));
    expect([app.test('--affected').status, app.test('--affected').status]).to.eql([1, 1]);
  });

  it('records no pass for a suite that this.bail has skipped', () => {
    const app = suite({
      'test/a.js': checks('false'),
      'test/c.js': specOf('c'),
      'test/b.js': `describe('b', function () { this.bail(true); ${checks('false')} })`,
    });
    expect(app.test('--affected').status).to.equal(1);
    expect(app.selected()).to.eql(['a', 'b']);
  });

  it('counts a pass only for runs with the same root hooks', () => {
    const app = suite({ 'test/a.js': checks('!global.isSet'), 'test/hooks.js': 'before(() => (global.isSet = true))' });
    expect([app.test('--affected', 'test/a.js').status, app.test('--affected').status]).to.eql([0, 1]);
    app.write('test/a.js', checks('global.isSet'));
    expect([app.test('--affected').status, app.test('--affected', 'test/a.js').status]).to.eql([0, 1]);
  });

  it('selects a spec for an ES module that a package finds in a folder, although another spec imports it', () => {
    const app = recorded({
      'services/tax.mjs': 'export default 20',
      'node_modules/loads/index.js': `const { pathToFileURL } = require('url');
        module.exports = (dir) => Promise.all(require('fs').readdirSync(dir).map((name) => import(pathToFileURL(dir + '/' + name))))`,
      'test/app.js': checks("await require('loads')('services')"),
      'test/other.js': specOf('other'),
      'test/unit.js': checks("await import('../services/tax.mjs')"),
    });
    expect(app.selectedAfter([{ 'services/tax.mjs': ['20', '21'] }])[0]).to.have.keys('app', 'unit');
  });

  it("does not take a compiler's process or thread for one of the specs", () => {
    const tree = { 'lib/a.ts': '', 'test/a.js': specOf('a', "require('../lib/a.ts')"), 'test/b.mjs': specOf('b') };
    const app = recorded(tree, { args: ['--import=tsx'], links: ['tsx'] });
    expect(app.selectedAfter([{ 'lib/a.ts': '1' }])).to.eql([{ a: 'near: it loads lib/a.ts' }]);
  });

  it('selects every spec for code that no spec names, unless a run has shown that none uses it', () => {
    const app = suite({ ...files, 'config/default.js': 'exports.rate = 1', 'scripts/deploy.js': '' });
    app.link('config');
    // The package loads its files for the first spec, and keeps them for the second.
    app.write('test/first.js', checks("require('config')"));
    app.write('test/rate.js', checks("require('config').get('rate') === 1"));
    const all = ['add', 'first', 'half', 'other', 'rate'];
    expect(app.selected({ related: ['config/default.js'] })).to.eql(all);
    expect(app.test('--affected').status).to.equal(0);
    const [unused, config] = app.selectedAfter([{ 'scripts/deploy.js': '1' }, { 'config/default.js': ['1', '2'] }]);
    expect([Object.keys(unused), Object.keys(config)]).to.eql([[], all]);
  });
});

describe('the record of a run', () => {
  const ALL = ['cached', 'checked', 'copy', 'link', 'plugin', 'value1', 'value2'];
  let app;
  const namesAfter = (...edits) => app.selectedAfter(edits, ['hooks.js']).map((each) => Object.keys(each));

  before(() => {
    app = suite({
      '.gitignore': 'node_modules\nlocal\n*.log',
      '.mocharc.json': '{ "require": "hooks.js" }',
      'hooks.js': "exports.mochaHooks = { beforeAll: () => void require('./lib/parts').hook() }",
      'data.sqlite': '1',
      'local/seed.txt': '1',
      'local/cases/one': '',
      'one.js': 'module.exports = 1',
      'two.js': 'module.exports = 2',
      'plugin.mjs': 'export default 1',
      'lib/parts.js': 'exports.atLoad = () => "a b"; exports.hook = () => 2',
      'lib/value.js': "module.exports = require('./parts').atLoad()",
      'lib/table.js': 'let table; const load = () => ({ rate: 1 }); exports.get = () => (table ??= load())',
      'node_modules/rates/index.js': '',
      'node_modules/plugins/index.js': "module.exports = (name) => import(require('url').pathToFileURL(name))",
      'node_modules/hooks/index.js': 'beforeEach(() => {})',
      'test/_globals.js': 'global.limit = 1',
      'test/cached.js': checks("require('../lib/table').get()"),
      'test/checked.js': checks("require('../lib/table').get().rate === 1"),
      'test/copy.js': checks(
        "!fs.copyFileSync('local/seed.txt', 'out.txt') && fs.readdirSync('local/cases') && require('rates')",
        "const fs = require('fs')",
      ),
      'test/link.js': checks("require('../link') === global.limit"),
      'test/plugin.js': checks("(await require('plugins')('plugin' + '.mjs')).default === 1"),
      'test/value1.js': checks("require('../lib/value')"),
      'test/value2.js': checks("require('../lib/value')"),
    });
    fs.symlinkSync('one.js', app.file('link.js'));
    app.env.SECRET_TOKEN = 'hunter2';
    if (process.getuid?.() === 0) fs.chownSync(app.file('node_modules'), 1234, 1234);
    expect(app.test('--affected').status).to.equal(0);
  });

  it('selects every spec for a fixture, a listed folder, a variable or a package, however it is read', () => {
    const edits = ['data.sqlite', 'local/seed.txt', 'local/cases/two', '$RATE', 'node_modules/rates/index.js'];
    const [ignored, ...others] = namesAfter({ 'debug.log': '' }, ...edits.map((name) => ({ [name]: '22' })));
    expect(ignored).to.eql([]);
    expect(others).to.eql(edits.map(() => ALL));
    // A package's file counts by its time, so the record has to catch up.
    expect(app.test('--affected').stderr).to.include('7 of 7 specs, affected by node_modules/rates/index.js\n');
  });

  it('selects every spec for an ES module that only a package imports, and for a file that set a global', () => {
    const [plugin, globals] = namesAfter({ 'plugin.mjs': 'export default 2' }, { 'test/_globals.js': '' });
    expect([plugin, globals]).to.eql([ALL, ALL]);
  });

  it('counts what ran as a module loaded, or in a root hook, for every spec that relies on it', () => {
    const [atLoad, inHook] = app.selectedAfter(
      [{ 'lib/parts.js': ['a b', 'a  b'] }, { 'lib/parts.js': ['2', '4'] }],
      ['hooks.js'],
    );
    const nearest = (reasons) => ALL.filter((spec) => reasons[spec].startsWith('near'));
    expect([nearest(atLoad), nearest(inHook)]).to.eql([['value1', 'value2'], ALL]);
  });

  it('fails, in one report, for a cached value that only a later spec checks, and for a link to another module', () => {
    app.edit('lib/table.js', 'rate: 1', 'rate: 2');
    fs.rmSync(app.file('link.js'));
    fs.symlinkSync('two.js', app.file('link.js'));
    const { status, stdout } = app.test('--affected', '-R', 'json');
    expect(JSON.parse(stdout).failures.map(({ file }) => basename(file))).to.eql(['checked.js', 'link.js']);
    expect(JSON.parse(stdout).stats.tests).to.be.below(ALL.length);
    expect(status).to.equal(2);
  });

  it('selects every spec once a package adds root hooks', () => {
    app.write('test/plugin.js', specOf('plugin', "''", "require('hooks')"));
    expect(app.test('--nearest').stderr).to.include('test/plugin.js adds root hooks');
    expect(namesAfter({})[0]).to.include.members(ALL.filter((spec) => spec !== 'plugin'));
  });

  it('can be read only by its owner, and only with the key that stays outside the project', () => {
    const cache = app.file('node_modules/.cache/relmod');
    expect(fs.statSync(cache).uid).to.equal(fs.statSync(app.file('node_modules')).uid);
    const record = `${cache}/${fs.readdirSync(cache)[0]}`;
    expect(fs.readFileSync(record, 'latin1')).not.to.match(/SECRET_TOKEN|table\.js/);
    if (process.platform !== 'win32') expect(fs.statSync(record).mode & 0o777).to.equal(0o600);
    fs.rmSync(app.env.XDG_CACHE_HOME, { recursive: true });
    expect(app.selectedAfter([{}], ['hooks.js'])[0].value1).to.equal('near: it has not run yet');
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
    const app = recorded(
      {
        'lib/index.js': `exports.all = [${functions}];\nexports.where = () => new Error().stack`,
        'lib/typed.ts': 'export const one = () => 1;\nexport function where() {\n\n return new Error().stack\n}',
        'typed.js': "const js = require.extensions['.js']; require('tsx/cjs'); require.extensions['.js'] = js",
        'test/a.js': test,
        'test/b.js': specOf('b', "require('../lib/typed').one()"),
      },
      { args: ['--require', './typed.js'], links: ['tsx'] },
    );
    // tsx puts the functions on one line, and they are still told apart.
    expect(app.selectedAfter([{ 'lib/typed.ts': ['=> 1', '=> 2'] }])).to.eql([
      { a: 'it depends on lib/typed.ts', b: 'near: one() in lib/typed.ts changed' },
    ]);
  });

  it('tells functions apart under Babel and ts-node', () => {
    const code =
      'exports.one = () => 1;\n\nexports.two = async function () {\n  return 2;\n};\nexports.empty = () => {};';
    const app = recorded(
      {
        'lib/babel.js': code,
        'lib/typed.ts': code,
        'tsconfig.json': '{ "compilerOptions": { "module": "node16", "target": "es2016", "rootDir": "." } }',
        'test/a.js': specOf('a', "require('../lib/babel').one(), require('../lib/typed').one()"),
        'test/b.js': specOf('b', "await require('../lib/babel').two(), await require('../lib/typed').two()"),
      },
      {
        args: ['--require', '@babel/register', '--require', 'ts-node/register/transpile-only'],
        links: ['@babel/register', 'ts-node', 'typescript'],
      },
    );
    const names = ['lib/babel.js', 'lib/typed.ts'];
    const [empty, ...edited] = app.selectedAfter([
      { 'lib/typed.ts': ['{}', '{ throw 1 }'] },
      ...names.map((name) => ({ [name]: ['return 2', 'return 3'] })),
    ]);
    expect(edited).to.eql(names.map((name) => ({ a: `it depends on ${name}`, b: `near: two() in ${name} changed` })));
    expect(empty.a).to.equal('near: empty() in lib/typed.ts changed');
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
