import { expect } from 'chai';
import fs from 'node:fs';
import { bin, nodeAtLeast, root } from '../../support/project';
import { ranIn, specOf, suite } from '../../support/watching';

/** Every spec loads every module through one index file, and calls one function. */
const files = {
  'lib/index.js': "module.exports = { ...require('./math'), ...require('./text') }",
  'lib/math.js': `exports.add = (a, b) => { return a + b; };
exports.unused = function () { return 0; };`,
  'lib/text.js': 'exports.shout = function shout(text) { return text.toUpperCase(); };',
  'test/add.js': specOf('add', 'lib.add(1, 2)', "const lib = require('../lib')"),
  'test/shout.js': specOf('shout', "lib.shout('a')", "const lib = require('../lib')"),
};

function recorded(tree, { args = [] as string[], links = [] as string[], mocha = 'mocha' } = {}) {
  const app = suite(tree, mocha);
  for (const name of links) app.link(name);
  const run = (...more) => app.test('--affected', ...args, ...more);
  const first = run();
  expect(first.status, first.stdout + first.stderr).to.equal(0);
  return { ...app, first, run, affected: () => app.list('--affected', ...args) };
}

describe('relmod test --affected', () => {
  it('runs everything once, and then only the specs that ran an edited function', () => {
    const app = recorded(files);
    expect(ranIn(app.first.stdout)).to.eql(['add 3', 'shout A']);
    app.edit('lib/math.js', 'return a + b;', '\r\n// Adds.\r\n  return (a + b)');
    app.edit('lib/math.js', 'return 0', 'return 1');
    app.edit('test/add.js', /$/, '// A comment.');
    app.write('README.md', 'Hello');
    expect(app.run()).to.include({ status: 0, stdout: '' });

    app.edit('lib/math.js', 'a + b', 'a * b');
    const { stdout, stderr } = app.run('--why');
    expect(ranIn(stdout)).to.eql(['add 2']);
    expect(stderr).to.equal('relmod: running 1 of 2 specs\nrelmod: test/add.js: add() at lib/math.js:1 changed\n');
    expect(app.affected()).to.eql([]);
  });

  it('runs every user of a module for its top-level code, a signature, or a syntax error anywhere in it', () => {
    const app = recorded(files);
    for (const [from, to] of [
      [/$/, 'exports.x = 1'],
      ['function ()', 'function (extra)'],
      ['return 0', 'return /(/'],
      ['return 0', 'let a: number'],
      ['return 0', 'let a, a'],
    ]) {
      app.write('lib/math.js', files['lib/math.js'].replace(from, to as string));
      expect(app.affected(), String(to)).to.eql(['add', 'shout']);
    }
  });

  it('counts code that ran in a root hook, or as a module loaded, for every spec that relies on it', () => {
    const app = recorded({
      '.mocharc.json': '{ "require": "./hooks.js" }',
      'hooks.js': "exports.mochaHooks = { afterAll() { return 'after' } }",
      'lib/compute.js': "exports.early = () => { return 'early' }",
      'lib/value.js': "exports.early = require('./compute').early()",
      'test/a.js': specOf('a', "require('../lib/value').early"),
      'test/b.js': specOf('b', "require('../lib/value').early"),
      'test/c.js': specOf('c'),
    });
    for (const [file, word, specs] of [
      ['lib/compute.js', 'early', ['a', 'b']],
      ['hooks.js', 'after', ['a', 'b', 'c']],
    ]) {
      app.edit(file, `'${word}'`, "'new'");
      expect(app.affected(), `${word}`).to.eql(specs);
      app.edit(file, "'new'", `'${word}'`);
    }
  });

  it("counts a spec's describe body and late suites only for that spec, and a promise that a module began for all its users", () => {
    const app = recorded({
      'lib/index.js': `const later = () => 'later'; Promise.resolve().then(() => (exports.value = later()));
        exports.build = () => 'build'; exports.added = () => 'added'; exports.methods = {};
        ['get'].forEach((name) => { exports.methods[name] = () => 'method' })`,
      'test/a.js': specOf(
        'a',
        "built, void describe('late', () => it('runs', lib.added))",
        "const lib = require('../lib'), built = lib.build()",
      ),
      'test/b.js': specOf('b', 'lib.value, lib.methods.get()', "const lib = require('../lib')"),
    });
    for (const [word, specs] of Object.entries({ build: ['a'], added: ['a'], method: ['b'], later: ['a', 'b'] })) {
      app.edit('lib/index.js', `'${word}'`, "'new'");
      expect(app.affected(), word).to.eql(specs);
      app.edit('lib/index.js', "'new'", `'${word}'`);
    }
  });

  it('follows a hot function in an ES module that a package imports, and a module that it cannot instrument', () => {
    const add = "(await require('loader')('add.mjs')).add";
    const app = recorded({
      'node_modules/loader/index.js': "module.exports = (name) => import(require('url').pathToFileURL(name))",
      'add.mjs': 'export const add = (a, b) => a + b',
      '.mocharc.js': "require('./lib/early')",
      'lib/early.js': 'exports.get = () => 1',
      'test/a.js': specOf('a', `((add) => { for (let n = 0; n < 1e6; n++) add(n, 1) })(${add})`),
      'test/b.js': specOf('b', `${add}(1, 2)`),
      'test/c.js': specOf('c', "require('../lib/early').get()"),
    });
    app.edit('add.mjs', 'a + b', 'a * b');
    expect(app.affected()).to.eql(['a', 'b']);
    app.edit('lib/early.js', '1', '2');
    expect(app.affected()).to.eql(['a', 'b', 'c']);
  });

  it('repeats a test in an ES module that timed out, without recording functions', () => {
    const slowOnce = "if (fs.existsSync('tried')) done(); else fs.writeFileSync('tried', ''), this.timeout(1)";
    const slow = `import fs from 'fs'; it('slow', function (done) { ${slowOnce} })`;
    const { first } = recorded({ ...files, 'test/slow.mjs': slow });
    expect(first.stderr).to.include('running 1 of 3 specs: a test timed out');
  });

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

  it('follows a function whose text is run somewhere else', () => {
    const app = recorded({ ...files, 'test/text.js': specOf('text', "eval(`(${require('../lib').unused})`)()") });
    app.edit('lib/math.js', 'return 0', 'return 1');
    expect(app.affected()).to.include('text');
  });

  it('keeps a spec selected until it has passed in full', () => {
    const app = recorded(files);
    app.write(
      'test/bad.js',
      "describe('bad', () => describe('inner', () => it('fails', () => { throw new Error('no') })))",
    );
    app.write('test/late.js', specOf('late'));
    expect(app.run('--bail').status).to.equal(1);
    expect(app.affected()).to.eql(['bad', 'late']);
    app.write('test/bad.js', "it.only('passes', () => {}); it('fails', () => { throw new Error('no') })");
    expect(app.run().status).to.equal(0);
    app.write('test/bad.js', "it('leaves', () => process.exit(0))");
    app.run();
    expect(app.affected()).to.eql(['bad', 'late']);
    expect(app.list('--affected', '--grep', 'add')).to.eql(['add', 'bad', 'late', 'shout']);
  });

  it('stays red for a spec that fails only after another spec', () => {
    const app = suite({
      'test/a.js': specOf('a', '(process.polluted = true)'),
      'test/b.js': specOf('b', "require('assert').ok(!process.polluted)"),
    });
    expect([app.test('--affected').status, app.test('--affected').status]).to.eql([1, 1]);
  });

  it('stays red for a failure in a --file, in a root hook, or after the last test', () => {
    for (const first of [
      "it('a', () => missing)",
      'after(() => missing)',
      "process.on('exit', () => process.exit(3))",
    ]) {
      const app = suite({ 'first.js': first, 'test/a.js': specOf('a') });
      expect(app.test('--affected', '--file', 'first.js').status, first).to.be.above(0);
      expect(app.list('--affected', '--file', 'first.js'), first).to.eql(['a']);
    }
  });

  it('blames a fixture, or a file that a package loads, only on the specs that used it', () => {
    const reader = (name) =>
      specOf(name, `read('${name}'), require('loader')('${name}')`, "const read = require('../read')");
    const app = recorded({
      'read.js': "module.exports = (name) => require('fs').readFileSync(`data/${name}.txt`, 'utf8')",
      'node_modules/loader/index.js': "module.exports = (name) => require(process.cwd() + '/plugins/' + name)",
      ...Object.fromEntries(['data/a.txt', 'data/b.txt', 'plugins/a.js', 'plugins/b.js'].map((name) => [name, ''])),
      'test/a.js': reader('a'),
      'test/b.js': reader('b'),
    });
    app.write('data/a.txt', 'new');
    expect(app.affected()).to.eql(['a']);
    app.write('data/a.txt', '');
    app.write('plugins/b.js', 'exports.x = 1');
    expect(app.affected()).to.eql(['b']);
  });

  it('notices a new resolution, an environment variable, the configuration, and anything for a child process', () => {
    const app = recorded({
      'lib/x/index.js': '',
      'test/child.js': specOf('child', "require('child_process').execFileSync(process.execPath, ['-v']).length"),
      'test/env.js': specOf('env', 'process.env.COLOUR'),
      'test/x.js': specOf('x', "require('../lib/x')"),
    });
    expect(app.node([bin, 'test', '--affected', '--list'], { env: { COLOUR: 'red' } }).stdout).to.equal(
      'test/child.js\ntest/env.js\n',
    );
    app.write('lib/x.js', '');
    expect(app.affected()).to.eql(['child', 'x']);
    app.write('package.json', '{ "name": "new" }');
    expect(app.affected()).to.eql(['child', 'env', 'x']);
  });

  it('runs the other specs too once a spec starts to add root hooks through a package', () => {
    const app = recorded({
      ...files,
      'node_modules/strict/index.js': "afterEach(function () { console.log('ran hook') })",
    });
    app.write('test/new.js', specOf('new', "''", "require('strict')"));
    expect(ranIn(app.run().stdout)).to.eql(['new', 'hook', 'add 3', 'hook', 'new', 'hook', 'shout A', 'hook']);
    expect(app.affected()).to.eql([]);
  });

  it('runs everything if the record is damaged, and records nothing without the flag', () => {
    const app = recorded(files);
    const cache = app.file('node_modules/.cache/relmod');
    const record = `${cache}/${fs.readdirSync(cache)[0]}`;
    fs.writeFileSync(record, fs.readFileSync(record).subarray(0, -20));
    expect(app.affected()).to.eql(['add', 'shout']);
    fs.rmSync(cache, { recursive: true });
    app.test();
    expect(fs.existsSync(cache)).to.equal(false);
  });

  it('says that the options differ, and points out a misspelled or useless flag', () => {
    const app = recorded(files);
    expect(app.run('--grep', 'add', '--why').stderr)
      .to.include('no earlier run is recorded with these options')
      .and.to.include('test/add.js: it has not run with these options and versions');
    expect(app.test('--afected', '--clear', '--color', '--bail').stderr).to.equal(
      'relmod: passing --afected to mocha. Did you mean --affected?\nrelmod: --clear has no effect without --watch\n',
    );
  });

  const inModules = (extension, specifierEnd = '') => ({
    [`lib/index.${extension}`]: `\uFEFFexport async function one() { return 1 }\r\nexport class Two { get() { return 2 } }`,
    [`test/a.${extension}`]: specOf('a', 'await one()', `import { one } from '../lib/index${specifierEnd}'`),
    [`test/b.${extension}`]: specOf('b', 'new Two().get()', `import { Two } from '../lib/index${specifierEnd}'`),
  });
  const compilers: [string, Record<string, string>, string[], string[]][] = [
    ['ES modules', inModules('mjs', '.mjs'), [], []],
    ['tsx', inModules('ts'), ['--require', 'tsx/cjs', '--extension', 'ts'], ['tsx']],
    [
      'ts-node',
      {
        ...inModules('ts'),
        'tsconfig.json': '{ "compilerOptions": { "module": "commonjs", "target": "es2016", "rootDir": "." } }',
      },
      ['--require', 'ts-node/register/transpile-only', '--extension', 'ts'],
      ['ts-node', 'typescript'],
    ],
    [
      'Babel',
      {
        'lib/index.js': 'exports.one = () => { return 1 };\n\n\nexports.two = () => { return 2 };',
        '.babelrc': '{}',
        'test/a.js': specOf('a', "require('../lib').one()"),
        'test/b.js': specOf('b', "require('../lib').two()"),
      },
      ['--require', '@babel/register'],
      ['@babel/register'],
    ],
  ];
  if (nodeAtLeast(22, 18))
    compilers.push(["Node's type stripping", inModules('mts', '.mts'), ['--extension', 'mts'], []]);
  for (const [name, tree, args, links] of compilers) {
    it(`tells functions apart under ${name}`, () => {
      const app = recorded(tree, { args, links });
      app.edit(Object.keys(tree)[0], 'return 2', 'return 3');
      expect(app.affected()).to.eql(['b']);
    });
  }

  it('goes by the graph with --parallel', () => {
    const app = recorded({ ...files, 'test/other.js': specOf('other') }, { args: ['--parallel', '--jobs', '2'] });
    app.edit('lib/text.js', 'return text.toUpperCase()', "if (text === 'a') throw new Error('no')");
    expect(app.affected()).to.eql(['add', 'shout']);
    expect(app.run().status).to.equal(1);
    expect(app.affected()).to.eql(['shout']);
  });

  it("leaves c8's numbers as they are under mocha", () => {
    const app = suite(files);
    const summary = (...command) => {
      app.node([`${root}/node_modules/c8/bin/c8.js`, '-r', 'json-summary', process.execPath, ...command]);
      return JSON.parse(fs.readFileSync(app.file('coverage/coverage-summary.json'), 'utf8')).total;
    };
    const expected = summary('node_modules/mocha/bin/mocha.js');
    expect(expected.functions).to.include({ total: 3, covered: 2 });
    expect(summary(bin, 'test', '--affected')).to.eql(expected);
    app.edit('lib/math.js', 'a + b', 'a * b');
    expect(app.list('--affected')).to.include('add');
  });

  it('builds first with --before, selects by the ignored output, and runs nothing if the build fails', () => {
    const app = recorded(
      {
        '.gitignore': 'node_modules\ndist',
        'build.js': "require('./src/a'); require('fs').cpSync('src', 'dist', { recursive: true })",
        'src/a.js': 'exports.one = () => 1; exports.two = () => 2',
        'test/a.js': specOf('a', "require('../dist/a').one()"),
        'test/b.js': specOf('b', "require('../dist/a').two()"),
      },
      { args: ['--before', 'node build.js'] },
    );
    app.edit('src/a.js', '2', '3');
    expect(ranIn(app.run().stdout)).to.eql(['b 3']);
    app.write('src/a.js', "throw new Error('cannot build')");
    const { status, stdout, stderr } = app.run();
    expect([status, stdout]).to.eql([1, '']);
    expect(stderr).to.include('cannot build').and.to.include('the --before command failed with exit code 1');
  });
});
