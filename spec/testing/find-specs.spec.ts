import { expect } from 'chai';
import fs from 'node:fs';
import { nodeAtLeast, project } from '../support/project';
import { sharedProcess } from '../support/shared-process';

const spec = (title) => `it('${title}', () => {})`;
const never = 'throw new Error("not a spec")';

describe('runtest on a folder or a glob', () => {
  const shared = sharedProcess();
  /** The titles of the tests that pass, for each suite in turn. */
  const titlesFor = async (app, ...suites) => {
    const { value } = await shared.run(
      app,
      async ({ relmod, data }) => {
        const runs = [];
        for (const suite of data) {
          const titles = [];
          const reporter = class {
            constructor(runner) {
              runner.on('pass', (test) => titles.push(test.title));
            }
          };
          runs.push(
            await relmod.runtest(suite, null, { reporter }).then(
              () => titles.sort().join(),
              (error) => error.code,
            ),
          );
        }
        return runs;
      },
      { data: suites },
    );
    return value;
  };

  it('runs each spec in a folder once, every time, and leaves other files alone', async () => {
    const app = project({
      'test/a.js': `require('./z'); ${spec('a')}`,
      'test/class.js': 'exports.T = class { testClass() {} }',
      'test/function.js': `module.exports = () => describe('f', () => { ${spec('function')} })`,
      'test/helper.js': `module.exports = () => { ${never} }`,
      'test/object.js': 'exports.testObject = () => {}',
      'test/z.js': spec('z'),
      'test/data.json': '{ broken',
      'test/.hidden.js': never,
      'test/unit/deep.js': spec('deep'),
      'test/unit/field.js': 'exports.T = class { testField = () => {} }',
      'test/unit/property.js': 'exports.default = { testProperty: async () => {} }',
      'test/unit/named.test.js': 'globalThis["it"]("named", () => {})',
      'test/support/server.js': never,
      'test/fixtures/sample.test.js': never,
      'test/node_modules/dep/a.test.js': never,
    });
    fs.symlinkSync(app.file('test'), app.file('test/unit/loop'), 'junction');
    const all = 'a,deep,function,named,testClass,testField,testObject,testProperty,z';
    expect(await titlesFor(app, './test', 'test/')).to.eql([all, all]);
  });

  it('runs only the index and the specs of a folder that has an index or a package.json', async () => {
    const app = project({
      'package.json': '{}',
      'server.js': never,
      'lib/index.js': 'exports.A = require("./a"); require("./b")',
      'lib/a.js': 'module.exports = class { testA() {} }',
      'lib/b.js': spec('b'),
      'lib/c.js': spec('c'),
      'lib/cli.js': never,
    });
    expect(await titlesFor(app, './lib', '.')).to.eql(['b,c,testA', 'b,c,testA']);
  });

  it('matches globs, and takes the names that exist literally', async () => {
    const app = project({
      'my (copy)/a.spec.js': spec('a'),
      'my (copy)/[id].js': spec('id'),
      'my (copy)/sub/b.spec.cjs': spec('b'),
      'empty/notes.md': '',
    });
    const globs = [
      '**/*.spec.{js,cjs}',
      app.file('my (copy)/*'),
      './*/*/*.cjs',
      './my (copy)/[id].js',
      './empty/*',
      './empty',
    ];
    expect(await titlesFor(app, ...globs)).to.eql([
      'a,b',
      'a,id',
      'b',
      'id',
      'MODULE_NOT_FOUND',
      'RELMOD_BAD_ARGUMENT',
    ]);
  });

  it('runs an ES module again, or says that its tests are left out', async () => {
    const { value, stderr } = await shared.run(
      { 'test/a.mjs': spec('a'), 'test/b.js': spec('b') },
      async ({ relmod }) => [(await relmod.runtest('./test')).passed, (await relmod.runtest('./test')).passed],
      { noisy: true },
    );
    expect([value, /a\.mjs are left out/.test(stderr)]).to.eql(nodeAtLeast(22, 15) ? [[2, 2], false] : [[2, 1], true]);
  });

  it('names a file whose tests belong to another runner, as the result does not count them', async () => {
    const files = {
      'test/a.js': 'const { mock } = require("node:test"); it("a", () => mock.fn())',
      'test/b.test.js': 'require("node:test").test("b", () => {})',
    };
    const { stderr } = await shared.run(files, ({ relmod }) => relmod.runtest('./test'), { noisy: true });
    expect(stderr).to.match(/^relmod: test.b\.test\.js uses node:test, whose tests this result does not count.*\n$/);
  });

  it('sees edited, new and deleted specs through a handle, and selects tests by name', async () => {
    const app = project({
      'v.js': 'exports.v = 1',
      'test/a.js': 'it("a", () => require("assert").equal(require("../v").v, 2))',
    });
    await shared.run(app, async ({ relmod, write, file, expect }) => {
      const counts = (names) => relmod.runtest(relmod.at('test'), names).then(({ passed, failed }) => [passed, failed]);
      expect(await counts()).to.eql([0, 1]);
      write('v.js', 'exports.v = 2');
      write('test/b.js', 'it("b", () => {})');
      expect([await counts(), await counts('b')]).to.eql([
        [2, 0],
        [1, 0],
      ]);
      require('fs').rmSync(file('test/a.js'));
      expect(await counts()).to.eql([1, 0]);
    });
  });
});
