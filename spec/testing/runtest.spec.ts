import { expect } from 'chai';
import { nodeAtLeast, project } from '../support/project';
import { sharedProcess } from '../support/shared-process';

for (const installed of ['mocha10', 'mocha11', 'mocha']) {
  describe(`runtest on ${installed}`, () => {
    const shared = sharedProcess();
    const run = (files, play, options?) => {
      const app = project(files);
      app.link('mocha', installed);
      return shared.run(app, play, options);
    };

    it("runs a class on the project's mocha, with an instance for each test", async () => {
      const { stdout, value } = await run({}, async ({ relmod, expect }) => {
        const log = [];
        class Base {
          testInherited() {
            log.push(`inherited ${this.n++}`);
          }
        }
        class Sums extends Base {
          static setUpClass() {
            log.push(`open ${this.name}`);
          }
          static async tearDownClass() {
            log.push('close');
          }
          async setUp() {
            this.n = await 0;
          }
          tearDown() {
            log.push('down');
          }
          testCallback(done) {
            setImmediate(() => done(void log.push(`callback ${this.n++}`)));
          }
          async testFails() {
            throw new RangeError('no');
          }
          get testGetter() {
            throw new Error('not a test');
          }
          helper() {
            throw new Error('not a test');
          }
        }
        const { failures, ...counts } = await relmod.runtest(Sums);
        expect(counts).to.eql({ passed: 2, failed: 1, pending: 0 });
        expect(failures.map(({ title, error }) => [title, error.name])).to.eql([['Sums testFails', 'RangeError']]);
        expect(log).to.eql(['open Sums', 'inherited 0', 'down', 'callback 0', 'down', 'down', 'close']);
        return Object.keys(require.cache).flatMap(
          (file) => /node_modules.(mocha\d*).lib.mocha\./.exec(file)?.[1] ?? [],
        );
      });
      expect(value).to.eql([installed]);
      expect(stdout).to.include('2 passing').and.include('1 failing');
    });

    it('reruns a spec file with current code, along with helpers that declare tests', async () => {
      const files = {
        'f.js': 'exports.v = 1',
        'shared.js': 'it("shared", () => {})',
        'f.spec.js':
          'const { it } = require("mocha"), { v } = require("./f"); describe("f", () => { require("./shared"); it("is 1", () => require("assert").equal(v, 1)); it("later") })',
      };
      await run(files, async ({ relmod, write, expect }) => {
        const counts = async (suite) => Object.values(await relmod.runtest(suite)).slice(0, 3);
        for (const suite of ['./f.spec', './f.spec.js', () => require('./f.spec')])
          expect(await counts(suite)).to.eql([2, 0, 1]);
        const handle = relmod.at('f.spec');
        write('f.js', 'exports.v = 2');
        expect(await counts(handle)).to.eql([1, 1, 1]);
        write('f.spec.js', '\nit(');
        expect((await relmod.runtest(handle).catch((error) => error)).stack).to.include('f.spec.js:2');
        write('f.spec.js', 'it("mended", () => {})');
        expect(await counts(handle)).to.eql([1, 0, 0]);
      });
    });

    it('fails the test that leaves a rejection unhandled or throws from a callback, and goes on', async () => {
      await run({}, async ({ relmod, expect }) => {
        process.on('uncaughtException', () => process.exit(9)).on('unhandledRejection', () => process.exit(9));
        const result = await relmod.runtest(() => {
          it('sync', () => void Promise.reject(new Error('a')));
          it('fine', () => {});
          it('async', async () => {
            Promise.reject();
            await new Promise(setImmediate);
          });
          it('callback', (done) => void setImmediate(() => done.nope()));
          it('tick', () => process.nextTick(() => require('assert').fail('b')));
          it('hangs', () => new Promise(() => void Promise.reject(new Error('c')))).timeout(20);
          it('fine too', () => {});
          it('last', () => void Promise.reject(new Error('d')));
        });
        expect(result.failures.map(({ title }) => title)).to.eql([
          'sync',
          'async',
          'callback',
          'tick',
          'hangs',
          'last',
        ]);
        expect([result.passed, result.failures[0].error.message, result.failures[4].error.message]).to.eql([
          2,
          'a',
          'c',
        ]);
      });
    });

    it('survives a test that finishes after its run, and mentions it only if the test had passed', async () => {
      const { stderr } = await run(
        {},
        async ({ relmod, expect }) => {
          const late = [];
          const { passed, failed } = await relmod.runtest(() => {
            it('cut short', () => new Promise((resolve) => setImmediate(() => late.push(resolve).nope())));
            it('twice', (done) => done(void late.push(done)));
          });
          for (const finish of late) finish();
          await new Promise(setImmediate);
          expect([passed, failed, late.length]).to.eql([1, 1, 2]);
        },
        { noisy: true },
      );
      expect(stderr).to.match(/^relmod: after its run ended: done\(\) called multiple times in test <twice>.*\n$/);
    });

    it('queues runs, nests them, and leaves nothing behind', async () => {
      await run({}, async ({ relmod, expect }) => {
        await relmod.runtest({ testWarm() {} });
        globalThis.context = 'mine';
        process.on('uncaughtException', () => {});
        const state = () => [
          Reflect.ownKeys(globalThis),
          globalThis.context,
          process.exitCode,
          process.listeners('uncaughtException'),
          process.listeners('unhandledRejection'),
        ];
        const before = state();
        const log = [];
        const step = (name) => () =>
          it(
            name,
            async () => log.push(`${name}<`) && log.push(await new Promise((resolve) => setImmediate(resolve, '>'))),
          );
        const outer = () =>
          it('outer', async () => {
            const mine = globalThis.it;
            const inner = await relmod.runtest(() => it('inner', (done) => void setImmediate(() => done.nope())));
            expect([inner.failed, globalThis.it === mine]).to.eql([1, true]);
          });
        const results = await Promise.allSettled(
          [step('a'), () => expect.fail(), outer, step('b')].map((suite) => relmod.runtest(suite)),
        );
        expect(results.map(({ value }) => value?.passed)).to.eql([1, undefined, 1, 1]);
        expect(log).to.eql(['a<', '>', 'b<', '>']);
        expect(state()).to.eql(before);
      });
    });

    it('runs only the tests named, or else those marked', async () => {
      const { stderr } = await run(
        {},
        async ({ relmod, expect }) => {
          const ran = async (suite, names) => {
            const titles = [];
            await relmod.runtest(suite, names, {
              reporter: function (runner) {
                runner.on('pass', (test) => titles.push(test.title));
              },
            });
            return titles;
          };
          class T {
            testAdd() {}
            testAddMore() {}
            testSub() {}
          }
          expect(await ran(T, 'testSub, testAdd')).to.eql(['testAdd', 'testSub']);
          expect(await ran(T, ['testAddMore'])).to.eql(['testAddMore']);
          const error = await ran(T, 'testAdd,testNope').catch((thrown) => thrown);
          expect(error).to.include({
            code: 'RELMOD_NO_TEST',
            message: "No test is named 'testNope'. Choose from: 'testAdd', 'testAddMore', 'testSub'.",
          });

          const spec = () => {
            describe('group', () => void ['a, b', 'c'].map((title) => it(title, () => {})));
            it.only('only', () => {});
          };
          expect([
            await ran(spec),
            await ran(spec, 'a, b'),
            await ran(spec, 'group'),
            await ran(spec, 'group c'),
          ]).to.eql([['only'], ['a, b'], ['a, b', 'c'], ['c']]);

          expect(relmod.testfocus(T.prototype.testSub)).to.equal(T.prototype.testSub);
          expect([await ran(T), await ran(T, 'testAdd')]).to.eql([['testSub'], ['testAdd']]);
        },
        { noisy: true },
      );
      expect(stderr).to.equal('relmod: testfocus: running only 1 of 3 tests\n');
    });
  });
}

describe('runtest', () => {
  const shared = sharedProcess();

  it('runs the first example on the bundled mocha if the project has no usable one, and says so', () => {
    const app = project({
      'node_modules/mocha/package.json': '{ "version": "2.5.3" }',
      'node_modules/mocha/index.js': 'throw new Error("too old")',
      'first.js': `
        const relmod = require('relmod');
        require('fs').writeFileSync('myfunc.js', 'exports.add = (x, y) => x * y;');
        const lib = relmod.at('.');
        relmod.runtest(class TestMyFunc { testAdd() { require('assert').equal(lib.myfunc.add(3, 4), 12); } });
        relmod.runtest({ testFails() { throw new Error('no'); } });`,
    });
    const { status, stdout, stderr } = app.node(['first.js']);
    expect(status).to.equal(0);
    expect(stderr).to.match(/^relmod: using mocha [\d.]+ instead of node_modules.mocha: version 2.5.3 is too old.*\n$/);
    expect(stdout).to.match(/TestMyFunc\s+. testAdd[^]*1 passing[^]*1 failing/);
  });

  it('takes an object, test fields, and a handle on a module that exports a suite', async () => {
    const files = {
      'class.js': 'module.exports = class { testA() {} }',
      'object.js': 'exports.testA = () => {}',
      'function.js': 'module.exports = () => it("a", () => {})',
    };
    await shared.run(files, async ({ relmod, expect }) => {
      const object = {
        setUpClass() {
          this.n = 1;
        },
        testA() {
          expect(this.n).to.equal(1);
        },
      };
      const fields = eval('(class { n = 1; testA = () => expect(this.n).to.equal(1) })');
      const lib = relmod.at('.');
      for (const suite of [object, fields, lib.class, lib.object, lib.function])
        expect(await relmod.runtest(suite)).to.include({ passed: 1, failed: 0 });
    });
  });

  it('takes a handle that was made outside any run, on a spec file', async () => {
    const spec =
      'before(() => {}); describe("a", () => { it("b", () => { globalThis.ran++ }) }).timeout(50); it.skip("c")';
    await shared.run({ 'test/a.js': spec, 'other.js': 'exports.saw = typeof describe' }, async ({ relmod, expect }) => {
      globalThis.ran = 0;
      const lib = relmod.at('.');
      const handle = lib.test.a;
      expect([globalThis.ran, 'describe' in globalThis, lib.other.saw]).to.eql([0, false, 'undefined']);
      for (const suite of [() => require('./test/a'), handle, lib.test.a])
        expect(await relmod.runtest(suite)).to.include({ passed: 1, pending: 1 });
    });
  });

  it('repeats a spec that is an ES module, with or without top-level await', async function () {
    if (!nodeAtLeast(22, 15)) this.skip();
    const spec =
      'import { v } from "./v.mjs"; it("is 1", () => { if (v !== 1) throw new Error(v) }); export class T { testA() {} }';
    await shared.run(
      { 'v.mjs': 'export const v = 1', 'a.mjs': spec, 'b.mjs': `await null; ${spec}` },
      async ({ relmod, write, expect }) => {
        for (const path of [relmod.at('a'), './a', './b', './b'])
          expect(await relmod.runtest(path)).to.include({ passed: 2, failed: 0 });
        write('v.mjs', 'export const v = 2');
        for (const path of [relmod.at('a'), './b'])
          expect(await relmod.runtest(path)).to.include({ passed: 1, failed: 1 });
      },
    );
  });

  it('fails each test whose setUp or tearDown fails, and tears down after a timeout', async () => {
    await shared.run({}, async ({ relmod, expect }) => {
      let turn = 0;
      let downs = 0;
      class T {
        setUp() {
          if (++turn === 1) throw new Error('up');
        }
        tearDown() {
          if (++downs === 1) throw new Error('down');
        }
        testA() {}
        testB() {}
        testC() {
          return new Promise(() => {});
        }
        testD() {}
      }
      const { passed, failures } = await relmod.runtest(T, undefined, { timeout: 300 });
      expect([passed, downs, failures.map(({ error }) => error.message.split(' ')[0])]).to.eql([
        1,
        3,
        ['up', 'down', 'Timeout'],
      ]);
    });
  });

  it('logs a message when it finds no tests', async () => {
    const { stderr } = await shared.run(
      { 'empty.js': '' },
      async ({ relmod, expect }) => {
        for (const suite of [
          class Empty {
            checkA() {}
          },
          './empty',
        ])
          expect(await relmod.runtest(suite)).to.eql({ passed: 0, failed: 0, pending: 0, failures: [] });
      },
      { noisy: true },
    );
    expect(stderr).to.include('no tests found in [class Empty]').and.include('no tests found in empty.js');
  });

  it('rejects bad arguments', async () => {
    await shared.run({}, async ({ relmod, thrownBy, expect }) => {
      const suite = { testA() {} };
      const code = (args) => relmod.runtest(...args).catch((error) => error.code);
      for (const args of [
        [],
        [5],
        [[suite]],
        [suite, {}],
        [suite, ' , '],
        [suite, []],
        [suite, null, 'dot'],
        [suite, null, { parallel: true }],
      ]) {
        expect(await code(args)).to.equal('RELMOD_BAD_ARGUMENT');
      }
      expect([await code(['./none']), await code([suite, null, { reporter: 'none-such' }])]).to.eql([
        'MODULE_NOT_FOUND',
        'ERR_MOCHA_INVALID_REPORTER',
      ]);
      expect(thrownBy(() => relmod.testfocus('testA')).code).to.equal('RELMOD_BAD_ARGUMENT');
      expect(await relmod.testmod(5).catch((error) => error.code)).to.equal('RELMOD_BAD_ARGUMENT');
    });
  });
});

describe('testmod', () => {
  const shared = sharedProcess();

  it('runs every exported test class once, and the describes, but no other export', async () => {
    const files = {
      'all.js': `
        class A { testA() {} }
        module.exports = { A, Again: A, B: class { testB() {} }, Plain: class { constructor() { throw 1 } }, testConnection() { throw 1 } };
        describe('d', () => it('c', () => {}));`,
    };
    await shared.run(files, async ({ relmod, expect }) => {
      for (let i = 0; i < 2; i++)
        expect(await relmod.testmod('./all', { reporter: 'dot' })).to.include({ passed: 3, failed: 0 });
    });
  });

  it('does not rerun a module that tests itself through a helper', async () => {
    const files = {
      'helper.js': 'exports.check = (entry) => require("relmod").testmod(entry)',
      'own.js':
        'exports.T = class { testA() {} }; globalThis.runs = (globalThis.runs ?? 0) + 1; if (runs < 3) exports.result = require("./helper").check(module)',
    };
    await shared.run(files, async ({ expect }) => {
      expect([(await require('./own').result).passed, globalThis.runs]).to.eql([1, 1]);
    });
  });

  it('does not rerun a module that tests itself', () => {
    const app = project({
      'self.js': 'console.log("ran"); require("relmod").testmod(module); exports.T = class { testA() {} }',
    });
    for (const args of [['self.js'], ['-e', 'require("./self")']]) {
      expect(app.node(args).stdout.match(/ran|\d+ passing/g)).to.eql(['ran', '1 passing']);
    }
  });
});

describe('testonly', () => {
  it('exits with 0 or 1 even if other work is pending', () => {
    const exit = (suite) => project().node(['-e', `setInterval(() => {}, 1000); require("relmod").testonly(${suite})`]);
    expect(exit('{ testA() {} }')).to.include({ status: 0 }).and.property('stdout').include('1 passing');
    expect(['{ testA() { throw 1 } }', '{}', '"./none"'].map((suite) => exit(suite).status)).to.eql([1, 1, 1]);
  });
});
