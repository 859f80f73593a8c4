import { nodeAtLeast, scenario } from '../support/project';
import { sharedProcess } from '../support/shared-process';

describe('execfile', () => {
  const shared = sharedProcess();

  const everyKind = `
    const a = given + 1, { b, c: [d, ...e] = [4, 5], ...rest } = { b: 2, z: 0 }
    let f, g = hoisted()
    var kept, runs = (runs ?? 0) + 1
    for (var i = 0; i < 2; i++) { let inner = i; var last = inner }
    for (var key in { k: 1 });
    if (a) var yes = 1; else var no = 2
    class Shape { static self() { return Shape } }
    [1].forEach(function () { var local = 1 })
    function hoisted() { return 'up' }
    hoisted = () => 'replaced'
    const bump = () => ++runs // no newline`;

  for (const [mode, prefix] of [
    ['sloppy', ''],
    ['strict', '#!/usr/bin/env node\n"use strict"'],
  ]) {
    it(`defines every kind of declaration of ${mode} code on the scope, each time`, async () => {
      await shared.run({ 'cell.js': prefix + everyKind }, ({ relmod, file, expect }) => {
        const scope = { given: 1, kept: 'old', f: 'old' };
        expect(relmod.execfile('./cell', scope)).to.equal(scope);
        const { Shape, hoisted, bump, ...values } = relmod.execfile('./cell', scope);
        expect(values).to.eql({
          given: 1,
          a: 2,
          b: 2,
          d: 4,
          e: [5],
          rest: { z: 0 },
          f: undefined,
          g: 'up',
          kept: 'old',
          runs: 2,
          i: 2,
          last: 1,
          key: 'k',
          yes: 1,
        });
        expect([Shape.self() === Shape, hoisted(), bump.name, bump(), scope.runs]).to.eql([
          true,
          'replaced',
          'bump',
          3,
          3,
        ]);
        expect(['a', 'runs', 'hoisted', 'inner', 'local'].filter((name) => name in globalThis)).to.eql([]);
        expect(require.cache).not.to.have.property(file('cell.js'));
      });
    });
  }

  it('defaults to the global scope, and rereads the file, however it was saved', () => {
    scenario(
      { 'cell.js': 'const v = 1; const crypto = 2; const copy = structuredClone([v])' },
      ({ relmod, write, expect }) => {
        expect(relmod.execfile('./cell.js') === globalThis).to.equal(true);
        expect([globalThis.v, globalThis.crypto, globalThis.copy]).to.eql([1, 2, [1]]);
        write('cell.js', Buffer.from('\uFEFFconst v = "é"\r\nconst w = v\r\n', 'utf16le'));
        expect(relmod.execfile('./cell.js').w).to.equal('é');
      },
    );
  });

  it('has a require of its own, which gives current plain exports', async () => {
    const files = {
      'sub/cell.js':
        'const dep = require("./dep"), where = [__filename, __dirname, require.main === module]; total += dep.v',
      'sub/dep.js': 'exports.v = 1',
    };
    await shared.run(files, ({ relmod, write, file, expect }) => {
      const scope = relmod.execfile('./sub/cell', { total: 0, require: 'mine' });
      write('sub/dep.js', 'exports.v = 10');
      relmod.execfile('./sub/cell', scope);
      expect([scope.total, scope.where, scope.dep === require('./sub/dep')]).to.eql([
        11,
        [file('sub/cell.js'), file('sub'), false],
        true,
      ]);
    });
  });

  it('throws the real error with its line, and keeps what ran before it', async () => {
    await shared.run({}, ({ relmod, write, thrownBy, expect }) => {
      const scope = {};
      const failure = (text) => (write('cell.js', text), thrownBy(() => relmod.execfile('./cell', scope)));
      expect(failure('const a = 1\n\nconst b = ;').stack).to.include('cell.js:3').and.include('SyntaxError');
      expect(failure('}); (function () {')).to.be.instanceOf(SyntaxError);
      expect(scope).to.eql({});
      expect(failure('const __proto__ = { p: 1 }\nconst b = nope').stack).to.include('cell.js:2:');
      expect([Object.keys(scope), scope.p]).to.eql([['__proto__'], undefined]);
      expect(failure('"use strict"; undeclared = 1')).to.be.instanceOf(ReferenceError);
      expect(thrownBy(() => relmod.execfile('./none')).code).to.equal('MODULE_NOT_FOUND');
      expect(thrownBy(() => relmod.execfile('./cell', 5)).code).to.equal('RELMOD_BAD_ARGUMENT');
    });
  });

  it('returns a promise if the file has top-level await, and only then', async () => {
    await shared.run({}, async ({ relmod, write, expect }) => {
      const run = (text, scope = {}) => (write('cell.js', text), relmod.execfile('./cell', scope));
      for (const text of [
        '#!/usr/bin/env node\n"use strict"; const n = await given',
        'let n; for await (n of [given]);',
        'const n = await (async () => given)()',
        'const [n] = Object.keys({ [await given]() {} }).map(Number)',
        'function f() {}\nf = await given; var n = f; return',
      ]) {
        const scope = { given: Promise.resolve(1) };
        const result = run(text, scope);
        expect(result, text).to.be.instanceOf(Promise);
        expect([(await result) === scope, scope.n, scope.f ?? 1]).to.eql([true, 1, 1]);
      }
      for (const text of [
        'const n = 1 // await',
        'const n = 1, f = async () => await n; class A { async m() { for await (const x of []); } }',
      ]) {
        expect(run(text).n, text).to.equal(1);
      }
    });
  });

  it('reports errors in a file with top-level await at their own line', async () => {
    await shared.run(
      { 'a.js': 'const a = await 1\nconst b = nope', 'b.js': 'await 1\nconst b = ;' },
      async ({ relmod, thrownBy, expect }) => {
        const scope = {};
        expect((await relmod.execfile('./a', scope).catch((error) => error)).stack).to.include('a.js:2:');
        expect(scope).to.eql({ a: 1 });
        expect(thrownBy(() => relmod.execfile('./b', scope)).stack)
          .to.include('b.js:2')
          .and.include("Unexpected token ';'");
      },
    );
  });

  it('runs TypeScript where Node can strip it', () => {
    scenario(
      { 'cell.ts': 'const n: number = 1' },
      ({ relmod, data, thrownBy, expect }) => {
        if (data) expect(relmod.execfile('./cell', {})).to.eql({ n: 1 });
        else expect(thrownBy(() => relmod.execfile('./cell', {})).message).to.include('22.13');
      },
      { data: nodeAtLeast(22, 13), flags: ['--no-warnings'] },
    );
  });
});
