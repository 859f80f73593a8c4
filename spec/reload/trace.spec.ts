import { expect } from 'chai';
import { nodeAtLeast, scenario, withSlashes } from '../support/project';

/** Runs a scenario under `NODE_DEBUG=relmod`, and returns the lines of stderr without their `RELMOD <pid>: ` prefix. */
function traceOf(files, body) {
  const { stderr } = scenario(files, body, { noisy: true, env: { NODE_DEBUG: 'relmod' } });
  return withSlashes(stderr)
    .replace(/^RELMOD \d+: /gm, '')
    .trimEnd()
    .split('\n');
}

describe('NODE_DEBUG=relmod', () => {
  const files = {
    'top.js': 'require("./lib/mid"); require("./other")',
    'lib/mid.js': 'require("../base")',
    'base.js': '',
    'other.js': '',
  };
  const firstLoad = ['run top.js', 'run lib/mid.js', 'run base.js', 'run other.js'];
  const editBase = ({ relmod, write }) => {
    const top = relmod.at('top');
    write('base.js', 'exports.v = 2');
    top.v;
    top.v;
  };

  it('prints the changed file, each eviction with its edge, and each module that runs again', () => {
    expect(traceOf(files, editBase)).to.eql([
      ...firstLoad,
      'evict base.js: base.js changed',
      "evict lib/mid.js: it depends on base.js through require('../base')",
      "evict top.js: it depends on lib/mid.js through require('./lib/mid')",
      'run again top.js',
      'run again lib/mid.js',
      'run again base.js',
    ]);
  });

  it('names a changed data file, a request, and a module that is no longer required', () => {
    const more = {
      'a.js': 'module.relmod.dependsOn("data.txt")',
      'data.txt': '',
      'b.js': 'require("./c")',
      'c.js': 'module.relmod.onUnload(() => {})',
    };
    const lines = traceOf(more, ({ relmod, write }) => {
      const a = relmod.at('a');
      write('data.txt', 'edited');
      a.v;
      relmod.reload(a);
      const b = relmod.at('b');
      write('b.js', '');
      b.v;
    });
    expect(lines).to.eql([
      ...['run a.js', 'evict a.js: data.txt changed', 'run again a.js'],
      ...['evict a.js: on request', 'run again a.js'],
      ...['run b.js', 'run c.js', 'evict b.js: b.js changed', 'run again b.js'],
      ...['evict c.js: nothing requires it any more', 'run an unload hook or cleanup of c.js'],
    ]);
  });

  it('traces ES modules', function () {
    if (!nodeAtLeast(22, 15)) this.skip();
    const lines = traceOf(
      { 'a.mjs': 'export * from "./b.mjs"', 'b.mjs': 'export const v = 1' },
      ({ relmod, write }) => {
        const a = relmod.at('a');
        write('b.mjs', 'export const v = 2');
        a.v;
      },
    );
    expect(lines).to.eql([
      // A handle loads a.mjs with `require`, so that file has an instance in each of Node's two loaders.
      'run a.mjs',
      'import a.mjs',
      'import b.mjs',
      'evict b.mjs: b.mjs changed',
      "evict a.mjs: it depends on b.mjs through import './b.mjs'",
      'evict a.mjs: both require and import loaded it, and the other one is stale',
      'run again a.mjs',
      'import again a.mjs',
      'import again b.mjs',
    ]);
  });

  it('prints nothing when NODE_DEBUG does not name relmod', () => {
    expect(scenario(files, editBase, { env: { NODE_DEBUG: 'other' } })).to.include({ stdout: '', stderr: '' });
  });
});
