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
  it('is written once, and gives modules that the rest of lib/ shares', () => {
    const { print, cacheFile } = install();
    print(USE);
    const { ino } = fs.statSync(cacheFile());
    expect(print(`${USE} && require("./node_modules/copy/lib/reload/state").fileRecord.all.size`)).to.equal('1');
    expect(print('require("copy").at("a").stack')).to.match(/lib.loader.own.bundled-files\.js:\d+/);
    expect(fs.statSync(cacheFile()).ino).to.equal(ino);
  });

  it('is not used for a file that has been edited, even to the same length', () => {
    const { print, file } = install();
    print(USE);
    const bundle = file('node_modules/copy/lib/loader/own/bundled-files.js');
    fs.writeFileSync(bundle, fs.readFileSync(bundle, 'utf8').replace('= "RelmodError"', '= "RelmodOther"'));
    expect(print('require("copy").RelmodError.prototype.name')).to.equal('RelmodOther');
  });

  it('is replaced if it is cut short, and skipped if it cannot be written or is turned off', () => {
    const { print, cacheDir, cacheFile } = install();
    expect([print(USE, { RELMOD_CACHE: '0' }), fs.existsSync(cacheDir)]).to.eql(['1', false]);
    print(USE);
    for (const length of [fs.statSync(cacheFile()).size - 1000, 1000]) {
      fs.truncateSync(cacheFile(), length);
      expect(print(USE)).to.equal('1');
      expect(fs.statSync(cacheFile()).size).to.be.above(length);
    }
    fs.rmSync(cacheDir, { recursive: true });
    fs.writeFileSync(cacheDir, '');
    expect(print(USE)).to.equal('1');
  });

  it('has a file for each set of flags, which V8 accepts', () => {
    const { node, cacheDir } = install();
    const runBoth = () => {
      for (const flags of [[], ['--expose-gc']]) expect(node([...flags, '-p', USE]).stdout).to.equal('1\n');
      return fs.readdirSync(cacheDir).map((name) => fs.statSync(path.join(cacheDir, name)).ino);
    };
    expect(runBoth()).to.have.length(2).and.eql(runBoth());
  });

  it('goes with a start that loads two files of lib/, and neither node:crypto nor a parser', () => {
    const { print, write } = install();
    write('a.js', 'exports.v = 1; exports.later = (name) => import(name); /** @type {Map<string, import("x").T>} */');
    write(
      'main.js',
      `${USE}; module.exports = [process.moduleLoadList.includes("NativeModule crypto"), Object.keys(require.cache).filter((file) => file.includes("node_modules")).length]`,
    );
    write('run.js', 'console.log(JSON.stringify(require("./main")))');
    expect(print('"" + child_process.execFileSync(process.execPath, ["run.js"])')).to.equal('[false,2]');
  });
});
