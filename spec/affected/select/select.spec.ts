import { expect } from 'chai';
import fs from 'node:fs';
import { specOf, suite } from '../../support/watching';

/** Spec `a` starts with the code in `head`, and spec `b` has no dependencies. */
const withHead = (head, files = {}) =>
  suite({ 'test/a.js': specOf('a', "''", head), 'test/b.js': specOf('b'), 'lib/x.js': '', ...files });

describe('selecting specs', () => {
  it('makes a computed require depend on every module under its prefix, and on their dependencies', () => {
    const app = withHead("require('../lib/rules/' + name)", {
      'lib/rules/deep/r.js': "require('../../util')",
      'lib/util.js': '',
    });
    expect(app.list('--related', 'lib/util.js')).to.eql(['a']);
    expect(app.list('--related', 'lib/rules/deleted.js')).to.eql(['a']);
    expect(app.list('--related', 'lib/x.js')).to.eql([]);
  });

  for (const [head, why] of [
    ['require(name)', 'has a computed require on line 1'],
    ['import(name)', 'has a computed import on line 1'],
    ['let = = 1', 'could not be parsed'],
    ["require('node:child_process')", 'starts processes or threads'],
    ["require('relmod').at('lib')", 'loads modules through relmod'],
    [
      "const { createRequire } = require('node:module'), make = createRequire(__filename); make('./b'); make(name)",
      'loads modules through node:module',
    ],
    ["require('@/x')", 'imports @/x, which may be an alias'],
    ["fs.readFileSync('lib/x.js')", 'may read lib/x.js'],
  ]) {
    it(`selects a spec that ${why}, and says so`, () => {
      const { stdout, stderr } = withHead(head).test('--list', '--related', 'lib/x.js');
      expect(stdout).to.equal('test/a.js\n');
      expect(stderr).to.equal(
        `relmod: listing 1 of 2 specs, affected by lib/x.js\nrelmod: including 1 spec to be safe: test/a.js ${why}\n`,
      );
    });
  }

  it('says why a list is empty when mocha finds no specs', () => {
    expect(withHead('').test('--list', 'tset')).to.include({ stdout: '', stderr: 'relmod: mocha finds no specs\n' });
  });

  it('does not select a spec for requiring a package that is not installed', () => {
    expect(withHead("try { require('fsevents') } catch {}").list('--related', 'lib/x.js')).to.eql([]);
  });

  it('follows a path given to a mocking library, even when its file is gone', () => {
    const app = withHead("proxyquire('../lib/y', {})", { 'lib/y.js': "require('./x')" });
    expect(app.list('--related', 'lib/x.js')).to.eql(['a']);
    fs.rmSync(app.file('lib/y.js'));
    expect(app.list('--related', 'lib/y.js')).to.eql(['a']);
  });

  it('selects a spec that required a deleted file, even if the specifier now resolves to another', () => {
    expect(withHead("require('../lib/y')", { 'lib/y/index.js': '' }).list('--related', 'lib/y.js')).to.eql(['a']);
  });

  it('selects all specs for the configuration, --require files and their dependencies', () => {
    const app = withHead('', {
      '.mocharc.js':
        "module.exports = { require: 'setup', file: './first.js', reporter: './reporter.js', ...require('./options') }",
      'options.js': '',
      'setup.js': "require('./lib/x')",
      'first.js': '',
      'reporter.js': '',
    });
    for (const file of ['.mocharc.js', 'package.json', 'options.js', 'lib/x.js', 'first.js', 'reporter.js']) {
      expect(app.list('--related', file), file).to.eql(['a', 'b']);
    }
  });

  it("does not take a folder called spec for mocha's reporter of that name", () => {
    expect(withHead('', { 'spec/index.js': "require('../lib/x')" }).list('--related', 'lib/x.js')).to.eql([]);
  });

  it('selects a spec that gives a mocking library a computed path as well as a literal one', () => {
    const withCalls = (calls) =>
      withHead(`const pq = require('proxyquire'); ${calls}`, {
        'node_modules/proxyquire/index.js': '',
        'lib/y.js': '',
      });
    expect(withCalls("pq('../lib/y', {}); pq.noCallThru().load(path, {})").list('--related', 'lib/x.js')).to.eql(['a']);
    expect(withCalls("pq.noCallThru(); pq('../lib/y', {})").list('--related', 'lib/x.js')).to.eql([]);
  });

  it('assumes that git-ignored modules are built from source files that nothing loads', () => {
    const app = withHead("require('../dist/y')", { '.gitignore': 'dist', 'dist/y.js': '', 'src/y.ts': '' });
    const { stdout, stderr } = app.test('--list', '--related', 'src/y.ts');
    expect(stdout).to.equal('test/a.js\n');
    expect(stderr).to.include('git ignores dist/y.js, which may be built from src/y.ts');
    expect(app.list('--related', 'test/b.js')).to.eql(['b']);
  });

  it('runs a spec that may read a fixture that another requires', () => {
    const app = withHead('fs.readdirSync(folder)', {
      'test/c.js': specOf('c', "require('./fixtures/one.js'), require('../data/two.json')"),
      'test/fixtures/one.js': '',
      'data/two.json': '2',
    });
    for (const file of ['test/fixtures/one.js', 'data/two.json'])
      expect(app.list('--related', file), file).to.eql(['a', 'c']);
  });

  it('follows the aliases of tsconfig.json, with comments, trailing commas and extends', () => {
    const app = withHead("require('@/y'); require('@/deep/z'); require('exact')", {
      'tsconfig.json': '\uFEFF{\r\n // Shared.\r\n "extends": "./config/base", /* none */ }',
      'config/base.json':
        '{ "compilerOptions": { "paths": { "@/*": ["../none/*", "../src/*"], "@/deep/*": ["../lib/*"], "exact": ["../src/e.ts"], } } }',
      'src/y/index.ts': '',
      'src/e.ts': '',
      'src/deep/z.ts': '',
      'lib/z.js': '',
    });
    for (const file of ['src/y/index.ts', 'src/e.ts', 'lib/z.js', 'src/y.ts'])
      expect(app.list('--related', file), file).to.eql(['a']);
    for (const file of ['src/deep/z.ts', 'lib/x.js']) expect(app.list('--related', file), file).to.eql([]);
  });

  it('follows baseUrl, and selects the spec to be safe when jsconfig.json is broken', () => {
    const app = withHead("require('y')", {
      'jsconfig.json': '{ "compilerOptions": { "baseUrl": "lib" } }',
      'lib/y.js': '',
    });
    expect(app.list('--related', 'lib/y.js')).to.eql(['a']);
    expect(app.list('--related', 'lib/x.js')).to.eql([]);
    app.write('jsconfig.json', '{ "baseUrl"');
    expect(app.list('--related', 'lib/x.js')).to.eql(['a']);
  });

  it('runs all for a fixture, but not for JSON that is required', () => {
    const app = withHead("require('../data.json')", {
      'data.json': '1',
      'other.json': '1',
      'words.txt': '',
      'test/fixtures/input.js': '',
    });
    expect(app.list('--related', 'data.json')).to.eql(['a']);
    for (const file of ['other.json', 'words.txt', 'test/fixtures/input.js'])
      expect(app.list('--related', file), file).to.eql(['a', 'b']);
  });
});
