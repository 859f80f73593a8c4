import { expect } from 'chai';
import { project } from '../support/project';
import { shared } from '../support/shared-process';

/** Source of a module that runs `rest`, then records its run and its unload in `globalThis.log`. */
const logged = (name, rest = '') =>
  `${rest}; (globalThis.log ??= []).push("run ${name}"); module.relmod.onUnload(() => log.push("unload ${name}"));`;

describe('module.relmod', () => {
  it('is undefined when relmod is not loaded, and inside packages', () => {
    const app = project({
      'a.js': 'console.log(typeof module.relmod, typeof require("dep"))',
      'node_modules/dep.js': 'module.exports = module.relmod',
    });
    expect(app.node(['a.js']).stdout).to.equal('undefined undefined\n');
    expect(app.node(['-r', 'relmod', 'a.js']).stdout).to.equal('object undefined\n');
  });

  it('runs the onUnload hooks of reloaded modules only: once, dependents first, before the new code', async () => {
    const files = {
      'top.js': logged('top', 'require("./base"); require("./other")'),
      'base.js': logged('base'),
      'other.js': logged('other'),
    };
    await shared(files, ({ relmod, fs, expect }) => {
      const top = relmod.at('top');
      globalThis.log = [];
      fs.appendFileSync('base.js', '//');
      top.x;
      top.x;
      expect(globalThis.log).to.eql(['unload top', 'unload base', 'run base', 'run top']);
    });
  });

  it('unloads a module that is no longer required, and one that threw while loading', async () => {
    await shared(
      { 'top.js': 'require("./base")', 'base.js': logged('base'), 'bad.js': `${logged('bad')} throw 1;` },
      ({ relmod, write, thrownBy, expect }) => {
        const top = relmod.at('top');
        write('top.js', '');
        top.x;
        thrownBy(() => relmod.at('bad'));
        expect(globalThis.log).to.eql(['run base', 'unload base', 'run bad', 'unload bad']);
      },
    );
  });

  it('unloads a module whose file is deleted', async () => {
    await shared({ 'a.js': logged('a') }, ({ relmod, fs, expect }) => {
      relmod.at('a');
      fs.rmSync('a.js');
      relmod.refresh();
      expect(globalThis.log).to.eql(['run a', 'unload a']);
    });
  });

  it('reports a hook that throws or rejects, and runs the rest', async () => {
    const hooks =
      '[() => { throw "thrown"; }, async () => { throw "rejected"; }, () => (globalThis.ran = true)].forEach(module.relmod.onUnload);';
    await shared({ 'a.js': hooks }, async ({ relmod, events, expect }) => {
      const errors = events('error');
      relmod.reload(relmod.at('a'));
      await new Promise(setImmediate);
      expect([errors, globalThis.ran]).to.eql([['thrown', 'rejected'], true]);
    });
  });

  it('passes `kept` to the next instance, even across a broken edit', async () => {
    const source = 'const { kept } = module.relmod; exports.runs = kept.runs = (kept.runs ?? 0) + 1;';
    await shared(
      { 'a.js': source },
      ({ relmod, write, thrownBy, data, expect }) => {
        const a = relmod.at('a');
        write('a.js', '(');
        thrownBy(() => a.runs);
        write('a.js', data);
        expect(a.runs).to.equal(2);
      },
      { data: source },
    );
  });

  it('never evicts a pinned module, and asks once for a restart', async () => {
    await shared(
      { 'db.js': 'module.relmod.pin(); exports.v = require("./config")', 'config.js': 'module.exports = 1' },
      ({ relmod, write, events, file, expect }) => {
        const restarts = events('restart');
        const db = relmod.at('db');
        write('config.js', 'module.exports = 2');
        expect([db.v, db.v]).to.eql([1, 1]);
        expect(restarts.map((event) => event.file)).to.eql([file('config.js')]);
      },
    );
  });

  it('reloads when a file, folder listing or missing path given to dependsOn changes', async () => {
    const files = {
      'sub/a.js': 'for (const path of ["x.txt", "dir", "later"]) module.relmod.dependsOn(path);',
      'sub/x.txt': '',
      'sub/dir/one': '',
    };
    await shared(files, ({ relmod, write, runsDuring, expect }) => {
      const a = relmod.at('sub/a');
      const runsAfter = (name) => (write(name, 'new'), runsDuring(() => a.x).length);
      expect(['sub/x.txt', 'sub/dir/two', 'sub/later', 'sub/dir/one', 'sub/other'].map(runsAfter)).to.eql([
        1, 1, 1, 0, 0,
      ]);
    });
  });

  it('rejects a hook that is not a function, and a missing path argument', async () => {
    await shared({ 'a.js': 'exports.own = module.relmod' }, ({ relmod, thrownBy, expect }) => {
      const { own } = relmod.at('a');
      expect([thrownBy(() => own.onUnload(1)).code, thrownBy(() => own.dependsOn()).code]).to.eql([
        'RELMOD_BAD_ARGUMENT',
        'RELMOD_BAD_ARGUMENT',
      ]);
    });
  });
});
