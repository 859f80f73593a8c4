import fs from 'node:fs';
import { project } from '../support/project';

describe('two spellings of a path', () => {
  const counted = 'exports.run = globalThis.runs = (globalThis.runs ?? 0) + 1';

  it('are one file only where the disk says so', () => {
    const app = project({ 'src/café.js': counted });
    const spellings = ['SRC/Café.js', 'src/cafe\u0301.js'].map((name) => {
      const isSame = fs.existsSync(app.file(name));
      if (!isSame) app.write(name, counted);
      return { name, isSame };
    });
    app.run(
      ({ relmod, fs, data, expect }) => {
        const first = relmod.at('src/café.js');
        for (const { name, isSame } of data) {
          const { run } = first;
          expect(relmod.at(name) === first).to.equal(isSame);
          fs.appendFileSync(name, ';');
          expect(first.run > run).to.equal(isSame);
        }
      },
      { data: spellings },
    );
  });

  it('share the instance that require loaded, in any case and with either drive letter', function () {
    const app = project({ 'src/Util.js': counted, 'src/a.js': 'require("./util")', 'vendor/v.js': '' });
    if (!fs.existsSync(app.file('SRC'))) this.skip();
    app.run(({ relmod, file, short, expect }) => {
      relmod.configure({ ignore: ['Vendor'] });
      require('./src/a');
      const lib = relmod.at('.');
      for (const path of ['src/Util', file('src/UTIL.js').toLowerCase(), file('SRC/util.js').replaceAll('\\', '/')])
        expect([relmod.at(path) === lib.src.Util, relmod.at(path).run]).to.eql([true, 1]);
      expect([lib.SRC === lib.src, lib[file('src')] === lib.src]).to.eql([true, true]);
      expect(relmod.revdeps('./SRC/UTIL').map(short)).to.eql(['src/a.js']);
      require('./vendor/v');
      expect(Object.keys(relmod.deps()).map(short)).not.to.include('vendor/v.js');
    });
  });

  it('reload through a UNC path on Windows', function () {
    if (process.platform !== 'win32') this.skip();
    const files = { 'a.js': 'exports.v = require("relmod").use("./b").v', 'b.js': 'exports.v = 1' };
    project(files).run(({ relmod, dir, write, expect }) => {
      const lib = relmod.at(`\\\\localhost\\${dir.replace(':', '$')}`);
      expect(lib.a.v).to.equal(1);
      write('b.js', 'exports.v = 2');
      expect(lib.a.v).to.equal(2);
    });
  });
});
