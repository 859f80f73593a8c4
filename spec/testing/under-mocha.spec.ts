import { expect } from 'chai';
import path from 'node:path';
import { converse, endConversations } from '../cli/conversation';
import { project, root } from '../support/project';

const head = 'const assert = require("assert"), fs = require("fs"), relmod = require("relmod");';
const editing = (name) => `${head}
  const own = relmod.use("../${name}");
  it("sees an edit", () => {
    assert.equal(own.v, 1);
    fs.writeFileSync("${name}-dep.js", "module.exports = 2");
    assert.equal(own.v, 2);
  });`;
const editable = (name) => ({
  [`${name}.js`]: `exports.v = require("./${name}-dep")`,
  [`${name}-dep.js`]: 'module.exports = 1',
  [`test/${name}.js`]: editing(name),
});

for (const installed of ['mocha10', 'mocha11', 'mocha']) {
  describe(`handles in spec files, under ${installed}`, () => {
    const mocha = path.join(root, 'node_modules', installed, 'bin/mocha.js');
    afterEach(endConversations);

    for (const flags of [[], ['--parallel', '--jobs', '2']]) {
      it(`are live ${flags.length > 0 ? 'in parallel' : 'in series'}, and runtest leaves the outer run alone`, () => {
        const nested = `${head} it("nests", async () => {
          const inner = await relmod.runtest({ testA(done) { setImmediate(() => nope) } }, null, { reporter: function () {} });
          assert.equal(inner.failed, 1);
        }).timeout(30000);`;
        const app = project({ ...editable('a'), ...editable('b'), 'test/0-nested.js': nested });
        app.link('mocha', installed);
        const { status, stdout, stderr } = app.node([mocha, ...flags]);
        expect([status, stderr, /\d+ passing/.exec(stdout)?.[0]], stdout).to.eql([0, '', '3 passing']);
      });
    }

    it('follow --watch, which empties the cache', async () => {
      const app = project({
        'a.js': 'exports.v = require("./dep")',
        'dep.js': 'module.exports = 0',
        'test/a.js': `${head} const a = (globalThis.first ??= relmod.use("../a"));
          it("reads", () => console.log("saw", a.v, require("../a").v, relmod.unwrap(a) === require("../a")));`,
      });
      const { until } = converse(process.execPath, [mocha, '--watch'], app.dir);
      await until(/saw 0 0 true[^]*waiting for changes/);
      for (const value of [1, 2]) {
        // mocha gives no sign of when its watcher is ready, so keep saving until it has noticed.
        const saving = setInterval(() => app.write('dep.js', `module.exports = ${value}`), 250);
        await until(new RegExp(`saw ${value} ${value} true`)).finally(() => clearInterval(saving));
      }
    });
  });
}

describe('handles used with', () => {
  const app = () => {
    const made = project({
      'db.js': 'exports.get = function () { return "real" }',
      'service.js': 'const db = require("./db"); exports.read = () => db.get()',
    });
    for (const name of ['sinon', 'proxyquire']) made.link(name);
    return made;
  };

  it('sinon: stubs, spies and fake timers', () => {
    app().run(async ({ relmod, write, expect }) => {
      const sinon = require('sinon');
      const { db, service } = relmod.at('.');
      const { get } = require('./db');
      const stub = sinon.stub(db, 'get').returns('stub');
      expect([service.read(), db.get === stub, db.get.callCount]).to.eql(['stub', true, 1]);
      sinon.restore();
      expect([service.read(), require('./db').get]).to.eql(['real', get]);

      class Clock {
        setUp() {
          sinon.useFakeTimers();
        }
        tearDown() {
          sinon.restore();
        }
        testEdit() {
          write('db.js', 'exports.get = () => "edited"');
          expect(service.read()).to.equal('edited');
        }
      }
      expect(await relmod.runtest(Clock)).to.include({ passed: 1, failed: 0 });
    });
  });

  it('proxyquire: its copy and the handle do not disturb each other', () => {
    app().run(({ relmod, write, expect }) => {
      const service = relmod.at('service');
      const copy = require('proxyquire')('./service', { './db': { get: () => 'stub' } });
      expect([copy.read(), service.read()]).to.eql(['stub', 'real']);
      write('db.js', 'exports.get = () => "edited"');
      expect([copy.read(), service.read()]).to.eql(['stub', 'edited']);
    });
  });
});
