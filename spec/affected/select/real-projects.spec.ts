import { expect } from 'chai';
import { bin } from '../../support/project';
import { specOf, suite } from '../../support/watching';

const withHead = (head, files = {}) =>
  suite({ 'test/a.js': specOf('a', "''", head), 'test/b.js': specOf('b'), ...files });

describe('selecting specs by the graph, in projects with tools of their own', () => {
  it('selects a spec that loads ignored output, even if another spec loads its source', () => {
    const app = withHead("require('../dist/text')", {
      '.gitignore': 'node_modules\ndist',
      'src/text.js': '',
      'dist/text.js': '',
      'test/c.js': specOf('c', "require('../src/text')"),
    });
    app.git('init');
    app.commit();
    for (const file of ['src/text.js', 'dist/text.js']) app.write(file, 'throw 1');
    const { stdout, stderr } = app.test('--changed', '--list', '--why');
    expect(stdout).to.equal('test/a.js\ntest/c.js\n');
    expect(stderr)
      .to.include('test/c.js: it depends on src/text.js')
      .and.to.include('test/a.js: git ignores dist/text.js');
  });

  it('matches a require with the wrong case, on a disk that ignores case', () => {
    const app = withHead("require('../Lib/User')", {
      'lib/user.js': '',
      'ignore-case.js': `const fs = require('fs');
        for (const name of ['statSync', 'lstatSync', 'readFileSync', 'readdirSync', 'realpathSync']) {
          const original = fs[name];
          const call = (path, ...rest) => original(typeof path === 'string' ? path.replace(/(?<=spéc-\\w{6}).*/, (s) => s.toLowerCase()) : path, ...rest);
          // Node's own realpath keeps the spelling that it was given. The native one returns the spelling on disk.
          fs[name] = name === 'realpathSync' ? Object.assign((path) => (call(path), path), { native: call }) : call;
        }`,
    });
    const { stdout } = app.node(['-r', './ignore-case.js', bin, 'test', '--list', '--related', 'lib/user.js']);
    expect(stdout).to.equal('test/a.js\n');
  });

  it("finds a workspace through Yarn's Plug'n'Play, and is cautious if started without Yarn", () => {
    const app = withHead("require('@app/util')", {
      'packages/util/index.js': '',
      '.pnp.cjs': `const Module = require('module'), { _resolveFilename: resolve, _load: load } = Module;
        Object.defineProperty(process.versions, 'pnp', { value: '3' });
        Module._resolveFilename = (name, ...rest) => resolve(name === '@app/util' ? __dirname + '/packages/util' : name, ...rest);
        Module._load = (name, ...rest) => (name === 'pnpapi' ? {} : load(name, ...rest));`,
    });
    app.git('init');
    app.commit();
    app.write('packages/util/index.js', 'throw 1');
    const { stderr } = app.node(['-r', './.pnp.cjs', bin, 'test', '--changed', '--list', '--why']);
    expect(stderr).to.include('1 of 2 specs').and.to.include('test/a.js: it depends on packages/util/index.js');
    expect(app.selected({ changed: {} })).to.eql(['a', 'b']);
  });

  it('sees an edit in a submodule that git is told to ignore', () => {
    const library = suite({ 'index.js': '' });
    library.git('init');
    library.commit();
    const app = withHead("require('../vendor')");
    app.git('init');
    app.git('-c', 'protocol.file.allow=always', 'submodule', 'add', library.dir, 'vendor');
    app.git('config', '-f', '.gitmodules', 'submodule.vendor.ignore', 'dirty');
    app.commit();
    app.write('vendor/index.js', 'throw 1');
    expect(app.selected({ changed: {} })).to.include('a');
  });

  it('reports a broken tsconfig.json', () => {
    const app = withHead("require('@/a')", { 'tsconfig.json': '{ "extends" }', 'src/a.ts': '' });
    expect(app.test('--list', '--related', 'src/a.ts').stderr).to.match(/cannot read tsconfig.json.* on line 1\n/);
  });
});
