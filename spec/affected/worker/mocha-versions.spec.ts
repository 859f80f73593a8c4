import { expect } from 'chai';
import { bin, project } from '../../support/project';
import { ranIn, specOf, stopWatching, suite } from '../../support/watching';

const files = {
  'test/mocha.opts': '--require ./setup.js\n--recursive\n--expose-gc\n--file ./first.js\n--reporter tap',
  'setup.js': 'global.fromSetup = 1',
  'first.js': "before(() => console.log('ran first'))",
  'lib/index.js': 'exports.a = () => 1; exports.b = () => 2',
  'test/deep/a.js': specOf('a', "require('../../lib').a(), fromSetup, typeof gc"),
  'test/b.js': specOf('b', "require('../lib').b()"),
};

for (const mocha of ['mocha5', 'mocha7']) {
  describe(`a project with ${mocha} and mocha.opts`, () => {
    afterEach(stopWatching);

    it('runs on that version, with those options, once and under --watch', async () => {
      const app = suite(files, mocha);
      const { stdout } = app.test('--affected');
      expect(ranIn(stdout)).to.eql(['first', 'b 2', 'a 1 1 function']);
      expect(stdout).to.include('# pass 2');
      app.edit('lib/index.js', '() => 1', '() => missing');
      const output = await app.watch().next();
      expect(ranIn(output)).to.eql(['first', 'first', 'b 2']);
      expect(output).to.include('first the nearest: test/deep/a.js').and.to.include('1 spec failing: test/deep/a.js');
    });

    it('uses that version in runtest', () => {
      const { value } = suite({ 'a.js': "it('a', () => {}); it('b', () => { throw new Error('no') })" }, mocha).run(
        async ({ relmod }) => {
          let root;
          await relmod.runtest(function () {
            root = Object.getPrototypeOf(this);
            it('passes', () => {});
          });
          const { passed, failed } = await relmod.runtest('./a.js');
          return [root === require('mocha').Suite.prototype, passed, failed];
        },
        { noisy: true },
      );
      expect(value).to.eql([true, 1, 1]);
    });
  });
}

describe('a project with mocha.opts, and a mocha that is too old', () => {
  it('is refused, because the mocha that would stand in ignores those options', () => {
    const app = project({
      'package.json': '{}',
      'node_modules/mocha/package.json': '{ "version": "3.5.3" }',
      'test/mocha.opts': '--recursive',
      'test/a.js': specOf('a'),
    });
    const { status, stdout, stderr } = app.node([bin, 'test', '--affected']);
    expect([status, stdout]).to.eql([1, '']);
    expect(stderr).to.include('cannot read test/mocha.opts. Install mocha 5, 6 or 7');
  });
});
