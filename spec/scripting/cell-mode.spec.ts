import { expect } from 'chai';
import { project, scenario } from '../support/project';

describe('install', () => {
  it("makes a module's relative requires return handles, resolved as require would", () => {
    const files = {
      'a.js': 'exports.v = 1; exports.b = require("./b")',
      'b.js': '',
      'pkg/package.json': '{ "main": "start.js" }',
      'pkg/start.js': 'exports.v = "main"',
      'node_modules/dep/index.js': 'exports.v = 1',
    };
    scenario(files, ({ relmod, write, file, thrownBy, expect }) => {
      const isHandle = require('node:util').types.isProxy;
      expect(relmod.install(module)).to.equal(relmod.at('.'));
      relmod.install(module);
      const a = require('./a');
      write('a.js', 'exports.v = 2; exports.b = require("./b")');
      expect([a.v, a === relmod.at('a'), require('./pkg') === relmod.at('pkg/start')]).to.eql([2, true, true]);
      expect(
        [a.b, require('dep'), require('./node_modules/dep'), require('fs'), require(file('a'))].filter(isHandle),
      ).to.eql([]);
      expect(thrownBy(() => require('./later')).code).to.equal('MODULE_NOT_FOUND');
      write('later.js', 'exports.v = 3');
      expect(require('./later').v).to.equal(3);
      expect(thrownBy(() => require(5)).code).to.equal('ERR_INVALID_ARG_TYPE');
    });
  });

  it('gives a vm context a require, fimport and ffrom of its own', () => {
    scenario({ 'a.js': 'exports.v = "root"', 'sub/a.js': 'exports.v = 1' }, ({ relmod, write, file, expect }) => {
      const vm = require('node:vm');
      const context = vm.createContext({ __filename: file('sub/cell.js') });
      expect(relmod.install(context)).to.equal(relmod.at('sub'));
      vm.runInContext('var held = require("./a"); fimport(".a as m"); ffrom("./a", "v")', context);
      write('sub/a.js', 'exports.v = 2');
      expect(
        vm.runInContext('[held.v, m.v, v, typeof require("fs").statSync, require.resolve("./a")].join()', context),
      ).to.equal(`2,2,1,function,${file('sub/a.js')}`);
      expect(['m', 'v', 'fimport'].filter((name) => name in globalThis)).to.eql([]);

      const bare = vm.createContext();
      expect(relmod.install(bare)).to.equal(relmod.at('.'));
      expect(vm.runInContext('require("./a").v', bare)).to.equal('root');
      expect(
        vm.runInNewContext('relmod.install(globalThis); ffrom(".a", "v"); v + require("./a").v', { relmod }),
      ).to.equal('rootroot');
    });
  });

  it('with no scope, puts the calling script in cell mode, and no other file', () => {
    const app = project({
      'sub/a.js': 'exports.v = 1; exports.isPlain = !require("util").types.isProxy(require("./b"))',
      'sub/b.js': '',
      'sub/script.js': `const lib = require("relmod").install(), a = require("./a");
        console.log(a.v, a.isPlain);
        require("fs").writeFileSync("sub/a.js", "exports.v = 2");
        console.log(a.v, a === lib.sub.a)`,
    });
    expect(app.node(['sub/script.js'])).to.eql({ status: 0, stdout: '1 true\n2 true\n', stderr: '' });
  });

  it('works in node -e', () => {
    const app = project({ 'a.js': 'exports.v = 1' });
    const code =
      'const lib = require("relmod").install(), a = require("./a"); fs.writeFileSync("a.js", "exports.v = 2"); ffrom(".a", "v"); console.log(a.v, lib.a.v, v)';
    expect(app.node(['-e', code])).to.eql({ status: 0, stdout: '2 2 2\n', stderr: '' });
  });

  it('refuses any other scope', () => {
    scenario({}, ({ relmod, thrownBy, expect }) => {
      for (const scope of [{}, null, 'x', () => {}])
        expect(thrownBy(() => relmod.install(scope)).code).to.equal('RELMOD_BAD_ARGUMENT');
      for (const entry of [undefined, {}])
        expect(thrownBy(() => relmod.ifMain(entry)).code).to.equal('RELMOD_BAD_ARGUMENT');
    });
  });
});

describe('ifMain', () => {
  it('installs only in the main script', () => {
    const app = project({
      'a.js': '',
      'script.js':
        'const lib = require("relmod").ifMain(module); console.log(lib && Object.keys(lib).join(), require("util").types.isProxy(require("./a")))',
    });
    expect(app.node(['script.js']).stdout).to.equal('a,script true\n');
    expect(app.node(['-e', 'require("./script")']).stdout).to.equal('undefined false\n');
  });
});
