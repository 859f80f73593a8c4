/** On Windows and macOS, each of relmod's watchers has one recursive watch. On Linux it has one for each folder. */
import { expect } from 'chai';
import fs from 'node:fs';
import { bin } from '../support/project';
import { app, stopServers } from '../support/server';
import { specOf } from '../support/watching';

const usesOneWatch = process.platform === 'win32' || process.platform === 'darwin';
const PRINT_WATCHES = `const fs = require("fs"), { watch } = fs;
  fs.watch = (dir, options, ...rest) => {
    console.log("watch", require("path").basename(dir).replace(/^relmod .*/, "root"), options.recursive);
    return watch(dir, options, ...rest);
  };`;

describe('a save in a subfolder', () => {
  afterEach(stopServers);

  for (const [command, args] of Object.entries({
    'relmod run --watch': ['run', '--watch', 'main.js'],
    'relmod nodemon': ['nodemon', '--exec', 'node main.js && echo done'],
    'relmod test --watch': ['test', '--watch'],
  })) {
    it(`is seen by ${command}, also after the folder was replaced`, async () => {
      const made = app({ 'package.json': '{}', 'node_modules/print.js': PRINT_WATCHES }, ['mocha']);
      const save = (word) => made.write('lib/deep/word.js', `module.exports = "${word}";`);
      made.write('main.js', 'console.log("ran a", require("./lib/deep/word")); setInterval(() => {}, 1000);');
      made.write('test/a.js', specOf('a', 'require("../lib/deep/word")'));
      if (command === 'relmod nodemon') made.edit('main.js', 'setInterval', 'void ');
      save('one');
      const NODE_OPTIONS = '--require ./node_modules/print.js';
      const running = await made.launch([bin, ...args], { NODE_OPTIONS, HOME: made.dir, RELMOD_BARRIER: '0' });
      await running.said('ran a one');
      await running.said('watch root');
      save('two');
      await running.said('ran a two');
      fs.renameSync(made.file('lib'), made.file('old'));
      save('three');
      await running.said('ran a three');
      const watches = new Set(running.output.stdout.match(/^watch .*/gm));
      if (usesOneWatch) expect([...watches]).to.eql(['watch root true']);
      else expect([...watches]).to.include.members(['watch root false', 'watch deep false']);
    });
  }
});
