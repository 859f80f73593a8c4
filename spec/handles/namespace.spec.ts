import { expect } from 'chai';
import { project } from '../support/project';
import { shared } from '../support/shared-process';

describe('a namespace', () => {
  it('sees files and folders that are added or removed', async () => {
    await shared({}, ({ relmod, write, remove, expect }) => {
      const lib = relmod.at('.');
      expect(lib.x).to.equal(undefined);
      write('x/y.js', 'exports.v = 1');
      expect([lib.x.y.v, 'x' in lib]).to.eql([1, true]);
      const folder = lib.x;
      write('x.js', 'exports.v = 2');
      expect([lib.x.v, lib['x.js'].v]).to.eql([2, 2]);
      remove('x.js');
      remove('x');
      expect([lib.x, 'x' in lib, folder.y, Object.keys(folder)]).to.eql([undefined, false, undefined, []]);
    });
  });

  it('takes paths as keys, and lets no other key leave the folder', async () => {
    const files = {
      'in/Documents and Settings/sub.js': 'exports.v = 1',
      'in/README.md': '',
      'out.js': 'exports.v = 2',
    };
    await shared(files, ({ relmod, file, thrownBy, expect }) => {
      const lib = relmod.at('in');
      expect([lib['./Documents and Settings'].sub.v, lib['../'].out.v, lib['../out'].v, lib[file('out')].v]).to.eql([
        1, 2, 2, 2,
      ]);
      expect(thrownBy(() => lib['./nope']).code).to.equal('MODULE_NOT_FOUND');
      for (const key of [
        '..',
        '.',
        '',
        'x/../../out',
        'Documents and Settings/sub',
        'a\0',
        'README.md',
        '__proto__',
        'constructor',
        'then',
        'x'.repeat(5000),
      ]) {
        expect(lib[key], key).to.equal(undefined);
      }
      expect(thrownBy(() => (lib.x = 1)).code).to.equal('RELMOD_HANDLE');
    });
  });

  it('lists modules and folders, and runs none of them', async () => {
    const names = [
      'a.js',
      'a.json',
      'b.cjs',
      'c.ts',
      'c.d.ts',
      'types.d.ts',
      'sub/index.js',
      '.hidden.js',
      'package-lock.json',
      'notes.txt',
      'index.js',
    ];
    await shared(
      { ...Object.fromEntries(names.map((name) => [name, 'throw 1'])), 'package.json': '{}' },
      async ({ relmod, runsDuring, expect }) => {
        const { inspect } = require('node:util');
        const runs = runsDuring(() => {
          const lib = relmod.at('.');
          expect(Object.keys(lib)).to.eql(['a', 'b', 'c', 'index', 'sub']);
          expect(['a' in lib, 'notes' in lib, 'package' in lib, lib.missing]).to.eql([true, false, false, undefined]);
          expect(inspect(lib)).to.match(/^\[namespace .*\] \[ 'a', 'b', 'c', 'index', 'sub' \]$/);
          expect(`${lib}`).to.include('namespace');
        });
        expect(runs).to.eql([]);
        expect(await relmod.at('.')).to.equal(relmod.at('.'));
      },
    );
  });

  it('prefers the exports of its index to the entries of the folder', async () => {
    const files = {
      'src/index.js': 'module.exports = () => 1; module.exports.util = "export"',
      'src/util.js': 'exports.v = 2',
      'src/bind.js': 'exports.v = 3',
    };
    await shared(files, ({ relmod, write, remove, runsDuring, expect }) => {
      const lib = relmod.at('.');
      expect(runsDuring(() => lib['./src/util'].v)).to.eql(['src/util']);
      const { src } = lib;
      expect([src(), src.call(null), src.util, src.bind.v, Object.keys(src)]).to.eql([
        1,
        1,
        'export',
        3,
        ['util', 'bind', 'index'],
      ]);
      expect(relmod.unwrap(src)).to.equal(require('./src'));
      write('src/index.js', 'module.exports = () => 5');
      expect([src(), src.util.v]).to.eql([5, 2]);
      remove('src/index.js');
      expect([typeof lib.src, src.util.v]).to.eql(['object', 2]);
    });
  });

  it("calls a method of a package's main on its exports", async () => {
    const main = 'module.exports = new (class { #n = 0; next() { return ++this.#n; } })()';
    await shared({ 'pkg/package.json': '{ "main": "m.js" }', 'pkg/m.js': main }, ({ relmod, expect }) => {
      expect(relmod.use('./pkg').next()).to.equal(1);
    });
  });

  it("gives the exports of a package's main through use, and runs it only for a name that the folder lacks", async () => {
    const files = {
      'package.json': '{ "main": "app.js" }',
      'app.js': 'exports.who = "app"',
      'pkg/package.json': '{ "main": "dist/m.js" }',
      'pkg/dist/m.js': 'exports.who = "main"; exports.util = "export"',
      'pkg/util.js': 'exports.v = "file"',
    };
    await shared(files, async ({ relmod, write, runsDuring, expect }) => {
      const pkg = await relmod.use('./pkg');
      const useAsFolder = () => [pkg.util.v, Object.keys(pkg), pkg === relmod.at('pkg'), relmod.use('.').who];
      expect(runsDuring(useAsFolder)).to.eql(['pkg/util']);
      expect(useAsFolder()).to.eql(['file', ['dist', 'util'], true, undefined]);
      expect(runsDuring(() => expect(pkg.who).to.equal('main'))).to.eql(['pkg/dist/m']);
      write('pkg/other.js', 'exports.who = "other"');
      write('pkg/package.json', '{ "main": "other.js" }');
      expect(pkg.who).to.equal('other');
    });
  });

  it('does not load the index of a folder with a package.json', async () => {
    await shared({ 'package.json': '{}', 'index.js': 'exports.v = 1' }, ({ relmod, runsDuring, expect }) => {
      const lib = relmod.at('.');
      expect(runsDuring(() => expect(lib.v).to.equal(undefined))).to.eql([]);
      expect(lib.index.v).to.equal(1);
    });
  });

  for (const [name, first] of [
    ['index.js', 'const relmod = require("relmod")'],
    ['index.mjs', 'import relmod from "relmod"'],
  ]) {
    it(`does not load the index of a folder whose ${name} is the main script`, () => {
      const app = project({
        [name]: `${first}; console.log("started", Object.keys(relmod.at(".")), relmod.at(".").x)`,
      });
      expect(app.node([name])).to.eql({ status: 0, stdout: "started [ 'index' ] undefined\n", stderr: '' });
    });
  }
});
