import { expect } from 'chai';
import { project, scenario } from '../support/project';

const m = { 'm.js': 'exports.v = 1' };

describe('options', () => {
  it('are taken from configure first, then the environment, then package.json', () => {
    scenario(
      { 'package.json': '\uFEFF{\r\n"relmod": {"check": "manual", "log": true, "ignore": "vendor"}}' },
      ({ relmod, expect }) => {
        expect(relmod.configure()).to.eql({
          check: 50,
          include: [],
          ignore: ['vendor'],
          restartOn: [],
          inPlace: false,
          preload: [],
          cleanup: true,
          trackReads: true,
          log: true,
        });
        relmod.configure({ check: 'tick' });
        expect(relmod.configure({ log: false })).to.include({ check: 'tick', log: false });
      },
      { env: { RELMOD_CHECK: '50' } },
    );
  });

  it('are all rejected if one is invalid, with an error that names it', () => {
    scenario({}, ({ relmod, thrownBy, expect }) => {
      const before = relmod.configure();
      for (const [changes, name] of [
        [{ log: true, chek: 1 }, 'chek'],
        [{ check: -1 }, 'check'],
        [{ check: 'often' }, 'often'],
        [{ log: 'yes' }, 'log'],
        [{ ignore: [1] }, 'ignore'],
        [JSON.parse('{"__proto__":{}}'), '__proto__'],
      ]) {
        expect(thrownBy(() => relmod.configure(changes)))
          .to.include({ code: 'RELMOD_BAD_OPTION' })
          .and.have.property('message')
          .that.includes(name);
      }
      expect(thrownBy(() => relmod.configure('tick')).code).to.equal('RELMOD_BAD_ARGUMENT');
      expect(relmod.configure()).to.eql(before);
    });
  });

  it('fail at the first call that needs them, until the file is fixed', () => {
    scenario({ ...m, 'package.json': '{"relmod": {"chek": 1}}' }, ({ relmod, write, thrownBy, expect }) => {
      expect(thrownBy(() => relmod.at('m')).message).to.match(/'chek' in the "relmod" key of .*package\.json/);
      write('package.json', '{"relmod": {"check": "tick"}}');
      expect([relmod.at('m').v, relmod.configure().check]).to.eql([1, 'tick']);
    });
    const { value } = scenario(m, ({ relmod, thrownBy }) => thrownBy(() => relmod.at('m')).message, {
      env: { RELMOD_CHECK: 'often' },
    });
    expect(value).to.include("RELMOD_CHECK cannot be 'often'");
  });

  it("check: 'tick' checks once in each turn of the event loop", () => {
    scenario(m, async ({ relmod, write, expect }) => {
      relmod.configure({ check: 'tick' });
      const lib = relmod.at('.');
      for (const [index, next] of [setImmediate, setTimeout, setTimeout, setImmediate, setImmediate].entries()) {
        const old = lib.m.v;
        write('m.js', `exports.v = ${index + 2}`);
        expect(lib.m.v).to.equal(old);
        await new Promise((resolve) => next(resolve));
        expect(lib.m.v).to.equal(index + 2);
      }
    });
  });

  it("check: 'tick' still works after a test has used a fake clock", () => {
    const app = project(m);
    app.link('sinon');
    app.run(async ({ relmod, write, expect }) => {
      const handle = relmod.at('m');
      const clock = require('sinon').useFakeTimers();
      relmod.configure({ check: 'tick' });
      handle.v;
      clock.restore();
      write('m.js', 'exports.v = 2');
      await new Promise(setImmediate);
      expect(handle.v).to.equal(2);
    });
  });

  it('check: a number checks at most once in that many milliseconds', () => {
    scenario(m, ({ relmod, write, expect }) => {
      relmod.configure({ check: 3_600_000 });
      const handle = relmod.at('m');
      write('m.js', 'exports.v = 2');
      expect(handle.v).to.equal(1);
      relmod.configure({ check: 5 });
      while (handle.v !== 2);
      write('m.js', 'exports.v = 3');
      while (handle.v !== 3);
    });
  });

  it("check: 'manual' waits for refresh or reload", () => {
    scenario(m, ({ relmod, write, expect }) => {
      relmod.configure({ check: 'manual' });
      const handle = relmod.at('m');
      write('m.js', 'exports.v = 2');
      expect([handle.v, relmod.at('m').v]).to.eql([1, 1]);
      relmod.refresh();
      expect(handle.v).to.equal(2);
      write('m.js', 'exports.v = 3');
      expect(relmod.reload(handle).v).to.equal(3);
    });
  });

  it("check: 'off' gives plain exports and tracks nothing, until it is turned on", () => {
    scenario(
      { 'm.js': 'exports.v = 1; exports.life = module.relmod' },
      ({ relmod, write, expect }) => {
        expect(relmod.at('m')).to.equal(require('./m')).and.equal(relmod.at('.').m);
        write('m.js', 'exports.v = 2');
        expect([relmod.at('m'), relmod.deps(), relmod.refresh()]).to.eql([
          { v: 1, life: undefined },
          {},
          { changed: [], evicted: [] },
        ]);
        relmod.configure({ check: 'access' });
        expect(relmod.at('m').v).to.equal(2);
      },
      { env: { RELMOD_CHECK: 'off' } },
    );
  });

  it("check: 'off' still loads a graph with top-level await", () => {
    scenario(
      { 'a.mjs': 'export const v = await 1' },
      async ({ relmod, expect }) => {
        const a = await relmod.load('./a');
        expect([a.v, await relmod.load('./a')]).to.have.ordered.members([1, a]);
      },
      { env: { RELMOD_CHECK: 'off' }, flags: ['--no-warnings'] },
    );
  });

  it('include and ignore move files between project and packages, loaded or not', () => {
    const files = {
      'package.json': '{}',
      'a.js': 'exports.v = [require("pkg").v, require("./vendor/x").v]',
      'node_modules/pkg/index.js': 'exports.v = require("./deep").v',
      'node_modules/pkg/deep.js': 'exports.v = 1',
      'vendor/x.js': 'exports.v = 1',
    };
    scenario(files, ({ relmod, write, expect }) => {
      const a = relmod.at('a');
      relmod.configure({ include: ['node_modules/pkg/**'], ignore: './vendor/' });
      write('node_modules/pkg/deep.js', 'exports.v = 2');
      write('vendor/x.js', 'exports.v = 2');
      expect(a.v).to.eql([2, 1]);
      relmod.configure({ ignore: [] });
      expect(a.v).to.eql([2, 2]);
    });
  });
});
