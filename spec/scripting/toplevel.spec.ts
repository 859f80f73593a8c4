import { scenario } from '../support/project';
import { sharedProcess } from '../support/shared-process';

const files = {
  'one/index.js': 'module.exports = new Map([["v", 1]])',
  'one/sub.js': 'exports.v = "one"',
  'two/index.js': 'module.exports = new Map([["v", 2]])',
  'two/sub.js': 'exports.v = "two"',
};

describe('toplevel', () => {
  const shared = sharedProcess();

  it('resolves a name and its subpaths to live handles, which follow a new target', async () => {
    await shared.run(files, ({ relmod, write, expect }) => {
      relmod.toplevel('impl', './one');
      const [impl, sub] = [require('impl'), require('impl/sub')];
      write('one/sub.js', 'exports.v = "edited"');
      expect([impl.get('v'), impl.sub.v, sub.v]).to.eql([1, 'edited', 'edited']);

      relmod.toplevel('impl', relmod.at('two'));
      expect([impl.get('v'), impl.sub.v, sub.v, require('impl') === impl]).to.eql([2, 'two', 'two', true]);
      expect(relmod.unwrap(sub)).to.equal(require('./two/sub'));
      expect(require('node:util').inspect(sub)).to.equal("{ v: 'two' }");
      expect(relmod.at('one/sub').v).to.equal('edited');
    });
  });

  it('reloads a module that took values from the old target, but not one that holds the handle', async () => {
    const users = {
      'took.js': 'exports.v = require("impl/sub").v',
      'holds.js': 'const sub = require("impl/sub"); exports.v = () => sub.v',
    };
    await shared.run({ ...files, ...users }, ({ relmod, runsDuring, expect }) => {
      relmod.toplevel('impl', './one');
      const [took, holds] = [relmod.at('took'), relmod.at('holds')];
      relmod.toplevel('impl', './two');
      expect(runsDuring(() => expect([took.v, holds.v()]).to.eql(['two', 'two']))).to.eql(['took', 'two/sub']);
    });
  });

  it('reloads the modules that had required the name before it was registered', () => {
    const users = {
      'node_modules/impl/sub.js': 'exports.v = "installed"',
      'node_modules/impl-2/index.js': '',
      'took.js': 'exports.v = require("impl/sub").v',
      'tried.js': 'try { exports.v = require("optional").v } catch { exports.v = "none" }',
      'apart.js': 'require("impl-2"); exports.v = "apart"',
    };
    scenario({ ...files, ...users }, ({ relmod, runsDuring, expect }) => {
      const handles = ['took', 'tried', 'apart'].map((name) => relmod.at(name));
      const values = () => handles.map((handle) => handle.v);
      expect(values()).to.eql(['installed', 'none', 'apart']);
      relmod.toplevel('impl', './one');
      relmod.toplevel('optional', './one/sub');
      expect(runsDuring(() => expect(values()).to.eql(['one', 'one', 'apart']))).to.eql(['took', 'one/sub', 'tried']);
      relmod.toplevel('impl/sub', './two/sub');
      expect(values()).to.eql(['two', 'one', 'apart']);
    });
  });

  it('gives each queued run the target that the name had when the run was queued', async () => {
    await shared.run(files, async ({ relmod, expect }) => {
      const seen = [];
      const suite = { testImpl: () => void seen.push(require('impl/sub').v) };
      const runs = ['./one', './two', './one'].map((path) => {
        relmod.toplevel('impl', path);
        return relmod.runtest(suite);
      });
      relmod.toplevel('impl', './two');
      await Promise.all(runs);
      expect([...seen, require('impl/sub').v]).to.eql(['one', 'two', 'one', 'two']);

      await relmod.runtest({ testMoves: () => relmod.toplevel('impl', './one') });
      expect(require('impl/sub').v).to.equal('one');
    });
  });

  it("passes a run's target to its nested runs only", async () => {
    await shared.run(files, async ({ relmod, expect }) => {
      const seen = [];
      const suite = (label) => ({ testImpl: () => void seen.push(`${label} ${require('impl/sub').v}`) });
      relmod.toplevel('impl', './one');
      await new Promise((started) => {
        relmod.runtest({ testOuter: () => (started(), relmod.runtest(suite('nested'))) });
        relmod.toplevel('impl', './two');
      });
      await relmod.runtest(suite('later'));
      expect(seen).to.eql(['nested one', 'later two']);
    });
  });

  it('takes a file, a plain folder, and a package by its main or its exports', async () => {
    const kinds = {
      'f.js': 'module.exports = class { v = "class" }',
      'plain/a.js': 'exports.v = "a"',
      'pkg/package.json': '{ "main": "lib/start.js" }',
      'pkg/lib/start.js': 'exports.v = "main"',
      'modern/package.json': '{ "exports": { ".": "./m.js", "./x": "./m.js" } }',
      'modern/m.js': 'exports.v = "exports"',
      'node_modules/pkg/index.js': 'exports.v = "installed"',
      'node_modules/pkg-2/index.js': 'exports.v = "untouched"',
    };
    await shared.run(kinds, ({ relmod, expect }) => {
      for (const [name, path] of [
        ['f', './f'],
        ['@my/plain', './plain'],
        ['pkg', './pkg'],
        ['modern', './modern'],
      ])
        relmod.toplevel(name, path);
      expect([new (require('f'))().v, require('@my/plain').a.v, Object.keys(require('@my/plain'))]).to.eql([
        'class',
        'a',
        ['a'],
      ]);
      expect(['pkg', 'pkg/lib/start', 'modern', 'modern/x', 'pkg-2'].map((name) => require(name).v)).to.eql([
        'main',
        'main',
        'exports',
        'exports',
        'untouched',
      ]);
    });
  });

  it('refuses a built-in, a path and a missing target, and keeps the old target', async () => {
    await shared.run(files, ({ relmod, thrownBy, expect }) => {
      relmod.toplevel('impl', './one/sub');
      const code = (name, target = './two') => thrownBy(() => relmod.toplevel(name, target)).code;
      expect(['fs', 'node:fs', 'fs/promises', 'node:later'].map((name) => code(name))).to.eql(
        Array(4).fill('RELMOD_BAD_NAME'),
      );
      expect(['', './x', 'x/', 3].map((name) => code(name))).to.eql(Array(4).fill('RELMOD_BAD_ARGUMENT'));
      expect([code('impl', './three'), thrownBy(() => require('impl/x')).code]).to.eql([
        'MODULE_NOT_FOUND',
        'MODULE_NOT_FOUND',
      ]);
      expect(require('impl').v).to.equal('one');
    });
  });
});
