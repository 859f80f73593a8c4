import { scenario } from '../support/project';

describe('the trackReads option', () => {
  it('reloads a module when a file or folder that it read while loading changes, even if a package did the read', () => {
    const files = {
      'a.js': `const fs = require("fs"); require("./quiet");
        fs.readFileSync("sync.txt"); fs.readFile(Buffer.from("callback.txt"), () => {}); fs.promises.readFile(require("url").pathToFileURL("promise.txt"));
        fs.readdirSync("deep", { recursive: true }); fs.existsSync("optional.txt"); require("dep")("package.txt");
        exports.later = () => fs.readFileSync("later.txt");`,
      'quiet.js': '',
      'node_modules/dep.js': 'module.exports = (name) => require("fs").readFileSync(name);',
      ...Object.fromEntries(
        ['sync', 'callback', 'promise', 'package', 'later', 'deep/er/a'].map((name) => [`${name}.txt`, '']),
      ),
    };
    scenario(files, ({ relmod, write, runsDuring, expect }) => {
      relmod.configure({ trackReads: true });
      const a = relmod.at('a');
      const runsAfter = (name) => (a.later(), write(`${name}.txt`, 'new'), runsDuring(() => a.x));
      for (const name of ['sync', 'callback', 'promise', 'package', 'deep/er/b', 'optional'])
        expect(runsAfter(name), name).to.eql(['a']);
      for (const name of ['later', 'deep/er/a', 'sync']) expect(runsAfter(name), name).to.eql([]);
    });
  });

  it('does not reload a module for its own writes', () => {
    const source = `const fs = require("fs"); fs.readdirSync(".");
      fs.writeFileSync("runs.txt", fs.readFileSync("runs.txt", "utf8") + "x"); fs.mkdirSync("made/" + Math.random(), { recursive: true });`;
    scenario({ 'a.js': source, 'runs.txt': '' }, ({ relmod, runsDuring, expect }) => {
      relmod.configure({ trackReads: true });
      const a = relmod.at('a');
      expect(runsDuring(() => a.x)).to.eql([]);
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
