import { expect } from 'chai';
import { ranIn, specOf, started, stopWatching } from '../../support/watching';

describe('a second run of relmod test --watch', () => {
  afterEach(stopWatching);

  it('has the root hooks that mocha-sinon adds as it loads', async () => {
    const spec = (n) =>
      `require('mocha-sinon'); it('a', function () { console.log('ran a ${n}', typeof this.sinon.stub) })`;
    const { ranAfter } = await started({ 'test/a.js': spec(1) }, { links: ['mocha-sinon'] });
    expect(await ranAfter('test/a.js', spec(2))).to.eql(['a 2 function']);
  });

  it('has the Date that timezone-mock installs', async () => {
    const spec = (n) =>
      specOf('a', `${n}, new Date(1e12).getTimezoneOffset()`, "require('timezone-mock').register('Brazil/East')");
    const { ranAfter } = await started({ 'test/a.js': spec(1) }, { links: ['timezone-mock'] });
    expect(await ranAfter('test/a.js', spec(2))).to.eql(['a 2 180']);
  });

  it('has the new value of a const enum, and new line numbers, under ts-node', async () => {
    const enumOf = (n) =>
      `${'\n'.repeat(n)}export const enum E { A = ${n} }\nexport const where = () => new Error().stack!.match(/e\\.ts:\\d+/)![0]`;
    const { ranAfter } = await started(
      {
        'tsconfig.json':
          '{ "compilerOptions": { "module": "commonjs", "lib": ["es5"], "types": [], "skipLibCheck": true } }',
        'lib/e.ts': enumOf(1),
        'test/a.ts': `import { E, where } from '../lib/e'; declare const it: any, console: any; it('a', () => console.log('ran a', E.A, where()))`,
      },
      { args: ['--require', 'ts-node/register', '--extension', 'ts'], links: ['ts-node', 'typescript'] },
    );
    expect(await ranAfter('lib/e.ts', enumOf(2))).to.eql(['a 2 e.ts:4']);
  });

  it('passes in the end if only the state of a package made it fail', async () => {
    const spec = (n) => specOf('a', `${n}, require('names').add('a')`);
    const { save } = await started({
      'node_modules/names/index.js':
        "const all = new Set(); exports.add = (name) => { if (all.has(name)) throw new Error('twice'); return all.add(name).size }",
      'test/a.js': spec(1),
    });
    const output = await save('test/a.js', spec(2));
    expect(output).to.include('test/a.js passed in a new process').and.not.to.include('spec failing');
    expect(ranIn(output)).to.eql(['a 2 1']);
  });

  const plugin = "require('plugins').names.push('spy');";
  const needsPlugin = {
    'node_modules/plugins/index.js': 'exports.names = []',
    'test/a.js': specOf('a', "require('assert').ok(require('plugins').names.length)", plugin),
  };

  it('fails in the end if only the state of a package made it pass', async () => {
    const { app, watch } = await started(needsPlugin);
    app.edit('test/a.js', plugin, '');
    expect(await watch.next()).to.include('1 passing');
    expect(await watch.next())
      .to.include('test/a.js failed in the background')
      .and.to.include('1 spec failing: test/a.js');
  });

  it('is not trusted by --affected until a new process has confirmed it', async () => {
    const { app, watch } = await started(needsPlugin);
    watch.press('p a.js'); // Nothing runs in the background while there is a filter.
    await watch.next();
    app.edit('test/a.js', plugin, '');
    expect(await watch.next()).to.include('1 passing');
    await watch.quit();
    const { status, stderr } = app.test('--affected', '--why');
    expect(status).to.equal(1);
    expect(stderr).to.include('test/a.js: watch mode had not yet confirmed it in a new process');
  });

  it('gets a new process only if it has a spec for which a package has kept old code', async () => {
    const { save, ranAfter } = await started({
      'node_modules/keeper/index.js':
        'let first, runs = 0; exports.call = (f) => (first ??= f)(); exports.next = () => ++runs',
      'lib/f.js': 'module.exports = () => 1',
      'test/a.js': specOf('a', "require('keeper').call(require('../lib/f'))"),
      'test/b.js': specOf('b'),
    });
    expect(await save('lib/f.js', 'module.exports = () => 2')).to.include('a package kept the old code of lib/f.js');
    for (const n of [1, 2])
      expect(await ranAfter('test/b.js', specOf(`b${n}`, "require('keeper').next()"))).to.eql([`b${n} ${n}`]);
    expect(await ranAfter('lib/f.js', 'module.exports = () => 3')).to.eql(['a 3']);
  });

  it('does not use a template, or a function, that a package has kept', async () => {
    const { ranAfter } = await started({
      'node_modules/keeper/index.js': `let text, first; exports.render = () => (text ??= require('fs').readFileSync('view.txt', 'utf8'));
        exports.call = (f) => (first ??= f)()`,
      'view.txt': 'old',
      'lib/f.js': 'module.exports = () => 1',
      'test/a.js': specOf('a', "render(), call(require('../lib/f'))", "const { render, call } = require('keeper')"),
    });
    expect(await ranAfter('view.txt', 'new')).to.eql(['a new 1']);
    expect((await ranAfter('lib/f.js', 'module.exports = () => 2')).at(-1)).to.equal('a new 2');
  });
});
