import { expect } from 'chai';
import { nodeAtLeast, root, scenario } from '../support/project';
import { shared } from '../support/shared-process';

describe('keep', () => {
  it('returns the first value for each file and name, through edits, until it is forgotten', async () => {
    const files = {
      'data.js': `const { keep, forget } = require("relmod"); require("./helper");
        exports.rows = keep("rows", () => [require("fs").readFileSync("rows.csv", "utf8")]);
        exports.store = module.relmod.kept; exports.none = keep("toString", () => undefined);
        exports.forget = () => forget("rows");`,
      'other.js': 'exports.rows = require("relmod").keep("rows", () => ["other"]);',
      'cell.js': 'const runs = require("relmod").keep("runs", () => []); runs.push(1);',
      'helper.js': '',
      'rows.csv': 'old',
    };
    await shared(files, ({ relmod, write, runsDuring, thrownBy, expect }) => {
      const data = relmod.at('data');
      const { rows } = data;
      write('rows.csv', 'new');
      expect(runsDuring(() => data.rows)).to.eql([]);
      write('helper.js', '// a comment');
      expect(runsDuring(() => data.rows)).to.eql(['data', 'helper']);
      expect(data.rows).to.equal(rows).and.equal(data.store.rows);
      expect([data.none, relmod.at('other').rows]).to.eql([undefined, ['other']]);

      expect([relmod.forget('rows'), relmod.forget('rows', './data'), data.rows]).to.eql([false, true, ['new']]);
      expect([data.forget(), data.forget(), data.store.rows]).to.eql([true, false, undefined]);
      relmod.execfile('./cell.js', {});
      expect(relmod.execfile('./cell.js', {}).runs).to.eql([1, 1]);
      for (const call of [() => relmod.keep(() => 1), () => relmod.keep('a', 1), () => relmod.forget()])
        expect(thrownBy(call).code).to.equal('RELMOD_BAD_ARGUMENT');
    });
  });

  it('shares one async create, forgets one that fails, and can pass values to another process', () => {
    scenario(
      {},
      async ({ relmod: { keep }, data, thrownBy, expect }) => {
        const { listKept, restoreKept } = require(`${data}/lib/reload`);
        const fail = () => {
          throw new Error('no');
        };
        thrownBy(() => keep('a', fail));
        expect(await keep('a', async () => fail()).catch(({ message }) => message)).to.equal('no');
        const promise = keep('a', async () => 1);
        expect([keep('a', fail) === promise, await promise]).to.eql([true, 1]);
        expect(listKept()).to.eql([{ file: __filename, name: 'a', value: 1, isAsync: true }]);
        restoreKept([{ file: __filename, name: 'b', value: 2, isAsync: true }]);
        expect(await keep('b', fail).then((value) => value)).to.equal(2);
      },
      { data: root },
    );
  });

  it('leaves running what create started, and a timer that is stored in module.relmod.kept', () => {
    const source = `const { keep } = require("relmod");
      exports.server = keep("server", () => {
        process.on("news", () => {});
        return { server: require("net").createServer().listen(0), timer: setInterval(() => {}, 1e6) };
      });
      exports.later = keep("later", async () => (await 0, { timer: setInterval(() => {}, 1e6) }));
      exports.stored = module.relmod.kept.stored ??= setInterval(() => {}, 1e6);
      exports.own = setInterval(() => {}, 1e6);`;
    scenario({ 'a.js': source }, async ({ relmod, expect }) => {
      const a = relmod.at('a');
      const timers = [a.server.timer, (await a.later).timer, a.stored, a.own];
      relmod.reload(a);
      expect(timers.map((timer) => timer._destroyed)).to.eql([false, false, false, true]);
      expect([a.server.server.listening, process.listenerCount('news')]).to.eql([true, 1]);
      [...timers, a.own].forEach(clearInterval);
      a.server.server.close();
    });
  });

  it('leaves a module running that create required, through edits to either file', async () => {
    const db = 'exports.isOpen = true; module.relmod.onUnload(() => (exports.isOpen = false));';
    const app = 'exports.db = require("relmod").keep("db", () => require("./db"));';
    await shared({ 'db.js': db, 'app.js': app }, ({ relmod, fs, expect }) => {
      const app = relmod.at('app');
      for (const name of ['db.js', 'app.js']) {
        fs.appendFileSync(name, '// edited');
        expect(app.db.isOpen, name).to.equal(true);
      }
    });
  });

  it('still follows what another module requires lazily for create', async () => {
    const files = {
      'app.js': 'require("relmod").keep("first", require("./helper").word); exports.word = require("./helper").word;',
      'helper.js': 'let word; exports.word = () => (word ??= require("./word"));',
      'word.js': 'module.exports = "one";',
    };
    await shared(files, ({ relmod, write, expect }) => {
      const app = relmod.at('app');
      write('word.js', 'module.exports = "two";');
      expect(app.word()).to.equal('two');
    });
  });

  it('leaves running what create starts while an ES module awaits it', async function () {
    if (!nodeAtLeast(22, 15)) this.skip();
    const source = `import { keep } from "relmod"; import { EventEmitter } from "node:events";
      export const db = await keep("db", async () => (await null, { bus: new EventEmitter().on("data", () => {}), beat: setInterval(() => {}, 1e6).unref() }));`;
    const { value } = await shared({ 'db.mjs': source }, async ({ relmod, fs, file }) => {
      const { db } = await relmod.load(file('db.mjs'));
      fs.appendFileSync('db.mjs', '// edited');
      await relmod.load(file('db.mjs'));
      return [db.bus.listenerCount('data'), db.beat._destroyed];
    });
    expect(value).to.eql([1, false]);
  });

  it('gives every version of an ES module the same value', async function () {
    if (!nodeAtLeast(22, 15)) this.skip();
    const files = {
      'data.mjs': 'import { keep } from "relmod"; export * from "./v.mjs"; export const rows = keep("rows", () => []);',
      'v.mjs': 'export const v = 1;',
    };
    const { value } = await shared(files, ({ relmod, write }) => {
      const data = relmod.at('data');
      const { rows } = data;
      write('v.mjs', 'export const v = 2;');
      return [data.v, data.rows === rows];
    });
    expect(value).to.eql([2, true]);
  });
});
