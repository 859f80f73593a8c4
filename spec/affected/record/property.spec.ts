import { expect } from 'chai';
import fc from 'fast-check';
import fs from 'node:fs';
import { suite } from '../../support/watching';

const FUNCTIONS = 12;
const MODULES = 3;
const SPECS = 6;

/** The ways to define `f`, whose own code is `body`. Each gives the same value. */
const STYLES = {
  arrow: (f, body) => `exports.${f} = () => ${body};`,
  declared: (f, body) => `function ${f}() { return ${body}; }\nexports.${f} = ${f};`,
  curried: (f, body) => `const make_${f} = (a) => (b) => ${body};\nexports.${f} = make_${f}(0);`,
  method: (f, body) => `class C${f} { get value() { return ${body}; } }\nexports.${f} = () => new C${f}().value;`,
  field: (f, body) => `class C${f} { run = () => ${body} }\nexports.${f} = () => new C${f}().run();`,
  generator: (f, body) => `function* g${f}() { yield ${body}; }\nexports.${f} = () => g${f}().next().value;`,
  cached: (f, body) =>
    `let kept_${f};\nfunction c${f}() { return ${body}; }\nexports.${f} = () => (kept_${f} ??= c${f}());`,
  singleton: (f, body) =>
    `class C${f} { constructor() { this.value = ${body}; } static get() { if (!this.one) this.one = new this(); return this.one; } }\nexports.${f} = () => C${f}.get().value;`,
  wrapped: (f, body) =>
    `exports.${f} = ((run, all = new Map()) => () => all.get(0) ?? all.set(0, run()).get(0))(() => ${body});`,
  atLoad: (f, body) => `const value_${f} = (() => ${body})();\nexports.${f} = () => value_${f};`,
  fixture: (f, body) => `exports.${f} = () => ${body} + Number(require('fs').readFileSync('${f}.txt', 'utf8'));`,
};
const target = fc.nat(FUNCTIONS - 1);
const sample = fc.record({
  functions: fc.array(
    fc.record({ style: fc.constantFrom(...Object.keys(STYLES)), calls: fc.uniqueArray(target, { maxLength: 2 }) }),
    { minLength: FUNCTIONS, maxLength: FUNCTIONS },
  ),
  // A spec may call a function without checking its value, so that the spec which fills a cache can stay green.
  specs: fc.array(fc.record({ target, checks: fc.constantFrom(true, true, false) }), {
    minLength: SPECS,
    maxLength: SPECS,
  }),
  mutations: fc.uniqueArray(target, { minLength: 4, maxLength: 4 }),
});

describe('--affected, for random projects and mutations', () => {
  const seed = Number(process.env.SEED ?? 20_252);
  const samples = fc.sample(sample, { seed, numRuns: Number(process.env.RUNS ?? 3) });
  const totals = { red: 0, skipped: 0 };

  for (const [number, { functions, specs, mutations }] of samples.entries()) {
    it(`fails whenever mocha does, in project ${number}`, () => {
      // Calls go only to later functions, so there are no cycles.
      const callees = (n) => (functions[n].style === 'atLoad' ? [] : functions[n].calls.filter((other) => other > n));
      const valueOf = (n) => callees(n).reduce((sum, other) => sum + valueOf(other), 100 + n);
      const tree = { 'lib/index.js': '' };
      for (let m = 0; m < MODULES; m++) {
        tree['lib/index.js'] += `Object.assign(exports, require('./m${m}'));\n`;
        tree[`lib/m${m}.js`] = "const lib = require('./index');\n";
      }
      for (const [n, { style }] of functions.entries()) {
        const body = [100 + n, ...callees(n).map((other) => `lib.f${other}()`)].join(' + ');
        tree[`lib/m${n % MODULES}.js`] += `${STYLES[style](`f${n}`, body)}\n`;
        tree[`f${n}.txt`] = '0';
      }
      for (const [n, { target, checks }] of specs.entries()) {
        const call = `require('../lib').f${target}()`;
        tree[`test/s${n}.js`] =
          `it('s${n}', () => { ${checks ? `require('assert').equal(${call}, ${valueOf(target)})` : call} })`;
      }
      const app = suite(tree);
      expect(app.test('--affected').status).to.equal(0);
      fs.cpSync(app.file('node_modules/.cache'), app.file('node_modules/.passing'), { recursive: true });

      for (const n of mutations) {
        const isFixture = functions[n].style === 'fixture';
        const file = isFixture ? `f${n}.txt` : `lib/m${n % MODULES}.js`;
        app.edit(file, isFixture ? '0' : String(100 + n), '999');
        const { status, stderr } = app.test('--affected');
        if (status === 0) expect(app.node(['node_modules/mocha/bin/mocha.js']).status, `f${n}: ${stderr}`).to.equal(0);
        else totals.red++;
        totals.skipped += SPECS - Number(/(\d+) of/.exec(stderr)?.[1]);
        // Go back to the passing project and its record, or one failure would hide the next.
        app.write(file, tree[file]);
        fs.cpSync(app.file('node_modules/.passing'), app.file('node_modules/.cache'), { recursive: true });
      }
    });
  }

  it('has seen both failures and specs that were left out', () => {
    expect(totals.red).to.be.above(samples.length);
    expect(totals.skipped).to.be.above(samples.length * 5);
  });
});
