import { project } from '../support/project';
import { shared } from '../support/shared-process';

describe('finding stale modules', () => {
  it('detects each of 300 rewrites of the same size', async () => {
    await shared({ 'f.js': 'exports.v = 0' }, ({ relmod, write, expect }) => {
      const f = relmod.at('f');
      for (let v = 100; v < 400; v++) {
        write('f.js', `exports.v = ${v}`);
        expect(f.v).to.equal(v);
      }
    });
  });

  it('runs each module of a diamond once, and does not re-run an unrelated sibling', async () => {
    const files = {
      'top.js': 'exports.l = require("./l"); exports.r = require("./r"); require("./other")',
      'l.js': 'exports.base = require("./base")',
      'r.js': 'exports.base = require("./base")',
      'base.js': '',
      'other.js': '',
    };
    await shared(files, ({ relmod, write, runsDuring, expect }) => {
      const top = relmod.at('top');
      write('base.js', 'exports.v = 2');
      expect(runsDuring(() => top.anything)).to.eql(['top', 'l', 'base', 'r']);
      expect(top.l.base).to.equal(top.r.base).and.eql({ v: 2 });
    });
  });

  it('reloads a whole cycle, starting from the same module as the first load', async () => {
    await shared(
      { 'a.js': 'require("./b"); require("./c")', 'b.js': 'require("./a")', 'c.js': 'require("./b")' },
      ({ relmod, write, runsDuring, expect }) => {
        const [a, b, c] = ['a', 'b', 'c'].map((name) => relmod.at(name));
        for (const [v, handle] of [a, b, c].entries()) {
          write('b.js', `require("./a"); exports.v = ${v}`);
          expect(runsDuring(() => Object.keys(handle))).to.eql(['a', 'b', 'c']);
          expect(b.v).to.equal(v);
        }
      },
    );
  });

  it('does not run the first module of a former cycle once an edit has broken the cycle', async () => {
    await shared({ 'a.js': 'require("./b")', 'b.js': 'require("./a")' }, ({ relmod, write, expect }) => {
      relmod.at('a');
      const b = relmod.at('b');
      write('a.js', 'throw new Error("broken")');
      write('b.js', 'exports.v = 2');
      expect(b.v).to.equal(2);
    });
  });

  it('reloads a chain of 500 modules', async () => {
    const files = Object.fromEntries(
      Array.from({ length: 500 }, (_, i) => [`m${i}.js`, `exports.v = require("./m${i + 1}").v`]),
    );
    await shared({ ...files, 'm500.js': 'exports.v = 1' }, ({ relmod, write, runsDuring, expect }) => {
      const top = relmod.at('m0');
      write('m500.js', 'exports.v = 2');
      expect(runsDuring(() => expect(top.v).to.equal(2))).to.have.length(501);
    });
  });

  it('reloads a ladder of 40 diamonds, which has 2^40 paths', async () => {
    const files = { 'm40.js': 'exports.v = 1' };
    for (let i = 0; i < 40; i++) {
      files[`m${i}.js`] = `require("./l${i}"); exports.v = require("./r${i}").v`;
      files[`l${i}.js`] = files[`r${i}.js`] = `exports.v = require("./m${i + 1}").v`;
    }
    await shared(files, ({ relmod, write, runsDuring, expect }) => {
      const top = relmod.at('m0');
      write('m40.js', 'exports.v = 2');
      expect(runsDuring(() => expect(top.v).to.equal(2))).to.have.length(121);
    });
  });

  it('tracks a lazy require of JSON saved with a BOM and CRLF', async () => {
    await shared(
      { 'a.js': 'exports.get = () => require("./c.json").v', 'c.json': '{"v":1}' },
      ({ relmod, write, expect }) => {
        const a = relmod.at('a');
        expect(a.get()).to.equal(1);
        write('c.json', '\uFEFF{\r\n"v": "é"\r\n}\r\n');
        expect(a.get()).to.equal('é');
      },
    );
  });

  it('never runs a package again', async () => {
    await shared(
      { 'a.js': 'require("pkg")', 'node_modules/pkg/index.js': '' },
      ({ relmod, write, runsDuring, expect }) => {
        const a = relmod.at('a');
        write('a.js', 'require("pkg"); exports.v = 2');
        write('node_modules/pkg/index.js', '// edited');
        expect(runsDuring(() => a.v)).to.eql(['a']);
      },
    );
  });

  it('detects a save by rename, a deletion, an empty file and a complete file in turn', async () => {
    await shared(
      { 'a.js': 'exports.b = require("./b")', 'b.js': 'exports.v = 1' },
      ({ relmod, fs, write, remove, thrownBy, expect }) => {
        const a = relmod.at('a');
        write('b.tmp', 'exports.v = 2');
        fs.renameSync('b.tmp', 'b.js');
        expect(a.b).to.eql({ v: 2 });
        remove('b.js');
        expect(thrownBy(() => a.b).code).to.equal('MODULE_NOT_FOUND');
        write('b.js', '');
        expect(a.b).to.eql({});
        write('b.js', 'exports.v = 3');
        expect(a.b).to.eql({ v: 3 });
      },
    );
  });

  it('detects a rewrite that keeps both the size and the mtime', async () => {
    await shared({ 'a.js': 'exports.v = 1' }, ({ relmod, fs, write, expect }) => {
      fs.utimesSync('a.js', 1e9, 1e9);
      const a = relmod.at('a');
      write('a.js', 'exports.v = 2');
      fs.utimesSync('a.js', 1e9, 1e9);
      expect(a.v).to.equal(2);
    });
  });

  it('runs nothing after a touch, a save of identical bytes, or an edit that was undone', async () => {
    await shared({ 'a.js': 'exports.v = 1', 'other.js': '' }, ({ relmod, fs, write, runsDuring, expect }) => {
      const [a, other] = [relmod.at('a'), relmod.at('other')];
      write('a.js', 'exports.v = 1');
      expect(runsDuring(() => a.v)).to.eql([]);
      fs.utimesSync('a.js', 2e9, 2e9);
      expect(runsDuring(() => a.v)).to.eql([]);
      write('a.js', 'exports.v = 2');
      other.v;
      write('a.js', 'exports.v = 1');
      expect(runsDuring(() => a.v)).to.eql([]);
    });
  });

  it('detects an edit that is made while the module loads', async () => {
    await shared(
      { 'a.js': 'exports.v = 1; require("fs").writeFileSync(__filename, "exports.v = 2")' },
      ({ relmod, expect }) => {
        expect(relmod.at('a').v).to.equal(2);
      },
    );
  });

  it('drops the edge of a removed require, and keeps the required module cached', async () => {
    await shared(
      { 'a.js': 'require("./b"); require("./c")', 'b.js': '', 'c.js': '' },
      ({ relmod, write, runsDuring, expect }) => {
        const a = relmod.at('a');
        write('a.js', '');
        a.v;
        write('b.js', '// edited');
        expect(runsDuring(() => a.v)).to.eql([]);
        write('a.js', 'require("./b"); require("./c")');
        expect(runsDuring(() => a.v)).to.eql(['a', 'b']);
      },
    );
  });

  it('checks a cached module the first time that a lazy require asks for it', async () => {
    await shared(
      {
        'a.js': 'exports.get = () => require("./b").v',
        'b.js': 'exports.v = require("./c")',
        'c.js': 'module.exports = 1',
      },
      ({ relmod, write, expect }) => {
        require('./b');
        const { get } = relmod.at('a');
        write('c.js', 'module.exports = 2');
        expect(get()).to.equal(2);
      },
    );
  });

  it('does not check on a plain require, which shares its instance with the handle', async () => {
    await shared({ 'a.js': 'exports.v = 1' }, ({ relmod, write, expect }) => {
      const a = relmod.at('a');
      write('a.js', 'exports.v = 2');
      expect(require('./a').v).to.equal(1);
      expect(relmod.unwrap(a)).to.equal(require('./a')).and.eql({ v: 2 });
    });
  });

  it('does not evict a stale module that the handle does not depend on', async () => {
    await shared({ 'a.js': '', 'b.js': 'exports.v = 1' }, ({ relmod, write, expect }) => {
      const b = require('./b');
      write('b.js', 'exports.v = 2');
      relmod.at('a').v;
      expect(require('./b')).to.equal(b);
    });
  });

  it('adds a dependency when a module reads through a handle, but not when it only holds one', async () => {
    const files = {
      'reads.js': 'exports.v = require("relmod").use("./y").v',
      'holds.js': 'const y = require("relmod").use("./y"); exports.get = () => y.v',
      'primitive.js': 'exports.n = require("relmod").use("./n")',
      'y.js': 'exports.v = 1',
      'n.js': 'module.exports = 1',
    };
    await shared(files, ({ relmod, write, runsDuring, expect }) => {
      const [reads, holds, primitive] = ['reads', 'holds', 'primitive'].map((name) => relmod.at(name));
      holds.get();
      write('y.js', 'exports.v = 2');
      write('n.js', 'module.exports = 2');
      expect(runsDuring(() => expect(holds.get()).to.equal(2))).to.eql(['y']);
      expect(runsDuring(() => expect(reads.v).to.equal(2))).to.eql(['reads']);
      expect(primitive.n).to.equal(2);
    });
  });

  it('reloads a module when the names that it read from a namespace change', async () => {
    const files = {
      'a.js': 'const dir = require("relmod").use("./dir"); exports.names = Object.keys(dir)',
      'b.js': 'exports.has = !!require("relmod").use("./dir").y',
      'dir/x.js': '',
    };
    await shared(files, ({ relmod, write, expect }) => {
      const [a, b] = [relmod.at('a'), relmod.at('b')];
      write('dir/y.js', '');
      expect([a.names, b.has]).to.eql([['x', 'y'], true]);
    });
  });

  it('attributes a require made by a package to the module that called the package', () => {
    const app = project({
      'a.js': 'exports.all = require("require-all")(__dirname + "/parts")',
      'lazy.js': 'exports.get = () => require("loader")(__dirname + "/parts/x").v',
      'parts/x.js': 'exports.v = 1',
      'node_modules/loader/index.js': 'module.exports = (file) => require(file)',
      'node_modules/require-all/index.js': require('node:fs').readFileSync(require.resolve('require-all')),
    });
    app.run(({ relmod, write, short, expect }) => {
      const [a, lazy] = [relmod.at('a'), relmod.at('lazy')];
      lazy.get();
      write('parts/x.js', 'exports.v = 2');
      expect([lazy.get(), a.all.x.v]).to.eql([2, 2]);
      expect(relmod.revdeps('./parts/x').map(short)).to.eql(['a.js', 'lazy.js']);
    });
  });

  it('reloads a module that uses module.parent.exports together with its parent, starting from the parent', async () => {
    const files = {
      'app.js': 'exports.routes = []; require("./routes")',
      'routes.js': 'module.parent.exports.routes.push(1)',
    };
    await shared(files, ({ relmod, fs, write, runsDuring, expect }) => {
      const [app, routes] = [relmod.at('app'), relmod.at('routes')];
      fs.appendFileSync('app.js', '// edited');
      expect(app.routes).to.eql([1]);
      write('routes.js', 'module.parent.exports.routes.push(2)');
      expect([runsDuring(() => routes.v), app.routes]).to.eql([['app', 'routes'], [2]]);
    });
  });

  it("tracks a call of another module's require function, during the load or later", async () => {
    const files = {
      'boot.js': 'globalThis.rootRequire = (name) => require(`./${name}`)',
      'main.js': 'exports.v = require.main.require("./x").v',
      'helper.js': 'exports.v = rootRequire("x").v',
      'lazy.js': 'exports.get = () => require.main.require("./x").v',
      'x.js': 'exports.v = 1',
    };
    await shared(files, ({ relmod, write, expect }) => {
      require('./boot');
      require('./x');
      const reads = [() => relmod.at('main').v, () => relmod.at('helper').v, () => relmod.at('lazy').get()];
      for (const [index, read] of [...reads, ...reads].entries()) {
        write('x.js', `exports.v = ${index + 2}`);
        expect(read()).to.equal(index + 2);
      }
    });
  });

  it('tracks createRequire', async () => {
    await shared(
      { 'a.js': 'exports.v = require("module").createRequire(__filename)("./b").v', 'b.js': 'exports.v = 1' },
      ({ relmod, write, expect }) => {
        const a = relmod.at('a');
        write('b.js', 'exports.v = 2');
        expect(a.v).to.equal(2);
      },
    );
  });

  it('grows the heap by under 5 MiB in 120 reloads of 100 KB', async () => {
    await shared({ 'top.js': 'exports.v = require("./big").v', 'kept.js': '' }, ({ relmod, write, expect }) => {
      const save = (v) =>
        write('big.js', `require("./kept"); exports.v = ${v}; exports.data = new Array(12800).fill(${v}.5)`);
      save(0);
      const top = relmod.at('top');
      const heap = () => (gc(), process.memoryUsage().heapUsed);
      const before = heap();
      for (let v = 1; v <= 120; v++) {
        save(v);
        expect(top.v).to.equal(v);
        require('./big');
      }
      expect(heap() - before).to.be.below(5 * 2 ** 20);
    });
  });
});
