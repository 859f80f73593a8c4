import { expect } from 'chai';
import { shared } from '../support/shared-process';

describe('a broken edit', () => {
  it('throws the real error at each access, until it is fixed', async () => {
    await shared(
      { 'a.js': 'exports.v = require("./b").v', 'b.js': 'exports.v = 1' },
      ({ relmod, write, thrownBy, expect }) => {
        const a = relmod.at('a');
        write('b.js', '\n\nexports.v = ;');
        for (const error of [thrownBy(() => a.v), thrownBy(() => a.v)]) {
          expect(error).to.be.instanceOf(SyntaxError);
          expect(error.stack).to.include('b.js:3');
        }
        write('b.js', 'throw new Error("not yet")');
        expect([thrownBy(() => a.v).message, thrownBy(() => a.v).message]).to.eql(['not yet', 'not yet']);
        write('b.js', 'throw null');
        expect(thrownBy(() => a.v)).to.equal(null);
        write('b.js', 'exports.v = 2');
        expect(a.v).to.equal(2);
      },
    );
  });

  it('tracks an optional require whose file is missing, broken, fixed and then deleted', async () => {
    await shared(
      { 'a.js': 'exports.v = "default"; try { exports.v = require("./local").v } catch {}' },
      ({ relmod, write, remove, runsDuring, expect }) => {
        const a = relmod.at('a');
        write('local.js', 'exports.v = ;');
        expect(a.v).to.equal('default');
        expect(runsDuring(() => a.v)).to.eql([]);
        write('local.js', 'exports.v = "local"');
        expect(a.v).to.equal('local');
        remove('local.js');
        expect(a.v).to.equal('default');
      },
    );
  });

  it('detects a fix in a transitive dependency of an optional require', async () => {
    const files = {
      'a.js': 'try { exports.v = require("./b").v } catch {}',
      'b.js': 'exports.v = require("./c").v',
      'c.js': 'require("./d"); exports.v = 1',
    };
    await shared(files, ({ relmod, write, expect }) => {
      const a = relmod.at('a');
      expect(a.v).to.equal(undefined);
      write('d.js', '');
      expect(a.v).to.equal(1);
    });
  });

  it('leaves no member of a cycle holding the partial exports of the module that threw', async () => {
    await shared(
      { 'a.js': 'exports.b = require("./b"); throw new Error("x")', 'b.js': 'exports.a = require("./a")' },
      ({ relmod, write, thrownBy, expect }) => {
        thrownBy(() => relmod.at('a'));
        write('a.js', 'exports.b = require("./b")');
        const a = relmod.unwrap(relmod.at('a'));
        expect(a.b.a).to.equal(a);
      },
    );
  });

  it('keeps the order of a cycle that only loads from one of its members', async () => {
    const b = 'exports.Sub = class extends require("./a").Base {}; exports.v = ';
    await shared(
      { 'a.js': 'exports.Base = class {}; require("./b").Sub.prototype', 'b.js': `${b} 1` },
      ({ relmod, write, thrownBy, data, expect }) => {
        relmod.at('a');
        const b = relmod.at('b');
        write('b.js', `${data} (`);
        expect(thrownBy(() => b.v)).to.be.instanceOf(SyntaxError);
        write('b.js', `${data} tpyo`);
        expect(thrownBy(() => b.v).message).to.equal('tpyo is not defined');
        write('b.js', `${data} 2`);
        expect(b.v).to.equal(2);
      },
      { data: b, noisy: true },
    );
  });
});

describe('an unchanged module that throws when its dependent runs again', () => {
  const registry =
    'const names = new Set(); exports.names = names; exports.add = (name) => { if (names.has(name)) throw new Error("duplicate " + name); names.add(name) }';
  const a = 'const state = require("./state"); require("./registry").add("a"); exports.state = state;';
  const files = { 'registry.js': registry, 'state.js': 'exports.count = 0; exports.use = (x) => x.y', 'a.js': a };
  const noisy = { noisy: true, data: { a, registry } };

  it('is reloaded too, with a warning', async () => {
    const { stderr } = await shared(
      files,
      ({ relmod, write, events, short, data, expect }) => {
        const a = relmod.at('a');
        const reloads = events('reload');
        a.state.count = 5;
        write('a.js', `${data.a} exports.v = 2`);
        expect([a.v, a.state.count]).to.eql([2, 5]);
        expect(reloads).to.have.length(1);
        expect(reloads[0].widened.files.map(short)).to.eql(['registry.js']);
        expect(reloads[0].widened.error.message).to.equal('duplicate a');
      },
      noisy,
    );
    expect(stderr).to.match(/^relmod: registry\.js threw when a\.js ran again \(duplicate a\).*reset\.\n$/);
  });

  for (const [where, typo] of Object.entries({
    'at its top level': 'tpyo()',
    'inside an unchanged module': 'state.use()',
  })) {
    it(`keeps its state when the edit throws ${where}`, async () => {
      const { stderr } = await shared(
        files,
        ({ relmod, write, thrownBy, runsDuring, data, expect }) => {
          const a = relmod.at('a');
          const [registry, state] = [require('./registry'), require('./state')];
          write('a.js', `${data.a} ${data.typo}`);
          for (let i = 0; i < 2; i++) expect(thrownBy(() => a.v).message).to.match(/tpyo is not defined|reading 'y'/);
          expect(runsDuring(() => relmod.at('registry'))).to.eql([]);
          expect([require('./registry'), require('./state')]).to.have.ordered.members([registry, state]);
          write('a.js', `${data.a} exports.v = 3`);
          expect([a.v, a.state]).to.have.ordered.members([3, state]);
        },
        { noisy: true, data: { a, typo } },
      );
      expect(stderr.trim().split('\n')).to.have.length(1);
    });
  }

  it('is restored if the retry throws too, and the first error is thrown', async () => {
    await shared(
      {
        'a.js': 'require("./k")',
        'k.js':
          'const n = globalThis.n = (globalThis.n ?? 0) + 1; exports.fail = () => { throw new Error("try " + n) }',
      },
      ({ relmod, write, thrownBy, expect }) => {
        const a = relmod.at('a');
        const k = require('./k');
        write('a.js', 'require("./k").fail()');
        expect(thrownBy(() => a.v).message).to.equal('try 1');
        expect(require('./k')).to.equal(k);
      },
    );
  });

  it('is retried only once for a broken edit, and no module with hooks is unloaded', async () => {
    const store = 'require("./state"); module.relmod.onUnload(() => (exports.closed = true))';
    await shared(
      { ...files, 'store.js': store, 'a.js': 'require("./store")' },
      ({ relmod, write, thrownBy, runsDuring, expect }) => {
        const a = relmod.at('a');
        const store = require('./store');
        write('a.js', 'require("./store"); require("./state").use()');
        thrownBy(() => a.v);
        expect(runsDuring(() => thrownBy(() => a.v))).to.eql(['a']);
        write('a.js', 'exports.store = require("./store")');
        expect(a.store).to.equal(store).and.eql({});
      },
    );
  });

  it('is reloaded in a lazy require, and when a parent catches its error', async () => {
    const more = {
      'lazy.js': 'exports.get = () => require("./a").v',
      'catches.js': 'try { exports.v = require("./a").v } catch {}',
    };
    await shared(
      { ...files, ...more },
      ({ relmod, write, data, expect }) => {
        const lazy = relmod.at('lazy');
        lazy.get();
        write('a.js', `${data.a} exports.v = 2`);
        expect(lazy.get()).to.equal(2);
        const catches = relmod.at('catches');
        write('a.js', `${data.a} exports.v = 3`);
        expect(catches.v).to.equal(3);
      },
      noisy,
    );
  });

  it('is not retried again when a parent catches an error that the retry did not fix', async () => {
    await shared(
      {
        ...files,
        'catches.js': 'try { exports.v = require("./a").v } catch { exports.v = "default" }',
        'lazy.js': 'exports.get = () => { try { return require("./a").v } catch { return "default" } }',
      },
      ({ relmod, write, runsDuring, data, expect }) => {
        const [catches, lazy] = [relmod.at('catches'), relmod.at('lazy')];
        const state = require('./state');
        write('a.js', 'require("./state").use()');
        expect([catches.v, lazy.get()]).to.eql(['default', 'default']);
        expect(runsDuring(() => [catches.v, lazy.get])).to.eql([]);
        expect(require('./state')).to.equal(state);
        write('a.js', `${data.a} exports.v = 2`);
        expect([catches.v, lazy.get()]).to.eql([2, 2]);
      },
      noisy,
    );
  });

  it('is reloaded with its other dependents, also when two such modules throw', async () => {
    const both = (name) => `require("./registry").add("${name}"); require("./second").add("${name}");`;
    await shared(
      {
        'registry.js': registry,
        'second.js': registry,
        'a.js': both('a'),
        'b.js': both('b'),
        'top.js': 'require("./b"); exports.v = require("./a").v',
      },
      ({ relmod, fs, expect }) => {
        const top = relmod.at('top');
        fs.appendFileSync('a.js', 'exports.v = 2');
        expect(top.v).to.equal(2);
        expect([...require('./second').names]).to.eql(['b', 'a']);
      },
      noisy,
    );
  });

  for (const [what, effect] of Object.entries({
    'overwrote a file': 'require("fs").writeFileSync("rows.csv", "")',
    'opened a port': 'require("net").createServer().listen(0, "127.0.0.1").unref()',
  })) {
    it(`is never reloaded if it ${what} as it loaded`, async () => {
      const tree = { ...files, 'state.js': `${files['state.js']}; ${effect}` };
      const play = ({ relmod, write, thrownBy, runsDuring, data }) => {
        const a = relmod.at('a');
        write('a.js', `require("./state").use(); ${data.a}`);
        return runsDuring(() => thrownBy(() => a.v));
      };
      expect((await shared(tree, play, noisy)).value).to.eql(['a']);
    });
  }

  it('is never reloaded if it has used module.relmod', async () => {
    await shared(
      { ...files, 'registry.js': `module.relmod.kept; ${registry}` },
      ({ relmod, write, thrownBy, runsDuring, data, expect }) => {
        const a = relmod.at('a');
        write('a.js', `${data.a} // edited`);
        expect(runsDuring(() => expect(thrownBy(() => a.v).message).to.equal('duplicate a'))).to.eql(['a']);
      },
      { data: { a } },
    );
  });

  it('is not confused with the module that triggered the load', async () => {
    await shared(
      { 'caller.js': 'exports.read = (handle) => handle.v', 'a.js': '' },
      ({ relmod, write, thrownBy, runsDuring, expect }) => {
        const [{ read }, a] = [require('./caller'), relmod.at('a')];
        write('a.js', 'tpyo()');
        expect(runsDuring(() => thrownBy(() => read(a)))).to.eql(['a']);
      },
    );
  });
});

describe('an unchanged module that still holds the old exports of an edited file', () => {
  it('is reported on stderr, with advice that works', async () => {
    const files = {
      'app.js':
        'const config = require("./config"); config.words ??= require("./en.json"); exports.hi = config.words.hi',
      'config.js': '',
      'en.json': '{"hi":1}',
    };
    const { stderr } = await shared(
      files,
      ({ relmod, write, expect }) => {
        const app = relmod.at('app');
        write('en.json', '{"hi":2}');
        app.hi;
        expect(relmod.reload(app, { deep: true }).hi).to.equal(2);
      },
      { noisy: true },
    );
    expect(stderr).to.match(/^relmod: en\.json changed but was not required again.*deep: true.*\n$/);
  });
});

describe('a registry that refuses duplicates', () => {
  const files = (thrown) => ({
    'registry.js': `const names = new Set(); exports.add = (name) => { if (names.has(name)) throw ${thrown}; names.add(name) }`,
    'state.js': 'exports.id = Math.random()',
    'a.js': 'exports.id = require("./state").id; require("./registry").add("a"); exports.v = 1',
  });

  it('is reloaded too with Error.stackTraceLimit = 0, and no other module is', async () => {
    const play = ({ relmod, fs, expect }) => {
      Error.stackTraceLimit = 0;
      const a = relmod.at('a');
      const { id } = a;
      fs.appendFileSync('a.js', '+ 1');
      expect([a.v, a.id, Error.stackTraceLimit]).to.eql([2, id, 0]);
      Error.stackTraceLimit = 10;
    };
    await shared(files('new Error("duplicate")'), play, { noisy: true });
  });

  it('is reloaded too if it throws a string', async () => {
    const play = ({ relmod, fs, expect }) => {
      const a = relmod.at('a');
      fs.appendFileSync('a.js', '+ 1');
      expect(a.v).to.equal(2);
    };
    await shared(files('"duplicate"'), play, { noisy: true });
  });
});
