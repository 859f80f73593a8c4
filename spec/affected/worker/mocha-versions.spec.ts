import { expect } from 'chai';
import { bin, project } from '../../support/project';
import { ranIn, specOf, started, stopWatching, suite } from '../../support/watching';

const files = {
  'test/mocha.opts': '--require ./setup.js\n--recursive\n--expose-gc\n--file ./first.js\n--reporter tap',
  'setup.js': "global.fromSetup = require('./lib').setup",
  'first.js': "before(() => console.log('ran first'))",
  'node_modules/counter/index.js': 'let runs = 0; exports.next = () => ++runs',
  'lib/index.js': 'exports.setup = 1; exports.a = () => 1; exports.b = () => 2',
  'test/deep/a.js': specOf('a', "require('../../lib').a(), fromSetup, typeof gc, require('counter').next()"),
  'test/b.js': specOf('b', "require('../lib').b()"),
};

for (const mocha of ['mocha5', 'mocha7']) {
  describe(`a project with ${mocha} and mocha.opts`, () => {
    afterEach(stopWatching);

    it('runs on that version, with those options', () => {
      const app = suite(files, mocha);
      expect(ranIn(app.test('--affected').stdout)).to.eql(['first', 'b 2', 'a 1 1 function 1']);
      app.edit('lib/index.js', '() => 2', '() => missing');
      const { status, stdout } = app.test('--affected');
      expect(status).to.equal(1);
      expect(stdout).to.include('# pass 0').and.to.include('# fail 1');
      expect(app.list('--affected')).to.eql(['b']);
      expect(app.list('--related', 'test/mocha.opts')).to.eql(['b', 'deep/a']);
    });

    it('keeps packages warm under --watch', async () => {
      const { first, save, ranAfter } = await started(files, { mocha });
      expect(ranIn(first)).to.eql(['first', 'b 2', 'a 1 1 function 1']);
      expect(await save('test/b.js', "describe('b', () => { throw new Error('broken') })")).to.include('broken');
      expect(await ranAfter('test/b.js', specOf('b'))).to.eql(['first', 'b']);
      const edited = files['lib/index.js'].replace('= 1', '= 5');
      expect(await ranAfter('lib/index.js', edited)).to.eql(['first', 'a 1 5 function 2', 'b']);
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
