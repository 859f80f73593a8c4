import { expect } from 'chai';
import { project } from '../support/project';
import { sharedProcess } from '../support/shared-process';

const myfunc = {
  'myfunc.js': 'exports.add = (x, y) => x + y; exports.sub = (x, y) => x - y; exports.nothing = undefined',
};

describe('binding names', () => {
  const shared = sharedProcess();

  describe('imp', () => {
    it('binds the current exports, with every syntax for names', async () => {
      await shared.run(myfunc, ({ relmod, write, expect }) => {
        const { add, sub } = require('./myfunc');
        const bound = (names) => {
          const scope = {};
          expect(relmod.imp('./myfunc', names, scope)).to.eql(scope);
          return scope;
        };
        expect(bound(' add ,\n sub as minus, ')).to.eql({ add, minus: sub });
        expect(bound('add:plus')).to.eql({ plus: add });
        expect(bound(['add : plus', 'nothing'])).to.eql({ plus: add, nothing: undefined });
        expect(bound('*, sub as add')).to.eql({ add: sub, sub, nothing: undefined });
        expect(bound('* as all').all).to.equal(relmod.at('myfunc'));

        relmod.imp('./myfunc', 'add');
        write('myfunc.js', 'exports.add = (x, y) => x * y');
        expect(globalThis.add(3, 4)).to.equal(7);
        relmod.imp('./myfunc', 'add');
        expect(globalThis.add(3, 4)).to.equal(12);
      });
    });

    it('binds modules and folders as handles', async () => {
      await shared.run(
        { ...myfunc, 'tools/my-file.js': '', 'tools/n.js': 'module.exports = 42', 'save as draft.js': 'exports.v = 1' },
        ({ relmod, file, expect }) => {
          const handle = relmod.at('myfunc');
          expect(relmod.imp('./myfunc.js').myfunc).to.equal(handle);
          expect(relmod.imp('./myfunc.js as mf').mf).to.equal(handle);
          expect(relmod.imp('. as lib').lib).to.equal(relmod.at('.'));
          expect([globalThis.myfunc, globalThis.mf, globalThis.lib.myfunc].every((bound) => bound === handle)).to.equal(
            true,
          );
          expect(relmod.imp('.', 'myfunc as m', {}).m).to.equal(handle);
          expect(relmod.imp(handle, undefined, {}).myfunc).to.equal(handle);
          expect(relmod.imp(handle, 'add', {}).add(1, 2)).to.equal(3);
          expect(relmod.imp(require('node:url').pathToFileURL(file('myfunc.js')), null, {}).myfunc).to.equal(handle);
          expect(Object.keys(relmod.imp('./tools/', null, {}))).to.eql(['tools']);
          expect(relmod.imp('./tools', '*', {})).to.eql({ n: 42 });
          expect(Object.keys(relmod.imp('./tools', 'my-file as mine', {}))).to.eql(['mine']);
          expect(relmod.imp('./save as draft.js', 'v', {})).to.eql({ v: 1 });
          expect(relmod.imp('./save as draft.js as draft', null, {}).draft.v).to.equal(1);
        },
      );
    });

    it('resolves from the calling file, which then depends on the values that it took', async () => {
      await shared.run(
        { 'sub/a.js': 'exports.v = require("relmod").imp("./b", "v", {}).v', 'sub/b.js': 'exports.v = 1' },
        ({ relmod, write, expect }) => {
          const a = relmod.at('sub/a');
          write('sub/b.js', 'exports.v = 2');
          expect(a.v).to.equal(2);
        },
      );
    });

    it('binds all names or none', async () => {
      await shared.run({ ...myfunc, 'my-file.js': 'throw new Error("ran")' }, ({ relmod, thrownBy, expect }) => {
        const scope = Object.defineProperty({}, 'fixed', { value: 1 });
        const failure = (...args) => thrownBy(() => relmod.imp(args[0], args[1], args[2] ?? scope));
        expect(failure('./myfunc', 'add, nope')).to.include({
          code: 'RELMOD_NO_EXPORT',
          message: "myfunc.js has no 'nope'. Choose from: add, sub, nothing.",
        });
        for (const names of ['add, toString', 'add, __proto__', 'constructor'])
          expect(failure('./myfunc', names).code).to.equal('RELMOD_NO_EXPORT');
        for (const names of [
          'add, sub as 1x',
          'add, sub as class',
          'add, sub as a.b',
          'add, sub:',
          'add sub',
          'add, sub as add',
          'add, sub as fixed',
        ]) {
          expect(failure('./myfunc', names).code, names).to.equal('RELMOD_BAD_NAME');
        }
        expect(failure('./my-file.js').message).to.include("'my-file'").and.include('as name');
        expect(failure('./myfunc', 'add', Object.freeze({})).code).to.equal('RELMOD_BAD_NAME');
        expect(failure('./nowhere', 'add').code).to.equal('MODULE_NOT_FOUND');
        for (const args of [
          [42],
          [''],
          ['./myfunc', ''],
          ['./myfunc', {}],
          ['./myfunc', [1]],
          ['./myfunc', 'add', 5],
        ]) {
          expect(failure(...args).code).to.equal('RELMOD_BAD_ARGUMENT');
        }
        expect(Object.keys(scope)).to.eql([]);
      });
    });

    it('refuses a global that another file bound to something else', async () => {
      const files = {
        ...myfunc,
        'other.js': 'exports.add = () => "other"; exports.free = 1',
        'user.js': 'require("relmod").imp("./myfunc", "add")',
      };
      await shared.run(files, ({ relmod, write, thrownBy, expect }) => {
        require('./user');
        const error = thrownBy(() => relmod.imp('./other', 'free, add'));
        expect([error.code, 'free' in globalThis, globalThis.add(1, 2)]).to.eql(['RELMOD_NAME_TAKEN', false, 3]);
        expect(error.message).to.include('user.js');
        expect(relmod.imp('./other', 'add', {}).add()).to.equal('other');

        write('myfunc.js', 'exports.add = () => "edited"');
        expect(relmod.imp('./myfunc', 'add').add()).to.equal('edited');
        delete globalThis.add;
        relmod.imp('./other', 'add');
        relmod.imp('./myfunc', 'add');
        expect(globalThis.add()).to.equal('edited');
      });
    });

    it('does not replace a global that every module needs, and nor does execfile', async () => {
      const files = {
        'jobs.js': 'exports.free = 1; exports.process = () => "job"',
        'hoisted.js': 'function process() {}',
        'declared.js': 'const console = 1',
        'same.js': 'const process = require("node:process"), pid = process.pid',
      };
      await shared.run(files, ({ relmod, thrownBy, expect }) => {
        const calls = [
          () => relmod.imp('./jobs', '*'),
          () => relmod.execfile('./hoisted'),
          () => relmod.execfile('./declared'),
        ];
        expect(calls.map((call) => thrownBy(call).code)).to.eql(Array(3).fill('RELMOD_BAD_NAME'));
        expect(['free' in globalThis, relmod.execfile('./same').pid]).to.eql([false, process.pid]);
        expect(relmod.imp('./jobs', '*', {}).process()).to.equal('job');
      });
    });

    it('changes no prototype for __proto__', async () => {
      await shared.run(
        { 'data.json': '{ "__proto__": { "polluted": 1 }, "value": { "polluted": 2 } }' },
        ({ relmod, expect }) => {
          const globalPrototype = Object.getPrototypeOf(globalThis);
          for (const names of ['*', '__proto__', 'value as __proto__']) {
            const scope = {};
            for (const holder of [relmod.imp('./data', names, scope), scope]) {
              expect([Object.getPrototypeOf(holder) === Object.prototype, Object.hasOwn(holder, '__proto__')]).to.eql([
                true,
                true,
              ]);
            }
            relmod.imp('./data', names);
          }
          expect([Object.getPrototypeOf(globalThis) === globalPrototype, {}.polluted]).to.eql([true, undefined]);
        },
      );
    });

    it('can be imported by name from an ES module, like the rest', () => {
      const names =
        'load, imp, install, ifMain, fimport, ffrom, toplevel, auto, site, execfile, fresh, runtest, testmod, testonly, testfocus';
      const app = project({
        'sub/n.js': 'exports.n = 7',
        'sub/main.mjs': `import { ${names} } from 'relmod'; imp('./n', 'n'); console.log(n, auto['./n'].n)`,
      });
      expect(app.node(['sub/main.mjs'])).to.eql({ status: 0, stdout: '7 7\n', stderr: '' });
    });
  });

  describe('imp.develop', () => {
    const files = {
      'node_modules/pkg/index.js': 'exports.v = require("./lib/v"); exports.inner = require("inner")',
      'node_modules/pkg/lib/v.js': 'module.exports = 1',
      'node_modules/pkg/node_modules/inner/index.js': 'module.exports = "old"',
      'node_modules/@my/two-words/index.js': 'exports.v = 1',
      'node_modules/@my/sibling/index.js': 'exports.v = 1',
      'user.js': 'exports.v = require("pkg").v',
    };

    it("makes a package live, even one that is loaded, and tracks only the package's own files", async () => {
      await shared.run(files, ({ relmod, write, expect }) => {
        const user = relmod.at('user');
        expect(Object.keys(relmod.imp.develop('pkg'))).to.eql(['pkg']);
        write('node_modules/pkg/lib/v.js', 'module.exports = 2');
        write('node_modules/pkg/node_modules/inner/index.js', 'module.exports = "new"');
        expect([globalThis.pkg.v, globalThis.pkg.inner, user.v]).to.eql([2, 'old', 2]);

        const { two } = relmod.imp.develop('@my/two-words as two', {});
        const sibling = relmod.at('node_modules/@my/sibling/index.js');
        for (const name of ['two-words', 'sibling']) write(`node_modules/@my/${name}/index.js`, 'exports.v = 2');
        expect([two.v, sibling.v]).to.eql([2, 1]);
      });
    });

    it('refuses what is not an installed package', async () => {
      await shared.run(files, ({ relmod, thrownBy, expect }) => {
        const codes = ['absent', 'fs', './user', 7, 'relmod', '@my/two-words'].map(
          (name) => thrownBy(() => relmod.imp.develop(name)).code,
        );
        expect(codes).to.eql(['MODULE_NOT_FOUND', ...Array(4).fill('RELMOD_BAD_ARGUMENT'), 'RELMOD_BAD_NAME']);
      });
    });
  });

  describe('fimport and ffrom', () => {
    it('take paths and dotted paths', async () => {
      const files = {
        ...myfunc,
        'pkg/deep.js': 'exports.o = { k: 1 }',
        'pkg/user.js': 'module.exports = require("relmod").ffrom("..myfunc", "add", { scope: {} })',
      };
      await shared.run(files, ({ relmod, expect }) => {
        const { add, sub } = require('./myfunc');
        relmod.fimport('.myfunc.add');
        relmod.ffrom('./myfunc.js', 'sub as minus');
        expect([globalThis.add, globalThis.minus]).to.eql([add, sub]);
        const scope = {};
        relmod.fimport('.myfunc', { as: 'm', scope });
        relmod.fimport('./myfunc.js', { scope });
        relmod.fimport('.pkg.deep', { scope });
        relmod.fimport('.pkg.deep.o.k', { scope });
        expect(Object.keys(scope)).to.eql(['m', 'myfunc', 'deep', 'k']);
        expect([
          scope.m === relmod.at('myfunc'),
          scope.myfunc === scope.m,
          scope.deep === relmod.at('pkg/deep'),
          scope.k,
        ]).to.eql([true, true, true, 1]);
        expect(require('./pkg/user')).to.eql({ add });
      });
    });

    it('report a missing or invalid argument', async () => {
      await shared.run(myfunc, ({ relmod, thrownBy, expect }) => {
        const calls = [
          () => relmod.fimport('.myfunc.nope'),
          () => relmod.fimport('.nope.add'),
          () => relmod.fimport('.myfunc', { as: 'a b' }),
          () => relmod.fimport('.myfunc', { alias: 'm' }),
          () => relmod.ffrom('.myfunc'),
        ];
        expect(calls.map((call) => thrownBy(call).code)).to.eql([
          'RELMOD_NO_EXPORT',
          'MODULE_NOT_FOUND',
          'RELMOD_BAD_NAME',
          'RELMOD_BAD_ARGUMENT',
          'RELMOD_BAD_ARGUMENT',
        ]);
      });
    });
  });

  describe('auto', () => {
    it('resolves from the calling file', async () => {
      const files = {
        'sub/node_modules/near/fp.js': 'exports.v = "near"',
        'sub/a.js': 'exports.read = () => require("relmod").auto["near/fp"].v',
      };
      await shared.run(files, async ({ relmod, thrownBy, expect }) => {
        expect(relmod.auto.fs).to.equal(require('node:fs'));
        expect(require('./sub/a').read()).to.equal('near');
        expect(thrownBy(() => relmod.auto['near/fp']).code).to.equal('MODULE_NOT_FOUND');
        expect([(await relmod.auto) === relmod.auto, JSON.stringify(relmod.auto)]).to.eql([true, '{}']);
      });
    });
  });
});
