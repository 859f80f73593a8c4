import { expect } from 'chai';
import fs from 'node:fs';
import { bin } from '../../support/project';
import { ranIn, specOf, suite } from '../../support/watching';

function recorded(tree, { links = [] as string[], mocha = 'mocha' } = {}) {
  const app = suite(tree, mocha);
  for (const name of links) app.link(name);
  const run = (...more) => app.test('--affected', ...more);
  const first = run();
  expect(first.status, first.stdout + first.stderr).to.equal(0);
  return { ...app, run };
}

const checks = (name, value, head = '') => specOf(name, `require('assert').equal(${value}, 10)`, head);

describe('relmod test --affected, where one spec fills a cache that another uses', () => {
  const caches = {
    'a static field': `class Db { static #one; constructor() { this.limit = 10 } static get() { return (Db.#one ??= new Db()) } }
      exports.get = () => Db.get().limit`,
    'a field that holds what a file said': `module.exports = {
      get() { if (!this.data) this.data = JSON.parse(require('fs').readFileSync('data.json')); return this.data } }`,
    "a package's closure": "exports.get = require('keep')(async () => { await null; return (() => 10)() })",
  };
  const tree = (source) => ({
    'node_modules/keep/index.js': 'module.exports = (f) => { let value; return () => (value ??= f()) }',
    'data.json': '10',
    'lib/index.js': source,
    'test/a.js': specOf('a', "await require('../lib').get()"),
    'test/b.js': checks('b', "await require('../lib').get()"),
  });

  for (const [name, source] of Object.entries(caches)) {
    it(`fails as mocha does, with ${name}`, () => {
      const app = recorded(tree(source));
      app.edit(source.includes('10') ? 'lib/index.js' : 'data.json', '10', '20');
      const { status, stdout, stderr } = app.run();
      expect([status, ranIn(stdout)]).to.eql([1, ['a 20', 'a 20']]);
      expect(stderr).to.match(/running 2 of 2 specs: .* changed, and its result may be cached\n/);
    });
  }

  const singleton = tree(caches['a static field']);

  it('fails under mocha 5 too, and selects both specs at once from then on', () => {
    const app = recorded(singleton, { mocha: 'mocha5' });
    app.edit('lib/index.js', '10', '5 + 5');
    expect(app.run().stderr).to.include('running 1 of 2').and.to.include('running 2 of 2');
    app.edit('lib/index.js', '5 + 5', '20');
    expect(app.list('--affected')).to.eql(['a', 'b']);
    expect(app.run().status).to.equal(1);
  });

  it('fails in ES modules, and runs nothing more for a function that is not cached', () => {
    const head = "import * as lib from '../lib.mjs'; import assert from 'assert'";
    const app = recorded({
      'lib.mjs': 'let kept; const load = () => 10; export const get = () => (kept ??= load()), plain = () => 1',
      'test/a.mjs': specOf('a', 'lib.get(), lib.plain()', head),
      'test/b.mjs': specOf('b', 'assert.equal(lib.get(), 10)', head),
    });
    app.edit('lib.mjs', /1$/, '2');
    expect(ranIn(app.run().stdout)).to.eql(['a 10 2']);
    app.edit('lib.mjs', '10', '20');
    expect(app.run().status).to.equal(1);
  });

  it('fails after the spec that filled the cache was red at first, or has stopped filling it', () => {
    const app = recorded({ ...singleton, 'test/c.js': specOf('c') });
    app.edit('lib/index.js', '10', '20');
    app.write('test/c.js', specOf('c', 'missing'));
    expect(app.run().stdout).not.to.include('20 == 10');
    app.write('test/c.js', specOf('c'));
    expect(app.run().stdout).to.include('20 == 10');

    const other = recorded(singleton);
    other.write('test/a.js', specOf('a'));
    expect(other.run().status).to.equal(0);
    other.edit('lib/index.js', '10', '20');
    expect(other.run().status).to.equal(1);
  });

  it('repeats a spec between the root hooks, without its output or its second result', () => {
    const app = recorded({
      '.mocharc.json': '{ "file": "hooks.js" }',
      'hooks.js': `const { log } = require('./lib'); before(() => log.push('before')); beforeEach(() => log.push('each'));
        after(() => console.log('ran', log.join()))`,
      'lib/index.js': 'exports.log = []; let calls = 0; exports.next = () => ++calls',
      'test/a.js': specOf('a', "require('assert').equal(require('../lib').next(), 1)"),
      'test/b.js': specOf('b'),
    });
    app.edit('lib/index.js', '++calls', '(calls += 1)');
    const { status, stdout } = app.run();
    // The repeat fails, so it shows nothing about caches, and the other spec runs too.
    expect([status, ranIn(stdout)]).to.eql([
      0,
      ['a undefined', 'before,each,each', 'a undefined', 'b', 'before,each,each'],
    ]);
    expect(stdout).not.to.include('failing');
  });

  it('fails for a timer that one spec prepares, and that fires during the next', () => {
    const app = recorded({
      // The second spec starts the timer, so that it is sure to fire during that spec.
      'lib/index.js': `function flush() { return 1 }
        exports.log = () => { process.whenWaiting = setTimeout.bind(null, flush) }`,
      'test/a.js': specOf('a', "require('../lib').log()"),
      'test/b.js': specOf('b', 'await new Promise((done) => (process.whenWaiting?.(), setTimeout(done, 5)))'),
    });
    app.edit('lib/index.js', 'return 1', 'missing()');
    expect(app.run().status).to.be.above(0);
  });
});

describe('relmod test --affected, where one spec leaves something behind', () => {
  for (const [name, stubbed] of [
    ['Math.max', 'Math'],
    ["require('../lib').max", "require('../lib')"],
  ]) {
    it(`fails once a stub on ${name} is not restored, and after an edit to the spec that it breaks`, () => {
      const app = recorded(
        {
          'lib/index.js': 'exports.max = (a, b) => (a > b ? a : b)',
          'test/a.js': specOf(
            'a',
            `void require('sinon').stub(${stubbed}, 'max').returns(0).wrappedMethod, ${name}.restore()`,
          ),
          'test/b.js': specOf('b'),
        },
        { links: ['sinon'] },
      );
      app.write('test/b.js', specOf('b', 1));
      expect(ranIn(app.run().stdout)).to.eql(['b 1']);
      app.edit('test/a.js', '.restore()', '.name');
      expect(app.run().stderr).to.include(`running 1 of 2 specs: test/a.js leaves ${name} changed`);
      app.write('test/b.js', checks('b', `${name}(1, 10)`));
      const { stdout, stderr } = app.run('--why');
      expect(stdout).to.include('0 == 10');
      expect(stderr).to.include(`test/a.js: it is part of every run, because it leaves ${name} changed`);
    });
  }

  it('does not count a global that a package sets, or a stub that is in place while the package loads', () => {
    const app = recorded({
      'node_modules/helpers/index.js': 'global.helper = () => {}',
      'test/a.js': "it('a', () => { const { max } = Math; Math.max = () => 0; require('helpers'); Math.max = max })",
      'test/b.js': specOf('b'),
    });
    app.edit('test/a.js', '() => 0', '() => 1');
    expect(app.list('--affected')).to.eql(['a']);
  });

  it('fails once a spec stops adding the assertion that another relies on', () => {
    const plugin = "require('chai').Assertion.addMethod('ten', function () {})";
    const app = recorded(
      { 'test/a.js': specOf('a', "''", plugin), 'test/b.js': specOf('b', "void require('chai').expect(10).ten()") },
      { links: ['chai'] },
    );
    app.edit('test/a.js', plugin, '');
    expect(app.run().status).to.equal(1);
  });
});

describe('relmod test --affected, for what a run cannot show', () => {
  it('selects a spec that starts a process for a linked package, a source folder named coverage, or a mode', () => {
    const linked = suite({ 'index.js': '' });
    const app = suite({
      'lib/coverage/plan.js': '',
      'bin/cli': '',
      'test/a.js': specOf('a', "typeof require('child_process')"),
    });
    fs.symlinkSync(linked.dir, app.file('node_modules/core'), 'junction');
    const edits = {
      'index.js': () => linked.write('index.js', '1'),
      'lib/coverage/plan.js': () => app.write('lib/coverage/plan.js', '1'),
      'bin/cli': () => fs.chmodSync(app.file('bin/cli'), 0o755),
    };
    app.test('--affected');
    for (const [name, edit] of Object.entries(edits)) {
      edit();
      expect(app.test('--affected', '--why').stderr).to.include(`${name} changed, and test/a.js starts processes`);
    }
    app.write('coverage/lcov.info', '');
    expect(app.list('--affected')).to.eql([]);
  });

  it('selects the specs that read a variable by a computed name', () => {
    const app = recorded({
      'lib/index.js': "const env = (name) => process.env[name]; exports.port = env('APP_' + 'PORT')",
      'test/a.js': specOf('a', "require('../lib').port"),
      'test/b.js': specOf('b', "process.env['OTHER'], MORE", 'const { MORE } = process.env'),
    });
    expect(app.list('--affected')).to.eql([]);
    expect(app.node([bin, 'test', '--affected', '--list'], { env: { APP_PORT: '2' } }).stdout).to.equal('test/a.js\n');
  });
});
