import { project, scenario } from '../support/project';
import { sharedProcess } from '../support/shared-process';

const files = {
  'top.js':
    'exports.left = require("./left"); exports.state = require("./state.json"); exports.dep = require("dep"); exports.lazy = (name) => require(name)',
  'left.js':
    'exports.state = require("./state"); exports.top = require("./top"); exports.fs = require("fs"); exports.db = require("./db"); exports.guard = !module.parent',
  'state.json': '{ "n": 0 }',
  'db/index.js': 'exports.real = true',
  'late.js': 'exports.db = require("./db/index.js")',
  'node_modules/dep/index.js': '',
};

describe('fresh', () => {
  const shared = sharedProcess();

  it('shares no value that a module keeps as it loads with the real module', async () => {
    const store = 'exports.db = require("relmod").keep("db", () => require("./db"))';
    await shared.run({ ...files, 'store.js': store }, ({ relmod, expect }) => {
      const stubbed = () => relmod.fresh('./store', { stubs: { './db': 'stub' } }).db;
      expect([stubbed(), relmod.at('store').db, stubbed()]).to.eql(['stub', { real: true }, 'stub']);
      expect(relmod.reload('./store').db).to.eql({ real: true });
    });
  });

  it('copies a module and its tracked dependencies, and leaves the cache and the graph alone', async () => {
    await shared.run(files, ({ relmod, write, runsDuring, expect }) => {
      const held = relmod.at('top');
      const snapshot = () => [Object.entries(require.cache).flat(), module.children.slice()].flat();
      const [cache, graph] = [snapshot(), relmod.deps()];
      const [one, two] = [relmod.fresh('./top'), relmod.fresh('./top')];
      one.state.n = 1;
      expect([one.left.state.n, one.lazy('./state').n, two.state.n, held.state.n]).to.eql([1, 1, 0, 0]);
      expect([
        one.left.top === one,
        one.dep === held.dep,
        one.lazy('./late').db === one.left.db,
        one.left.guard,
      ]).to.eql([true, true, true, false]);
      expect(snapshot()).to.have.ordered.members(cache);
      expect(relmod.deps()).to.eql(graph);
      expect(runsDuring(() => held.state)).to.eql([]);
      write('state.json', '{ "n": 5 }');
      expect([relmod.fresh('./top').state.n, one.state.n]).to.eql([5, 1]);
    });
  });

  for (const check of ['access', 'off']) {
    it(`stubs paths, packages and built-ins at any depth and in lazy requires (check: ${check})`, () => {
      scenario(
        files,
        ({ relmod, expect }) => {
          const top = relmod.fresh('./top', {
            stubs: { './db': 'db', 'node:fs': 'fs', os: 'os', dep: null, absent: 'absent' },
          });
          expect([top.left.db, top.left.fs, top.dep]).to.eql(['db', 'fs', null]);
          expect([top.lazy('./late').db, top.lazy('node:os'), top.lazy('absent')]).to.eql(['db', 'os', 'absent']);
          expect(require('./top').left.db).to.eql({ real: true });
        },
        { env: { RELMOD_CHECK: check } },
      );
    });
  }

  it('copies modules that are loaded through a loader package or createRequire', async () => {
    const app = project({
      'all.js':
        'exports.all = require("require-all")(__dirname + "/parts"); exports.b = require("module").createRequire(__filename)("./parts/b")',
      'parts/a.js': '',
      'parts/b.js': '',
    });
    app.link('require-all');
    await shared.run(app, ({ relmod, file, expect }) => {
      const copy = relmod.fresh('./all', { stubs: { './parts/a': 'stub' } });
      expect([copy.all.a, copy.all.b === copy.b, file('parts/b.js') in require.cache]).to.eql(['stub', true, false]);
    });
  });

  it('reloads a module that made a copy as it loaded', async () => {
    await shared.run(
      { ...files, 'user.js': 'exports.n = require("relmod").fresh("./top").state.n' },
      ({ relmod, write, expect }) => {
        const user = relmod.at('user');
        write('state.json', '{ "n": 5 }');
        expect(user.n).to.equal(5);
      },
    );
  });

  it('copies TypeScript that a loader compiles to CommonJS', () => {
    const app = project({
      'a.ts': 'import { state } from "./b"; export const count = (): number => ++state.n',
      'b.ts': 'export const state = { n: 0 }',
    });
    app.link('tsx');
    app.run(
      ({ relmod, expect }) => {
        expect([
          relmod.fresh('./a').count(),
          relmod.fresh('./a').count(),
          relmod.fresh('./a', { stubs: { './b': { state: { n: 6 } } } }).count(),
        ]).to.eql([1, 1, 7]);
      },
      { flags: ['-r', 'tsx/cjs'] },
    );
  });

  it('throws for a broken module, a mistyped stub or option, and an ES module', async () => {
    await shared.run(
      { ...files, 'bad.js': 'require("./state");\nnope', 'es.mjs': 'export const v = 1' },
      ({ relmod, file, thrownBy, expect }) => {
        expect(thrownBy(() => relmod.fresh('./bad')).stack).to.include('bad.js:2');
        expect(file('state.json') in require.cache).to.equal(false);
        const code = (...args) => thrownBy(() => relmod.fresh(...args)).code;
        expect([
          code('./none'),
          code('./top', { stubs: { './bd': {} } }),
          thrownBy(() => relmod.fresh('./top').lazy('./none')).code,
        ]).to.eql(Array(3).fill('MODULE_NOT_FOUND'));
        expect([code('./top', { stub: {} }), code('./top', { stubs: [] }), code(5)]).to.eql(
          Array(3).fill('RELMOD_BAD_ARGUMENT'),
        );
        expect(code('./es.mjs')).to.equal('RELMOD_CANNOT_RELOAD');
      },
    );
  });
});
