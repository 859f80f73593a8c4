import { expect } from 'chai';
import { nodeAtLeast, project, scenario } from '../support/project';
import { shared } from '../support/shared-process';

describe('the trackReads option', () => {
  it('reloads a module when a file that it only looked for goes, and not when that file is edited', async () => {
    const files = { 'a.js': 'exports.on = require("fs").existsSync("flag"); exports.run = {};', flag: '' };
    await shared(files, ({ relmod, write, expect }) => {
      const a = relmod.at('a');
      const { on, run } = a;
      write('flag', 'edited');
      expect([on, a.run === run]).to.eql([true, true]);
      require('node:fs').rmSync('flag');
      expect(a.on).to.equal(false);
    });
  });

  it('reloads a module when the target of a link that it looked for goes', async () => {
    const files = { 'a.js': 'exports.on = require("fs").existsSync("flag");', 'real/flag': '' };
    await shared(files, ({ relmod, fs, symlink, expect }) => {
      symlink('real/flag', 'flag');
      const a = relmod.at('a');
      expect(a.on).to.equal(true);
      fs.rmSync('real/flag');
      expect(a.on).to.equal(false);
    });
  });

  it('reloads a module when a file or folder that it read while loading changes, even if a package did the read', () => {
    const files = {
      'a.js': `const fs = require("fs"); require("./quiet");
        fs.readFileSync("sync.txt"); fs.readFile(Buffer.from("callback.txt"), () => {}); fs.promises.readFile(require("url").pathToFileURL("promise.txt"));
        fs.readdirSync("deep", { recursive: true }); fs.existsSync("optional.txt"); require("dep")("package.txt");
        fs.closeSync(fs.openSync("open.txt")); fs.statSync("stat.txt", { throwIfNoEntry: false });
        fs.cpSync("copied", "node_modules/copy", { recursive: true });
        exports.later = () => fs.readFileSync("later.txt");`,
      'quiet.js': '',
      'node_modules/dep.js': 'module.exports = (name) => require("fs").readFileSync(name); module.exports("once.txt");',
      ...Object.fromEntries(
        ['sync', 'callback', 'promise', 'package', 'open', 'once', 'later', 'deep/er/a', 'copied/a'].map((name) => [
          `${name}.txt`,
          '',
        ]),
      ),
    };
    scenario(files, ({ relmod, write, runsDuring, expect }) => {
      const a = relmod.at('a');
      const runsAfter = (name) => (a.later(), write(`${name}.txt`, 'new'), runsDuring(() => a.x));
      expect(runsAfter('once'), 'a file that a package read as it loaded').to.eql([]);
      for (const name of [
        'sync',
        'callback',
        'promise',
        'package',
        'deep/er/b',
        'optional',
        'open',
        'stat',
        'copied/a',
      ])
        expect(runsAfter(name), name).to.eql(['a']);
      for (const name of ['later', 'deep/er/a', 'sync']) expect(runsAfter(name), name).to.eql([]);
    });
  });

  it('does not reload a module for its own writes', async () => {
    const source = `const fs = require("fs"); fs.readdirSync(".");
      fs.writeFileSync("runs.txt", fs.readFileSync("runs.txt", "utf8") + "x"); fs.mkdirSync("made/" + Math.random(), { recursive: true });
      fs.writeFileSync("made/probe", ""); fs.statSync("made/probe"); fs.rmSync("made", { recursive: true }); fs.mkdirSync("made");`;
    await shared({ 'a.js': source, 'runs.txt': '' }, ({ relmod, runsDuring, expect }) => {
      const a = relmod.at('a');
      expect(runsDuring(() => a.x)).to.eql([]);
    });
  });

  it('does not reload a module that saves the JSON it required, unless another uses that too', async () => {
    const files = {
      'store.js': `const rows = (exports.rows = require("./db.json"));
        exports.save = (value = rows) => require("fs").promises.writeFile("db.json", JSON.stringify(value, null, 2));`,
      'count.js': 'exports.count = require("./db.json").length;',
      'db.json': '[]',
    };
    await shared(files, async ({ relmod, expect }) => {
      const lib = relmod.at('.');
      lib.store.rows.push('a');
      const saved = lib.store.save();
      lib.store.rows.push('b');
      await saved;
      expect(lib.store.rows).to.eql(['a', 'b']);
      await lib.store.save(['other']);
      expect([lib.store.rows, lib.count.count]).to.eql([['other'], 1]);
      lib.store.rows.push('c');
      await lib.store.save();
      expect(lib.count.count).to.equal(2);
    });
  });

  it('follows a file that the module has touched or called stat on, and a folder that it has made', async () => {
    const source = `const fs = require("fs"); fs.closeSync(fs.openSync("notes", "a"));
      if (!fs.existsSync("out")) fs.mkdirSync("out");
      exports.seen = [fs.readFileSync("notes", "utf8"), !!fs.statSync("flag", { throwIfNoEntry: false })];
      exports.clean = () => fs.rmdirSync("out");`;
    await shared({ 'a.js': source, notes: 'one', flag: '' }, ({ relmod, fs, write, runsDuring, expect }) => {
      const a = relmod.at('a');
      write('notes', 'two');
      expect(a.seen).to.eql(['two', true]);
      fs.rmSync('flag');
      expect(a.seen).to.eql(['two', false]);
      fs.rmdirSync('out');
      expect(runsDuring(() => a.seen)).to.eql(['a']);
      write('notes', 'three');
      expect(runsDuring(() => [a.clean(), a.seen])).to.eql(['a']);
    });
  });

  it('reloads a module for what an unrelated one writes as it loads, but not for what its dependent does', async () => {
    const files = {
      'report.js': 'exports.text = require("fs").readFileSync("clean.csv", "utf8");',
      'prepare.js': 'require("fs").writeFileSync("clean.csv", "new");',
      'both.js': 'require("./report"); require("fs").writeFileSync("clean.csv", String(Math.random()));',
      'clean.csv': 'old',
    };
    await shared(files, ({ relmod, runsDuring, expect }) => {
      const lib = relmod.at('.');
      expect([lib.report.text, lib.prepare && lib.report.text]).to.eql(['old', 'new']);
      expect(runsDuring(() => [lib.both.x, lib.both.x])).to.eql(['both']);
    });
  });

  it('reloads the other readers of a file that a module writes later, once the write has finished', async () => {
    const read = 'const fs = require("fs"); exports.text = fs.readFileSync("db.json", "utf8");';
    const files = {
      'store.js': `${read} exports.save = (text) => fs.promises.writeFile("db.json", text);`,
      'report.js': read,
      'db.json': '1',
    };
    await shared(files, async ({ relmod, fs, runsDuring, expect }) => {
      const [store, report, json] = ['store', 'report', 'db'].map((name) => () => relmod.at('.')[name]);
      [report(), json()];
      const saved = store().save('2');
      while (fs.readFileSync('db.json', 'utf8') === '1'); // Node's thread has emptied the file, and cannot go on yet.
      expect([report().text, json()]).to.eql(['1', 1]);
      await saved;
      expect(runsDuring(store)).to.eql([]);
      expect([report().text, json()]).to.eql(['2', 2]);
    });
  });

  it('still follows the listing of a folder in which the module keeps a log open', async () => {
    const lister = (dir, open) => `const fs = require("fs"); exports.names = fs.readdirSync("${dir}"); ${open}`;
    const files = {
      'a.js': lister('one', 'fs.openSync("one/app.log", "a");'),
      'b.js': lister('two', 'exports.opened = require("events").once(fs.createWriteStream("two/app.log"), "open");'),
      'one/old.txt': '',
      'two/old.txt': '',
    };
    await shared(files, async ({ relmod, write, runsDuring, expect }) => {
      const [a, b] = [relmod.at('a'), relmod.at('b')];
      await b.opened;
      expect(runsDuring(() => [a.names, b.names])).to.eql([]);
      write('one/new.js', '');
      write('two/new.js', '');
      for (const { names } of [a, b]) expect(names).to.have.members(['app.log', 'new.js', 'old.txt']);
      await b.opened;
    });
  });

  it('reloads a module for a write that comes while its own is under way', async () => {
    const source = `const fs = require("fs"); exports.text = fs.readFileSync("db.txt", "utf8");
      exports.save = (text) => fs.promises.appendFile("db.txt", text);`;
    await shared({ 'a.js': source, 'db.txt': '' }, async ({ relmod, fs, expect }) => {
      const a = relmod.at('a');
      const saved = a.save('x');
      fs.appendFileSync('db.txt', 'x');
      await saved;
      expect(a.text).to.equal('xx');
    });
  });

  it('follows the reads of an ES module that a plain import loaded', function () {
    if (!nodeAtLeast(22, 15)) this.skip();
    const app = project({
      'rate.csv': '1',
      'rate.mjs': 'import { readFileSync } from "node:fs"; export const rate = readFileSync("rate.csv", "utf8");',
      'main.mjs': `import fs from "node:fs"; import { at } from "relmod"; import "./rate.mjs";
        const before = at("rate.mjs").rate; fs.writeFileSync("rate.csv", "2"); console.log(before, at("rate.mjs").rate);`,
    });
    expect(app.node(['main.mjs'])).to.eql({ status: 0, stdout: '1 2\n', stderr: '' });
  });

  it('follows a file that is too large to hash', async () => {
    const source = 'const fs = require("fs"); exports.size = fs.fstatSync(fs.openSync("big.csv")).size;';
    await shared({ 'a.js': source, 'big.csv': '' }, ({ relmod, fs, expect }) => {
      for (const size of [40e6, 41e6]) {
        fs.truncateSync('big.csv', size);
        expect(relmod.at('a').size).to.equal(size);
      }
    });
  });

  it('ignores reads of an ignored file, and all reads once the option is off again', () => {
    scenario(
      { 'a.js': 'require("fs").readFileSync("x.txt")', 'x.txt': '' },
      ({ relmod, write, runsDuring, expect }) => {
        for (const options of [
          { trackReads: true, ignore: '*.txt' },
          { trackReads: false, ignore: [] },
        ]) {
          relmod.configure(options);
          const a = relmod.reload(relmod.at('a'));
          write('x.txt', JSON.stringify(options));
          expect(runsDuring(() => a.x)).to.eql([]);
        }
      },
    );
  });
});
