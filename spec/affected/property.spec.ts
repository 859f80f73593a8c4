import { expect } from 'chai';
import fc from 'fast-check';
import { suite } from '../support/watching';

const FUNCTIONS = 10;
const SPECS = 6;
const STEPS = 8;

/** The ways for module `f` to get its own number `n`, each with where that number is kept. */
const STYLES = {
  plain: { in: 'code', code: (f, n) => `exports.own = () => ${n};` },
  cached: { in: 'code', code: (f, n) => `let kept; const load = () => ${n}; exports.own = () => (kept ??= load());` },
  atLoad: { in: 'code', code: (f, n) => `const value = (() => ${n})(); exports.own = () => value;` },
  fixture: { in: 'txt', code: (f) => `exports.own = () => Number(fs.readFileSync('${f}.txt', 'utf8'));` },
  cachedFixture: { in: 'txt', code: (f) => `let kept; exports.own = () => (kept ??= +fs.readFileSync('${f}.txt'));` },
  ignoredFixture: { in: 'local', code: (f) => `exports.own = () => Number(fs.readFileSync('${f}.local', 'utf8'));` },
  copiedFixture: {
    in: 'local',
    code: (f) => `exports.own = () => (fs.copyFileSync('${f}.local', '${f}.copy'), +fs.readFileSync('${f}.copy'));`,
  },
  sourceAsText: { in: 'js', code: (f) => `let kept; exports.own = () => (kept ??= +fs.readFileSync('${f}' + '.js'));` },
  byPackage: { in: 'js', code: (f) => `exports.own = () => require('loader')('${f}');` },
  variable: { in: 'env', code: (f) => `const { env } = process, { ${f} } = env; exports.own = () => Number(${f});` },
  variableByPackage: { in: 'env', code: (f) => `exports.own = () => require('settings')('${f}');` },
};
const target = fc.nat(FUNCTIONS - 1);
const times = (count, item) => fc.array(item, { minLength: count, maxLength: count });
const sample = fc.record({
  styles: fc.shuffledSubarray(Object.keys(STYLES), { minLength: FUNCTIONS, maxLength: FUNCTIONS }),
  calls: times(FUNCTIONS, fc.uniqueArray(target, { maxLength: 2 })),
  // A spec may call a function without checking its value, so that the spec which fills a cache can stay green.
  specs: times(SPECS, fc.record({ target, checks: fc.constantFrom(true, true, false) })),
  edits: fc.uniqueArray(target, { minLength: STEPS, maxLength: STEPS }),
});

describe('--affected, for random suites and edits', () => {
  const samples = fc.sample(sample, {
    seed: Number(process.env.SEED ?? 20_252),
    numRuns: Number(process.env.RUNS ?? 1),
  });
  const totals = { red: 0, leftOut: 0 };

  for (const [number, { styles, calls, specs, edits }] of samples.entries()) {
    it(`is never green where mocha is red, in suite ${number}`, () => {
      // Calls go only to later modules, so there are no cycles.
      const callees = (n) => calls[n].filter((other) => other > n);
      const valueOf = (n) => callees(n).reduce((sum, other) => sum + valueOf(other), 100 + n);
      const app = suite({
        '.gitignore': 'node_modules\n*.local\n*.copy',
        'node_modules/settings/index.js': 'module.exports = (name) => Number(process.env[name])',
        'node_modules/loader/index.js': `const kept = {};
          module.exports = (name) => (kept[name] ??= require(require('path').resolve(name + '.js')))`,
      });
      const setNumber = (n, value) => {
        const [f, style] = [`f${n}`, STYLES[styles[n]]];
        const sum = ['exports.own()', ...callees(n).map((other) => `require('./f${other}').get()`)].join(' + ');
        app.write(`lib/${f}.js`, `const fs = require('fs');\n${style.code(f, value)}\nexports.get = () => ${sum};`);
        if (style.in === 'env') app.env[f] = String(value);
        else if (styles[n] === 'byPackage') app.write(`${f}.js`, `module.exports = ${value}`);
        else if (style.in !== 'code') app.write(`${f}.${style.in}`, String(value));
      };
      for (const n of styles.keys()) setNumber(n, 100 + n);
      for (const [n, { target, checks }] of specs.entries()) {
        const call = `require('../lib/f${target}').get()`;
        app.write(
          `test/s${n}.js`,
          `it('s', () => { ${checks ? `require('assert').equal(${call}, ${valueOf(target)})` : call} })`,
        );
      }
      expect(app.test('--affected').status).to.equal(0);

      // Each step repairs the last break and makes another, so the record has to stay right over a series of runs.
      for (const [step, n] of edits.entries()) {
        if (step > 0) setNumber(edits[step - 1], 100 + edits[step - 1]);
        setNumber(n, 900 + step);
        const { status, stderr } = app.test('--affected');
        if (status !== 0) totals.red++;
        else expect(app.node(['node_modules/mocha/bin/mocha.js'], app).status, `${styles[n]}: ${stderr}`).to.equal(0);
        totals.leftOut += SPECS - Number(/(\d+) of/.exec(stderr)?.[1] ?? 0);
      }
    });
  }

  it('has seen both failures and specs that were left out', () => {
    expect(totals.red).to.be.above(2 * samples.length);
    expect(totals.leftOut).to.be.above(2 * samples.length);
  });
});
