/** On Windows, npm installs a package's command as a `.cmd` file, which only cmd.exe can run. */
import { expect } from 'chai';
import fs from 'node:fs';
import { bin } from '../support/project';
import { app, stopServers } from '../support/server';
import { specOf, suite } from '../support/watching';

const isWindows = process.platform === 'win32';

/** Installs the command `show`, which prints its arguments. */
function installShow(made) {
  made.write('print-args.js', 'console.log("got", JSON.stringify(process.argv.slice(2)));');
  if (isWindows) return made.write('node_modules/.bin/show.cmd', '@ECHO off\r\nnode print-args.js %*\r\n');
  made.write('node_modules/.bin/show', '#!/bin/sh\nexec node print-args.js "$@"\n');
  fs.chmodSync(made.file('node_modules/.bin/show'), 0o755);
}

describe("a package's command", () => {
  afterEach(stopServers);

  const exec = async (...args) => {
    const made = app();
    installShow(made);
    const running = await made.launch([bin, 'nodemon', '--exec', ...args], { HOME: made.dir });
    await running.said('waiting for the next save');
    return [...running.output.stdout.matchAll(/^got (.*)/gm)].map(([, json]) => JSON.parse(json));
  };

  it('runs with --exec, by its name or its path, and an operator joins two commands', async () => {
    expect(await exec('node_modules/.bin/show one', 'a b', '&&', 'show', 'C:\\my files\\')).to.eql([
      ['one', 'a b'],
      ['C:\\my files\\'],
    ]);
  });

  // In a POSIX shell, the words are left to the shell, as under nodemon.
  for (const [what, words] of Object.entries({
    'operators and quotes': ['a&b', 'x|y', '<tag>', '^up', '(1)', 'say "hi" & go', "it's", '', 'dir\\"'],
    'percent signs': ['%PATH%', '100%', '%'],
  })) {
    it(`gets ${what} from --exec as text on Windows`, async function () {
      if (!isWindows) this.skip();
      expect(await exec('show', ...words)).to.eql([words]);
    });
  }

  it('runs with --before', () => {
    const made = suite({ 'test/a.js': specOf('a') });
    installShow(made);
    const { status, stdout, stderr } = made.test('--before', 'show "a & b" c');
    expect(stderr).to.include('got ["a & b","c"]');
    expect([status, stdout.includes('ran a')]).to.eql([0, true]);
  });
});
