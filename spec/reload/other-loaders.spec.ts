import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { project, root, scenario } from '../support/project';
import { shared } from '../support/shared-process';

describe('modules that loaded before relmod', () => {
  const files = {
    'a.js': 'exports.v = require("./s").v',
    'b.js': 'exports.v = require("./" + "s").v',
    's.js': 'exports.v = 1',
  };

  it('keep their state, and reload when a shared dependency changes', () => {
    scenario(files, (tools) => {
      const { write, runsDuring, expect } = tools;
      require('./a');
      require('./b');
      const { relmod } = tools;
      expect(runsDuring(() => [relmod.at('a'), relmod.at('b')])).to.eql([]);
      write('s.js', 'exports.v = 2');
      expect([relmod.at('a').v, relmod.at('b').v]).to.eql([2, 2]);
    });
  });

  it('reload if they were edited before relmod loaded', () => {
    scenario(files, (tools) => {
      require('./a');
      tools.write('s.js', 'exports.v = 2');
      tools.expect(tools.relmod.at('a').v).to.equal(2);
    });
  });

  it('reload when an optional file appears, or a new file shadows a folder', () => {
    scenario(
      {
        'a.js': 'try { exports.v = require("./local").v } catch {}',
        'b.js': 'exports.v = require("./x").v',
        'x/index.js': 'exports.v = 1',
      },
      (tools) => {
        const { write, expect } = tools;
        require('./a');
        require('./b');
        const [a, b] = [tools.relmod.at('a'), tools.relmod.at('b')];
        write('local.js', 'exports.v = 2');
        write('x.js', 'exports.v = 2');
        expect([a.v, b.v]).to.eql([2, 2]);
      },
    );
  });

  it('depend on files that a package loaded for them, and on files that they read through a handle', () => {
    const more = {
      'loaded.js': 'exports.v = require("loader")(__dirname + "/s").v',
      'reads.js': 'exports.v = require("relmod").use("./s").v',
      'node_modules/loader/index.js': 'module.exports = (f) => require(f)',
    };
    scenario({ ...files, ...more }, (tools) => {
      require('./loaded');
      require('./reads');
      const [loaded, reads] = [tools.relmod.at('loaded'), tools.relmod.at('reads')];
      tools.write('s.js', 'exports.v = 2');
      tools.expect([loaded.v, reads.v]).to.eql([2, 2]);
    });
  });
});

describe('when other code changes require.cache, relmod', () => {
  const files = { 'a.js': 'exports.b = require("./b")', 'b.js': 'exports.v = 1' };

  it('shares the instance that the user required again', async () => {
    await shared(files, ({ relmod, file, write, expect }) => {
      const a = relmod.at('a');
      delete require.cache[file('b.js')];
      write('b.js', 'exports.v = 2');
      const b = require('./b');
      expect(a.b).to.equal(b).and.eql({ v: 2 });
    });
  });

  it('treats a deleted or replaced entry as a change', () => {
    scenario(files, ({ relmod, file, runsDuring, expect }) => {
      const a = relmod.at('a');
      a.b;
      delete require.cache[file('b.js')];
      expect(runsDuring(() => a.b)).to.eql(['a', 'b']);
      require.cache[file('b.js')] = { exports: 'stub' };
      expect(a.b).to.equal('stub');
      expect(runsDuring(() => a.b)).to.eql([]);
    });
  });

  it('keeps working after the whole cache is emptied', () => {
    scenario(files, ({ relmod, write, expect }) => {
      const a = relmod.at('a');
      for (const key of Object.keys(require.cache)) delete require.cache[key];
      expect(require('relmod').at('a')).to.equal(a);
      write('b.js', 'exports.v = 2');
      expect(a.b.v).to.equal(2);
    });
  });

  it('does not loop on modules that uncache themselves or their children', () => {
    const own = {
      'self.js': 'delete require.cache[__filename]; exports.v = 1',
      'a.js': 'exports.v = require("./b").v; delete require.cache[require.resolve("./b")]',
    };
    scenario({ ...files, ...own }, ({ relmod, write, runsDuring, expect }) => {
      const [self, a] = [relmod.at('self'), relmod.at('a')];
      expect(runsDuring(() => expect([self.v, a.v]).to.eql([1, 1]))).to.eql([]);
      write('self.js', 'exports.v = 2');
      write('b.js', 'exports.v = 2');
      expect([self.v, a.v]).to.eql([2, 2]);
    });
  });

  it('keeps the state of modules that load fresh copies of their dependencies', async () => {
    const fetch = 'delete require.cache[require.resolve("./b")]; require("./b");';
    const own = {
      'one.js': fetch,
      'two.js': fetch,
      'top.js':
        'require("./one"); require("./two"); let n = 0; exports.next = () => (require("./c"), delete require.cache[require.resolve("./c")], ++n)',
      'c.js': '',
    };
    await shared({ ...files, ...own }, ({ relmod, expect }) => {
      const top = relmod.at('top');
      expect([top.next(), top.next(), top.next()]).to.eql([1, 2, 3]);
    });
  });

  it('passes every argument, and the specifier as typed, to a Module._load hook that was there first', () => {
    scenario({ 'a.js': 'exports.v = require("./mocked")', 'mocked.js': '' }, (tools) => {
      const Module = require('node:module');
      const load = Module._load;
      let seen;
      Module._load = function (...args) {
        if (args[0] === 'probe') return (seen = args);
        return args[0] === './mocked' ? 'mock' : load.apply(this, args);
      };
      const a = tools.relmod.at('a');
      Module._load('probe', module, false, 'fourth');
      tools.expect(seen).to.eql(['probe', module, false, 'fourth']);
      tools.expect(tools.runsDuring(() => tools.expect(a.v).to.equal('mock'))).to.eql([]);
    });
  });

  it('keeps one graph for two copies of relmod', () => {
    const app = project({ ...files, 'x.js': 'exports.v = require("copy").use("./a").b.v' });
    for (const name of ['lib/main.js', 'lib/bundle.js', 'package.json'])
      fs.cpSync(path.join(root, name), app.file(`node_modules/copy/${name}`));
    app.run(({ relmod, write, expect }) => {
      const x = relmod.at('x');
      write('b.js', 'exports.v = 2');
      expect(x.v).to.equal(2);
      expect(require('copy').at('a')).to.equal(relmod.at('a'));
    });
  });
});

describe('a program with no handles', () => {
  it('reloads a module that caught a failed createRequire of an #import, once the target exists', async () => {
    const files = {
      'package.json': '{ "imports": { "#db": "./db.js" } }',
      'a.js': 'try { exports.v = require("module").createRequire(__filename)("#db"); } catch { exports.v = "none"; }',
    };
    await shared(files, ({ relmod, write, expect }) => {
      const a = relmod.at('a');
      expect(a.v).to.equal('none');
      write('db.js', 'module.exports = "db"');
      expect(a.v).to.equal('db');
    });
  });

  it('writes nothing, so that a damaged or root-owned file cannot stop a later start', () => {
    const app = project({ 'a.js': 'exports.v = 1' });
    const countWrites = `const fs = require('fs'); let writes = 0;
      for (const name of ['mkdirSync', 'writeFileSync', 'renameSync']) fs[name] = () => writes++;
      [require('relmod').at('a').v, writes]`;
    expect(app.node(['-p', countWrites]).stdout).to.equal('[ 1, 0 ]\n');
  });

  it('gains no third-party package, global, listener or active resource by requiring relmod', () => {
    scenario({}, ({ path, expect }) => {
      const Module = require('node:module');
      const snapshot = () => ({
        globals: Reflect.ownKeys(globalThis),
        events: process.eventNames(),
        resources: process.getActiveResourcesInfo(),
        loader: [
          Module._resolveFilename,
          Module.prototype.require,
          Module.prototype._compile,
          { ...Module._extensions },
        ],
        errors: [Error.prepareStackTrace, Error.stackTraceLimit],
      });
      const [before, cached] = [snapshot(), Object.keys(require.cache)];
      require('relmod');
      expect(snapshot()).to.eql(before);
      const home = path.resolve(require.resolve('relmod'), '../..');
      const loaded = Object.keys(require.cache).filter((file) => !cached.includes(file));
      expect(loaded.map((file) => path.relative(home, file))).to.eql([
        path.join('lib', 'main.js'),
        path.join('lib', 'bundle.js'),
      ]);
      expect(process.moduleLoadList)
        .not.to.include('NativeModule crypto')
        .and.not.to.include('NativeModule worker_threads');
    });
  });

  it('keeps no old modules alive when it empties the cache repeatedly, cycles included', () => {
    scenario(
      { 'a.js': 'require("./b"); exports.data = new Array(12800).fill(0.5)', 'b.js': 'require("./a")' },
      ({ relmod, file, expect }) => {
        const heap = () => (gc(), process.memoryUsage().heapUsed);
        const before = relmod && heap();
        for (let i = 0; i < 120; i++) {
          require('./a');
          for (const name of ['a.js', 'b.js']) delete require.cache[file(name)];
          module.children.length = 0;
        }
        expect(heap() - before).to.be.below(5 * 2 ** 20);
      },
      { flags: ['--expose-gc'] },
    );
  });

  it('prints the same as without relmod, including errors and stale resolutions', () => {
    const app = project({
      'main.js': `const fs = require('fs');
        console.log(require('./x'), module.children.filter((m) => m.filename.startsWith(__dirname)).length, require.main === module);
        fs.writeFileSync('x.js', 'module.exports = "file"');
        console.log(require('./y'));
        fs.rmSync('x.js');
        try { require('./nope') } catch (e) { console.log(e.code, e.message, e.requireStack) }
        require('./throws');`,
      'x/index.js': 'module.exports = "folder"',
      'y.js': 'module.exports = [require("./x"), module.parent.filename]',
      'throws.js': '\nnull.x;',
    });
    const outcome = (flags) => {
      const { status, stdout, stderr } = app.node([...flags, 'main.js']);
      return { status, stdout, head: stderr.split('\n').slice(0, 6) };
    };
    expect(outcome(['-r', 'relmod'])).to.eql(outcome([]));
    expect(outcome(['-r', 'relmod/register']).head).to.eql(outcome([]).head);
  });
});
