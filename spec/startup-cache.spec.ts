import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { project, root } from './support/project';

/** A project with its own copy of relmod, which has no cache yet. */
function install() {
  const app = project({ 'a.js': 'exports.v = 1; exports.stack = new Error().stack' });
  const filter = (source) => path.basename(source) !== '.cache';
  for (const name of ['lib', 'package.json'])
    fs.cpSync(path.join(root, name), app.file(`node_modules/copy/${name}`), { recursive: true, filter });
  const print = (code, env?) => {
    const { stdout, stderr } = app.node(['-p', code], { env });
    expect(stderr).to.equal('');
    return stdout.trim();
  };
  const cacheDir = app.file('node_modules/copy/lib/.cache');
  return { ...app, print, cacheDir, cacheFile: () => path.join(cacheDir, fs.readdirSync(cacheDir)[0]) };
}

const USE = 'require("copy").at("a").v';

describe('the start-up cache', () => {
  it('is written once, and gives modules that the rest of lib/ shares, under their own file names', () => {
    const { print, cacheFile } = install();
    print(USE);
    const { ino } = fs.statSync(cacheFile());
    expect(print(`${USE} && require("./node_modules/copy/lib/reload/state").fileRecord.all.size`)).to.equal('1');
    expect(print('require("copy").at("a").stack')).to.match(/lib.loader.hook\.js:\d+/);
    expect(fs.statSync(cacheFile()).ino).to.equal(ino);
  });

  it('is not used for a file that has been edited, even to the same length', () => {
    const { print, file } = install();
    print(USE);
    const errors = file('node_modules/copy/lib/common/errors.js');
    fs.writeFileSync(errors, fs.readFileSync(errors, 'utf8').replace("= 'RelmodError'", "= 'RelmodOther'"));
    expect(print('require("copy").RelmodError.prototype.name')).to.equal('RelmodOther');
  });

  it('is replaced if it is cut short, and skipped if it cannot be written or is turned off', () => {
    const { print, cacheDir, cacheFile } = install();
    expect([print(USE, { RELMOD_CACHE: '0' }), fs.existsSync(cacheDir)]).to.eql(['1', false]);
    print(USE);
    fs.truncateSync(cacheFile(), 100_000);
    expect(print(USE)).to.equal('1');
    expect(fs.statSync(cacheFile()).size).to.be.above(100_000);
    fs.rmSync(cacheDir, { recursive: true });
    fs.writeFileSync(cacheDir, '');
    expect(print(USE)).to.equal('1');
  });

  it('goes with a start that loads neither node:crypto nor a parser', () => {
    const { print, write } = install();
    write('a.js', 'exports.v = 1; exports.later = (name) => import(name); /** @type {Map<string, import("x").T>} */');
    write(
      'main.js',
      `${USE}; module.exports = [process.moduleLoadList.includes("NativeModule crypto"), "" + Object.keys(require.cache).filter((file) => /specifiers/.test(file))]`,
    );
    write('run.js', 'console.log(JSON.stringify(require("./main")))');
    expect(print('"" + child_process.execFileSync(process.execPath, ["run.js"])')).to.equal('[false,""]');
  });
});
