import { expect } from 'chai';
import { project, scenario } from '../support/project';
import { shared } from '../support/shared-process';

describe('a module handle', () => {
  it('behaves like the frozen object that the module exports', async () => {
    await shared(
      { 'f.js': 'module.exports = Object.freeze({ a: 1, list: [2], get b() { return this.a + 1 } })' },
      async ({ relmod, write, thrownBy, expect }) => {
        const { inspect } = require('node:util');
        const f = relmod.at('f');
        const plain = require('./f');
        expect([Object.keys(f), { ...f }, JSON.stringify(f), 'a' in f, f.b]).to.eql([
          Object.keys(plain),
          { ...plain },
          JSON.stringify(plain),
          true,
          2,
        ]);
        expect(inspect({ f })).to.equal(inspect({ f: plain }));
        expect(await f).to.equal(f);
        expect(Reflect.set(f, 'a', 5)).to.equal(false);
        expect(thrownBy(() => Object.freeze(f)).message).to.include('relmod.unwrap');
        write('f.js', 'module.exports = Object.freeze({ z: 1 })');
        expect(Object.entries(f)).to.eql([['z', 1]]);
      },
    );
  });

  it('calls a function, and constructs a class', async () => {
    const files = {
      'f.js': 'module.exports = function add(x) { return this.n + x }',
      'c.js':
        'module.exports = class C { static #n = 1; static n() { return this.#n } constructor() { this.made = new.target } }',
    };
    await shared(files, ({ relmod, write, expect }) => {
      const { inspect } = require('node:util');
      const [f, C] = [relmod.at('f'), relmod.at('c')];
      expect([typeof f, f.name, f.length, Object.keys(f), f.call({ n: 1 }, 2), inspect(f)]).to.eql([
        'function',
        'add',
        1,
        [],
        3,
        '[Function: add]',
      ]);
      const old = new C();
      expect([old.made, old instanceof C, C.n(), C.prototype]).to.have.ordered.members([
        require('./c'),
        true,
        1,
        require('./c').prototype,
      ]);
      write('c.js', 'module.exports = class D {}');
      expect([new C().constructor.name, old instanceof C]).to.eql(['D', false]);
    });
  });

  it('acts as an array, a Map and a promise', async () => {
    const files = {
      'list.json': '[1,2]',
      'map.js': 'module.exports = new Map([["a", 1]])',
      'p.js': 'module.exports = Promise.resolve(5)',
    };
    await shared(files, async ({ relmod, write, expect }) => {
      const [list, map, p] = ['list', 'map', 'p'].map((name) => relmod.at(name));
      write('list.json', '[1,2,3]');
      expect([Array.isArray(list), [...list], list.length, Object.keys(list), JSON.stringify(list)]).to.eql([
        true,
        [1, 2, 3],
        3,
        ['0', '1', '2'],
        '[1,2,3]',
      ]);
      expect([map.get('a'), map.size, [...map], map instanceof Map, map.get === map.get]).to.eql([
        1,
        1,
        [['a', 1]],
        true,
        true,
      ]);
      expect(await p).to.equal(5);
    });
  });

  it('passes the real exports as this to methods, and does not wrap plain functions or classes', async () => {
    const source = `class K { #x = 1; x() { return this.#x } }
      module.exports = Object.assign(new K(), { K, plain() {}, Old: function Old() { this.a = 1 }, self() { return this } })`;
    await shared({ 'm.js': source }, ({ relmod, expect }) => {
      const [m, plain] = [relmod.at('m'), require('./m')];
      expect([m.x(), m.self(), m.K, m.plain, m.Old, m.constructor]).to.have.ordered.members([
        1,
        plain,
        plain.K,
        plain.plain,
        plain.Old,
        plain.K,
      ]);
      const { self } = plain;
      const read = m.self;
      m.self = read;
      expect(plain.self).to.equal(self);
    });
  });

  it('writes to the current exports, and does not update values that were read earlier', async () => {
    await shared({ 'm.js': 'exports.f = () => 1; exports.o = { v: 1 }' }, ({ relmod, write, expect }) => {
      const m = relmod.at('m');
      const { f, o } = m;
      m.added = 1;
      delete m.o;
      expect(Object.keys(require('./m'))).to.eql(['f', 'added']);
      write('m.js', 'exports.f = () => 2; exports.o = { v: 2 }');
      expect([m.f(), m.added, f(), o.v]).to.eql([2, undefined, 1, 1]);
    });
  });

  it('returns a primitive export as is, and a new handle when the kind of exports changes', async () => {
    await shared({ 'm.js': 'module.exports = 42' }, ({ relmod, write, thrownBy, expect }) => {
      const lib = relmod.at('.');
      expect([relmod.at('m'), lib.m]).to.eql([42, 42]);
      write('m.js', 'exports.v = 1');
      const object = lib.m;
      write('m.js', 'module.exports = () => 3; module.exports.v = 2');
      const callable = lib.m;
      expect([callable === object, callable(), object.v, Object.keys(object)]).to.eql([false, 3, 2, ['v']]);
      write('m.js', 'module.exports = null');
      expect([lib.m, object.v]).to.eql([null, undefined]);
      expect(thrownBy(() => callable()).message).to.include('m.js no longer exports a function');
    });
  });

  it('does not make its module think that it is the main script', async () => {
    await shared({ 'm.js': 'exports.main = !module.parent || require.main === module' }, ({ relmod, expect }) => {
      expect(relmod.at('m').main).to.equal(false);
    });
  });
});

describe('at, use, up, wrap and unwrap', () => {
  it('return the same handle for every path to a file', () => {
    const app = project({
      'dé jà/m.js': 'exports.module = module',
      'dé jà/user.js': 'exports.use = (p) => require("relmod").use(p)',
    });
    app.run(
      ({ relmod, file, symlink, expect }) => {
        const url = require('node:url').pathToFileURL(file('dé jà/m.js'));
        symlink('dé jà', 'link');
        const m = relmod.at('dé jà/m');
        const byPath = [
          relmod.at(url),
          relmod.at(url.href),
          relmod.at('~/link/m.js'),
          relmod.use('./link/../dé jà/m'),
          require('./dé jà/user').use('./m'),
          relmod.up(url).m,
        ];
        const wrapped = [m.module, require('./dé jà/m'), './link/m', m].map((target) => relmod.wrap(target));
        expect([...byPath, ...wrapped].map((handle) => handle === m)).to.not.include(false);
        expect([relmod.unwrap(m), relmod.unwrap(5), relmod.unwrap(url)]).to.have.ordered.members([
          require('./dé jà/m'),
          5,
          url,
        ]);
        process.chdir('dé jà');
        expect([relmod.at('m'), relmod.use('dé jà/m')]).to.have.ordered.members([m, m]);
      },
      { env: { HOME: app.dir, USERPROFILE: app.dir } },
    );
  });

  it('prefer a file to a folder, and try extensions in order', async () => {
    await shared(
      { 'x.cjs': 'exports.v = "cjs"', 'x.json': '{"v":"json"}', 'x/y.js': '', 'bin/www': 'exports.v = 1' },
      ({ relmod, write, expect }) => {
        expect([relmod.at('x').v, relmod.at('x.json').v, relmod.at('bin/www').v]).to.eql(['cjs', 'json', 1]);
        expect([Object.keys(relmod.at('x/')), Object.keys(relmod.at('x/.'))]).to.eql([['y'], ['y']]);
        write('x.js', 'exports.v = "js"');
        expect(relmod.at('x').v).to.equal('js');
      },
    );
  });

  it('start from the working directory in node -e, and are named imports in an ES module', () => {
    const main = 'import relmod, { use } from "relmod"; console.log(use("./m").v, relmod.use === use)';
    const app = project({ 'm.js': 'exports.v = 7', 'sub/m.js': 'exports.v = 8', 'sub/main.mjs': main });
    const outputs = [app.node(['-p', 'require("relmod").use("./m").v + ""']), app.node(['sub/main.mjs'])];
    expect(outputs.map(({ stdout, stderr }) => stdout + stderr)).to.eql(['7\n', '8 true\n']);
  });

  it('name the cause of bad input, and leave the cache as it was', () => {
    scenario(
      { 'm.js': '', 'secret.js': '', 'closed/x.js': '', 'empty/.keep': '' },
      ({ relmod, fs, symlink, thrownBy, unprivileged, expect }) => {
        symlink('loop', 'loop');
        fs.chmodSync('secret.js', 0);
        fs.chmodSync('closed', 0);
        const lib = relmod.at('.');
        const before = { ...require.cache };
        const cases = [
          [() => relmod.at(), 'RELMOD_BAD_ARGUMENT', /at got undefined\. Pass a path/],
          [() => relmod.use(''), 'RELMOD_BAD_ARGUMENT', /use got ''/],
          [() => relmod.up(42), 'RELMOD_BAD_ARGUMENT', /up got 42/],
          [() => relmod.at('a\0b'), 'RELMOD_BAD_ARGUMENT', /Pass a path/],
          [() => relmod.at(new URL('data:,x')), 'RELMOD_BAD_ARGUMENT', /file: URL/],
          [() => relmod.wrap(null), 'RELMOD_BAD_ARGUMENT', /wrap got null/],
          [() => relmod.wrap({}), 'RELMOD_NOT_LOADED', /not the exports of a loaded module/],
          [() => relmod.deps('./m', true), 'RELMOD_BAD_ARGUMENT', /deep: true/],
          [() => relmod.reload('./empty'), 'RELMOD_BAD_ARGUMENT', /a folder with no index/],
          [() => relmod.on('change', () => {}), 'RELMOD_BAD_ARGUMENT', /'reload', 'restart' or 'error'/],
          [() => relmod.on('reload'), 'RELMOD_BAD_ARGUMENT', /a function/],
          [() => relmod.at('nope'), 'MODULE_NOT_FOUND', /nope\. Check the path/],
          [() => relmod.at('m.js/x'), 'MODULE_NOT_FOUND', /m\.js.x/],
          [() => relmod.at('m.js/'), 'MODULE_NOT_FOUND', /m\.js/],
          [() => relmod.at('loop'), 'RELMOD_LINK_LOOP', /loop is a loop of symbolic links/],
          [() => relmod.at('loop/x'), 'RELMOD_LINK_LOOP', /loop of symbolic links/],
          [() => lib.loop, 'RELMOD_LINK_LOOP', /loop of symbolic links/],
          [() => relmod.at('secret'), 'RELMOD_UNREADABLE', /secret\.js: permission denied/],
          [() => relmod.at('closed'), 'RELMOD_UNREADABLE', /closed: permission denied/],
          [() => relmod.at('closed/x'), 'RELMOD_UNREADABLE', /permission denied/],
        ];
        for (const [action, code, message] of cases) {
          const error = unprivileged(() => thrownBy(action));
          expect([error.code, error instanceof relmod.RelmodError], String(action)).to.eql([
            code,
            code !== 'MODULE_NOT_FOUND',
          ]);
          expect(error.message).to.match(message);
        }
        expect(Object.keys(require.cache).filter((file) => !before[file] && file.startsWith(process.cwd()))).to.eql([]);
        fs.chmodSync('closed', 0o755);
      },
    );
  });
});
