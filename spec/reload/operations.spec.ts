import { expect } from 'chai';
import { scenario } from '../support/project';
import { shared } from '../support/shared-process';

const files = {
  'top.js': 'require("./mid"); require("fs"); require("pkg")',
  'mid.js': 'require("./base")',
  'base.js': '',
  'other.js': 'require("./base")',
  'node_modules/pkg/index.js': '',
};

describe('reload', () => {
  it('runs one module now, evicts its dependents and returns its handle', async () => {
    await shared(files, ({ relmod, runsDuring, expect }) => {
      const top = relmod.at('top');
      expect(runsDuring(() => expect(relmod.reload('./mid')).to.equal(relmod.at('mid')))).to.eql(['mid']);
      expect(runsDuring(() => top.v)).to.eql(['top']);
      expect(runsDuring(() => relmod.reload(top, { deep: true }))).to.eql(['top', 'mid', 'base']);
      expect(runsDuring(() => relmod.reload(require.cache[require.resolve('./base')]))).to.eql(['base']);
    });
  });

  it('refuses a module that was never loaded, a package, the main script and a pinned module', async () => {
    await shared({ ...files, 'pinned.js': 'module.relmod.pin()' }, ({ relmod, thrownBy, expect }) => {
      relmod.at('top');
      const codes = ['./other', './node_modules/pkg', module, relmod.at('pinned')].map(
        (target) => thrownBy(() => relmod.reload(target)).code,
      );
      expect(codes).to.eql([
        'RELMOD_NOT_LOADED',
        'RELMOD_CANNOT_RELOAD',
        'RELMOD_CANNOT_RELOAD',
        'RELMOD_CANNOT_RELOAD',
      ]);
    });
  });
});

describe('refresh', () => {
  it('evicts every stale module, and runs nothing', () => {
    scenario(files, ({ relmod, write, short, runsDuring, expect }) => {
      require('./top');
      require('./other');
      write('mid.js', 'exports.v = 2');
      let result;
      expect(runsDuring(() => (result = relmod.refresh()))).to.eql([]);
      expect([result.changed.map(short), result.evicted.map(short)]).to.eql([['mid.js'], ['mid.js', 'top.js']]);
      expect(relmod.refresh()).to.eql({ changed: [], evicted: [] });
      expect(require('./mid').v).to.equal(2);
    });
  });
});

describe('deps and revdeps', () => {
  it('list direct or transitive tracked files in sorted order, for one module or for all', async () => {
    await shared(files, ({ relmod, file, write, short, expect }) => {
      const top = relmod.at('top');
      relmod.at('other');
      expect(relmod.deps(top).map(short)).to.eql(['mid.js']);
      expect(relmod.deps('./top', { deep: true }).map(short)).to.eql(['base.js', 'mid.js']);
      expect(relmod.revdeps('./base').map(short)).to.eql(['mid.js', 'other.js']);
      expect(relmod.revdeps('./base', { deep: true }).map(short)).to.eql(['mid.js', 'other.js', 'top.js']);
      expect(relmod.deps()).to.deep.include({ [file('mid.js')]: [file('base.js')], [file('base.js')]: [] });
      expect(relmod.revdeps(undefined, { deep: true })[file('mid.js')]).to.eql([file('top.js')]);
      write('top.js', 'require("./other")');
      expect(relmod.deps(top).map(short)).to.eql(['other.js']);
    });
  });
});

describe('events', () => {
  it("'reload' lists the files that changed and ran, until the listener unsubscribes", async () => {
    await shared(files, ({ relmod, file, write, thrownBy, expect }) => {
      const seen = [];
      const off = relmod.on('reload', (event) => seen.push(event));
      const top = relmod.at('top');
      write('base.js', 'broken(');
      thrownBy(() => top.v);
      write('base.js', '// fixed');
      top.v;
      off();
      write('base.js', '// again');
      top.v;
      expect(seen).to.eql([
        {
          file: file('top.js'),
          changed: [file('base.js')],
          loaded: ['top.js', 'mid.js', 'base.js'].map(file),
          ms: seen[0].ms,
        },
      ]);
      expect(seen[0].ms).to.be.above(0);
    });
  });

  it("'reload' names the changed file even if another handle reloaded it first", async () => {
    await shared(files, ({ relmod, file, write, events, expect }) => {
      const [top, other] = [relmod.at('top'), relmod.at('other')];
      const seen = events('reload');
      write('base.js', '// edited');
      [other.v, top.v];
      expect(seen.map(({ changed }) => changed)).to.eql([[file('base.js')], [file('base.js')]]);
    });
  });

  it("'restart' is emitted once for a changed pinned module, and once for each changed dependency", async () => {
    await shared(
      { 'a.js': 'require("./pool")', 'pool.js': 'module.relmod.pin(); require("./config")', 'config.js': '' },
      ({ relmod, file, write, events, runsDuring, expect }) => {
        const a = relmod.at('a');
        const seen = events('restart');
        write('config.js', '// edited');
        expect(runsDuring(() => [a.v, a.v])).to.eql([]);
        write('pool.js', '// edited');
        expect(runsDuring(() => [a.v, a.v])).to.eql([]);
        expect(seen).to.eql([
          {
            file: file('config.js'),
            reason:
              'pool.js is pinned, but its dependency config.js changed. It keeps the old version until you restart. Other modules get the new one.',
          },
          { file: file('pool.js'), reason: 'pool.js is pinned, but it changed. Restart to apply the change.' },
        ]);
      },
    );
  });

  it("'restart' is emitted for the main script, a package's \"type\", and a file that a package required", () => {
    const more = {
      'package.json': '{}',
      'a.js': 'require("config")',
      'settings.js': '',
      'node_modules/config/index.js': 'module.exports = require(process.cwd() + "/settings")',
    };
    scenario(more, ({ relmod, fs, write, short, events, expect }) => {
      const a = relmod.at('a');
      const seen = events('restart');
      write('settings.js', '// edited');
      a.v;
      write('package.json', '{"type":"module"}');
      a.v;
      fs.appendFileSync(__filename, '// edited');
      relmod.refresh();
      expect(seen.map(({ file }) => short(file))).to.eql(['settings.js', 'package.json', '.scenario.cjs']);
    });
  });

  it("'restart' is emitted for a file that a package required before the handle's module used it", async () => {
    const held = {
      'a.js': 'require("config")',
      'settings.js': '',
      'node_modules/config/index.js': 'require(process.cwd() + "/settings")',
    };
    await shared(held, ({ relmod, write, short, events, expect }) => {
      require('config');
      const [a, seen] = [relmod.at('a'), events('restart')];
      write('settings.js', '// edited');
      a.v;
      expect(seen.map(({ file }) => short(file))).to.eql(['settings.js']);
    });
  });

  it('with no listener, a restart is one line on stderr, and so is a reload when `log` is on', () => {
    const { stderr } = scenario(
      { ...files, 'pinned.js': 'module.relmod.pin()' },
      ({ relmod, write }) => {
        const [top, pinned] = [relmod.at('top'), relmod.at('pinned')];
        write('pinned.js', '');
        write('base.js', '// edited');
        [pinned.v, pinned.v, top.v, top.v];
      },
      { noisy: true, env: { RELMOD_LOG: '1' } },
    );
    expect(stderr).to.match(/^relmod: pinned\.js is pinned.*\nrelmod: base\.js changed; 3 modules ran in [\d.]+ ms\n$/);
  });

  it('a listener that throws does not break the reload', async () => {
    const { stderr } = await shared(
      files,
      ({ relmod, write, expect }) => {
        const base = relmod.at('base');
        const off = relmod.on('reload', () => null.x);
        write('base.js', 'exports.v = 2');
        expect(base.v).to.equal(2);
        off();
      },
      { noisy: true },
    );
    expect(stderr).to.include("a 'reload' listener threw");
  });
});
