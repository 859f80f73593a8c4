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

  it('follows `import type` where ts-node checks types', () => {
    const app = suite({
      '.mocharc.json': '{ "require": "ts-node/register", "extension": "ts" }',
      'tsconfig.json':
        '{ "compilerOptions": { "module": "commonjs", "lib": ["es5"], "types": [], "skipLibCheck": true } }',
      'lib/types.ts': 'export type Id = number',
      'test/a.ts': "import type { Id } from '../lib/types'; declare const it: any; const id: Id = 1; it('a', () => id)",
      'test/b.ts': "export {}; declare const it: any; it('b', () => 1)",
    });
    for (const name of ['ts-node', 'typescript']) app.link(name);
    expect(app.test('--affected').status).to.equal(0);
    app.write('lib/types.ts', 'export type Id = string');
    expect(app.list('--related', 'lib/types.ts')).to.eql(['a']);
    expect(app.list('--affected')).to.eql(['a']);
  });

  it('selects a spec whose Babel alias has the name of an installed package', () => {
    const app = withHead("require('config')", {
      '.mocharc.json': '{ "require": "@babel/register" }',
      '.babelrc': '{ "plugins": [["module-resolver", { "alias": { "config": "./src/config" } }]] }',
      'node_modules/config/index.js': '',
      'src/config.js': "throw new Error('broken config')",
    });
    for (const name of ['@babel/register', 'babel-plugin-module-resolver']) app.link(name);
    const { status, stderr } = app.test('--related', 'src/config.js');
    expect(stderr).to.include('running 1 of 2 specs').and.to.include('broken config');
    expect(status).to.equal(1);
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
    expect(app.list('--changed')).to.eql(['a']);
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
    expect(app.list('--changed')).to.include('a');
  });

  it('selects for a Markdown file only the specs that may read it', () => {
    expect(withHead('fs.readFileSync(name)', { 'README.md': '' }).list('--related', 'README.md')).to.eql(['a']);
  });

  it('reads decorators after `export`, and aliases with ${configDir}, and reports a broken tsconfig.json', () => {
    const app = withHead("require('@/a')", {
      'tsconfig.json': '{ "extends": "./config/base.json" }',
      'config/base.json': '{ "compilerOptions": { "paths": { "@/*": ["${configDir}/src/*"] } } }',
      'src/a.ts': "import './b'; export @dec class A {}",
      'src/b.ts': '',
      'src/unused.ts': '',
    });
    expect(app.list('--related', 'src/b.ts')).to.eql(['a']);
    expect(app.list('--related', 'src/unused.ts')).to.eql([]);
    app.write('tsconfig.json', '{ "extends" }');
    expect(app.test('--list', '--related', 'src/b.ts').stderr).to.match(/cannot read tsconfig.json.* on line 1\n/);
  });
});
