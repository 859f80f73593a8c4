import { expect } from 'chai';
import fc from 'fast-check';
import { project, root } from '../../support/project';

const MODULES = 7;
const SPECS = 4;
const target = fc.nat(MODULES - 1);
const style = fc.constantFrom(
  ...Array(6).fill('plain'),
  'lazy',
  'optional',
  'joined',
  'mapped',
  'prefixed',
  'computed',
  'fixture',
);
const body = fc.record({
  value: fc.nat(),
  modern: fc.boolean(),
  uses: fc.array(fc.record({ target, style }), { maxLength: 2 }),
});
const edit = fc.record({
  kind: fc.constantFrom('rewrite', 'rewrite', 'delete', 'break', 'move', 'shadow', 'json', 'fixture'),
  target,
  body,
});
const sample = fc.record({
  modules: fc.array(body, { minLength: MODULES, maxLength: MODULES }),
  specs: fc.array(body, { minLength: SPECS, maxLength: SPECS }),
  edits: fc.array(edit, { minLength: 1, maxLength: 4 }),
});

describe('selecting specs, for random projects and edits', () => {
  it('selects every spec whose result changes', () => {
    const data = { lib: `${root}/lib`, samples: fc.sample(sample, { seed: 20_251, numRuns: 60 }) };
    const { value } = project({ 'package.json': '{}' }).run(
      ({ data, write, remove, file, fs, expect }) => {
        const { beginCheck } = require(`${data.lib}/files/change-source`);
        const { SpecGraph } = require(`${data.lib}/affected/select/spec-graph`);
        const { specsAffectedBy } = require(`${data.lib}/affected/select/select`);
        const observed = { required: new Map(), read: new Map(), spawners: new Set(), alwaysLoaded: new Set() };
        const totals = { affected: 0, skipped: 0 };

        for (const [number, { modules, specs, edits }] of data.samples.entries()) {
          const at = (name) => `w${number}/${name}`;
          const source = ({ value, modern, uses }, up) => {
            const parts = uses.map(({ target, style }) => {
              const path = `${up}lib/m${target}`;
              return {
                plain: `require('${path}').get()`,
                lazy: `(function later() { return () => require('${path}') })()().get()`,
                optional: `(() => { try { return require('${path}').get() } catch { return 'none' } })()`,
                joined: `require(require('path').join(__dirname, '${up}lib', 'm${target}')).get()`,
                mapped: `['${path}'].map(require)[0].get()`,
                prefixed: `require('${up}lib/m' + Number(${target})).get()`,
                computed: `require(String('${path}')).get()`,
                fixture: `require('fs').readFileSync(__dirname + '/${up}f' + ${target % 2} + '.txt', 'utf8')`,
              }[style];
            });
            const head = modern ? 'class Modern { static {} }' : '';
            return `${head} let busy; exports.get = () => { if (busy) return 'cycle'; busy = true; try { return [${value}, ${parts}] } finally { busy = false } };`;
          };
          // Compute the expected result with a separate loader, independent of Node's caches and relmod's resolver.
          const resultOf = (spec) => {
            const path = require('node:path');
            const cache = new Map();
            const load = (stem) => {
              const found = ['', '.js', '.json', '/index.js']
                .map((end) => stem + end)
                .find((name) => fs.existsSync(name) && fs.statSync(name).isFile());
              const text = fs.readFileSync(found, 'utf8');
              if (found.endsWith('.json')) return { get: () => text };
              if (cache.has(found)) return cache.get(found);
              const exports = {};
              const dir = path.dirname(found);
              new Function('exports', 'require', '__dirname', text)(
                exports,
                (name) => (/^(fs|path)$/.test(name) ? require(name) : load(path.resolve(dir, name))),
                dir,
              );
              return cache.set(found, exports).get(found);
            };
            try {
              return JSON.stringify(load(spec).get());
            } catch (error) {
              return error.name;
            }
          };

          modules.forEach((module, n) => write(at(`lib/m${n}.js`), source(module, '../')));
          specs.forEach((spec, n) => write(at(`test/s${n}.js`), source(spec, '../')));
          for (const name of ['f0.txt', 'f1.txt']) write(at(name), name);
          const suite = {
            specs: specs.map((_, n) => file(at(`test/s${n}.js`))),
            setup: [],
            nodeFlags: [],
          };

          for (const { kind, target, body } of edits) {
            const before = suite.specs.map(resultOf);
            const changed = [];
            const put = (name, text) => changed.push(file(at(name))) && write(at(name), text);
            const drop = (name) => fs.existsSync(file(at(name))) && changed.push(file(at(name))) && remove(at(name));
            const name = `lib/m${target}`;
            if (kind === 'rewrite') put(`${name}.js`, source(body, '../'));
            if (kind === 'break') put(`${name}.js`, 'let = = 1');
            if (kind === 'delete' || kind === 'move' || kind === 'json') drop(`${name}.js`);
            if (kind === 'move' || kind === 'shadow') put(`${name}/index.js`, source(body, '../../'));
            if (kind === 'json') put(`${name}.json`, String(body.value));
            if (kind === 'fixture') put(`f${target % 2}.txt`, String(body.value));

            beginCheck();
            const chosen = specsAffectedBy(new SpecGraph(suite, observed), changed);
            const affected = suite.specs.filter((spec, n) => resultOf(spec) !== before[n]);
            expect([...chosen.keys()], `sample ${number}, ${kind} ${name}`).to.include.members(affected);
            totals.affected += affected.length;
            totals.skipped += suite.specs.length - chosen.size;
          }
        }
        return totals;
      },
      { data },
    );
    // Guard against a vacuous pass, where no edit changes a result or every spec is always selected.
    expect(value.affected).to.be.above(60);
    expect(value.skipped).to.be.above(30);
  });
});
