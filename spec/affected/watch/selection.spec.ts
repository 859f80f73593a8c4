import { expect } from 'chai';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { setTimeout as pause } from 'node:timers/promises';
import { bin } from '../../support/project';
import { ranIn, specOf, started, stopWatching, suite } from '../../support/watching';

const lib = (a, b) => `exports.a = () => ${a}; exports.b = () => ${b}`;
const files = {
  'lib/index.js': lib(1, 1),
  'test/a.js': specOf('a', "require('../lib').a()"),
  'test/b.js': specOf('b', "require('../lib').b()"),
};

describe('what relmod test --watch runs', () => {
  afterEach(stopWatching);

  it('is the specs that ran the edited function, nothing for Markdown, and nothing at the next start', async () => {
    const { app, watch, save, ranAfter } = await started(files, { args: ['--why', '--clear'] });
    const output = await save('lib/index.js', lib(1, 2));
    expect(ranIn(output)).to.eql(['b 2']);
    expect(output).to.include('\x1b[2J').and.to.include('test/b.js: b() at lib/index.js:1 changed');
    expect(await ranAfter('README.md', 'Hello')).to.eql([]);
    await watch.quit();
    expect(await app.watch().next()).to.include('0 of 2 specs affected');
  });

  it('includes, afterwards, a spec that fails on a value which another spec computed', async () => {
    const { app, watch } = await started({
      'node_modules/keep/index.js': 'module.exports = (f) => { let value; return () => (value ??= f()) }',
      'lib/index.js': "exports.get = require('keep')(() => 1)",
      'test/a.js': specOf('a', 'get()', "const { get } = require('../lib')"),
      'test/b.js': specOf('b', "require('assert').equal(require('../lib').get(), 1)"),
    });
    app.edit('lib/index.js', '1', '2');
    expect(await watch.ran()).to.eql(['a 2']);
    expect(await watch.next())
      .to.include('2 == 1')
      .and.to.include('1 spec failing: test/b.js');
  });

  it('includes, afterwards, a spec that fails on a file which another spec read', async () => {
    const { app, watch } = await started({
      'data.txt': '1',
      'lib/index.js': "let text; exports.get = () => (text ??= require('fs').readFileSync('data.txt', 'utf8'))",
      'test/a.js': specOf('a', "require('../lib').get()"),
      'test/b.js': specOf('b', "require('assert').equal(require('../lib').get(), 1)"),
    });
    app.write('data.txt', '2');
    expect(await watch.ran()).to.eql(['a 2']);
    expect(await watch.next()).to.include('1 spec failing: test/b.js');
  });

  it('includes a spec that starts processes, after an edit to a linked package', async () => {
    const linked = suite({ 'index.js': '' });
    const app = suite({ ...files, 'test/c.js': specOf('c', "typeof require('child_process')") });
    fs.symlinkSync(linked.dir, app.file('node_modules/core'), 'junction');
    const watch = app.watch();
    await watch.next();
    linked.write('index.js', '1');
    expect(await watch.ran()).to.eql(['c object']);
  });

  it('follows the functions that an edit makes a spec call, also after a syntax error', async () => {
    const { save } = await started({
      ...files,
      'test/z.js': "it('z', () => { const { a, b } = require('../lib'); if (a() > 1) require('assert').ok(b()) })",
    });
    expect(await save('lib/index.js', lib('(', 1))).to.include('3 specs failing');
    expect(await save('lib/index.js', lib(2, 1))).to.include('3 passing');
    expect(await save('lib/index.js', lib(2, 0)))
      .to.include('running 2 of 3 specs')
      .and.to.include('1 spec failing: test/z.js');
  });

  it('is followed by a list of the specs that still fail', async () => {
    const { save } = await started({ ...files, 'test/bad.js': specOf('bad', 'missing') });
    const output = await save('test/a.js', specOf('a'));
    expect(output).to.include('1 passing').and.to.include('relmod: 1 spec failing: test/bad.js\n');
  });

  it('follows the keys for filters, failed tests, a repeat and help', async () => {
    const { watch, save, ranAfter } = await started({
      ...files,
      'test/c.js':
        "it('good', () => console.log('ran good')); it('bad (1)', () => { console.log('ran bad'); missing })",
    });
    const after = (key) => (watch.press(key), watch.ran());
    expect(await after('f')).to.eql(['bad']);
    watch.press('');
    expect(await watch.next())
      .to.include('running the tests that failed, in 1 spec')
      .and.not.to.include('ran good');
    expect(await after('p B.js')).to.eql(['b 1']);
    expect(await save('lib/index.js', lib(2, 1)))
      .to.include('the file filter hides 1 spec affected by lib/index.js')
      .and.to.include('file filter: /B.js/');
    expect(await ranAfter('lib/index.js', lib(2, 2))).to.eql(['b 2']);
    expect(await after('a')).to.eql(['good', 'bad', 'a 2', 'b 2']);
    watch.press('t good');
    const filtered = await watch.next();
    expect(ranIn(filtered)).to.eql(['good']);
    expect(filtered).to.include('1 spec failing: test/c.js');
    watch.press('h');
    await watch.until(/Filter by test name/);
  });

  it('is chosen by what --before builds, and is nothing after a failed build', async () => {
    const { save, ranAfter } = await started(
      {
        '.gitignore': 'node_modules\nlib',
        'build.js': `const fs = require('fs'); require('./src'); fs.rmSync('lib', { recursive: true, force: true });
          fs.cpSync('src', 'lib', { recursive: true })`,
        'src/index.js': lib(1, 1),
        'test/a.js': files['test/a.js'],
        'test/b.js': files['test/b.js'],
      },
      { args: ['--before', 'node build.js'] },
    );
    expect(await ranAfter('src/index.js', lib(2, 1))).to.eql(['a 2']);
    const failed = await save('src/index.js', "throw new Error('cannot build')");
    expect(failed).to.include('cannot build').and.not.to.include('passing');
    const fixed = await save('src/index.js', lib(2, 3));
    expect(ranIn(fixed)).to.eql(['b 3']);
    expect(fixed).not.to.include('building again');
  });

  it('is not affected by build output that git does not ignore, and that has the same bytes as before', async () => {
    const { save } = await started(
      {
        'build.js':
          "const fs = require('fs'); fs.rmSync('lib', { recursive: true }); fs.cpSync('src', 'lib', { recursive: true })",
        ...files,
        'src/index.js': lib(1, 1),
        'src/other.js': '',
      },
      { args: ['--before', 'node build.js'] },
    );
    const output = await save('src/index.js', lib(2, 1));
    expect(output.match(/building again: lib\/index.js changed/g)).to.have.length(1);
    expect(output).to.include('running 1 of 2 specs, affected by src/index.js, lib/index.js\n');
  });

  it('ends the processes that a build has started when it quits', async () => {
    // The build's processes share the output pipe, and `quit` waits for that to close.
    const app = suite({ ...files, 'build.js': "console.log('building'); setInterval(() => {}, 1000)" });
    const watch = app.watch('--before', 'node build.js && echo built');
    await watch.until(/building/);
    expect(await watch.quit()).to.equal(0);
  });

  it('takes a pattern from a terminal, where Esc and Ctrl+D cancel the prompt', async () => {
    const app = suite({ ...files, 'terminal.js': 'Object.assign(process.stdin, { isTTY: true, setRawMode() {} })' });
    const child = spawn(process.execPath, ['-r', './terminal.js', bin, 'test', '--watch'], { cwd: app.dir });
    let output = '';
    child.stderr.on('data', (text) => (output += text));
    try {
      child.stdin.write('pa\x04tx\x1bpax\x15bz\x7f\x1b[D.js\r');
      while (!/filter: .*\n.*waiting/.test(output)) await once(child.stderr, 'data');
      expect(output).to.include('file filter: /b.js/').and.not.to.include('test filter');
    } finally {
      child.stdin.write('q');
      await once(child, 'close');
    }
  });

  it('follows ignored build output, and a folder named like a temporary file of sed', async () => {
    const { ranAfter } = await started({
      '.gitignore': 'node_modules\ndist',
      'dist/a.js': '',
      'sediments/b.js': '',
      'test/a.js': specOf('a', "require('../dist/a')"),
      'test/b.js': specOf('b', "require('../sediments/b')"),
    });
    expect(await ranAfter('dist/a.js', 'module.exports = 2')).to.eql(['a 2']);
    expect(await ranAfter('sediments/b.js', 'module.exports = 2')).to.eql(['b 2']);
  });

  it('is not affected by its own output', async () => {
    const app = suite(files);
    const out = fs.openSync(app.file('out.txt'), 'w');
    const child = spawn(process.execPath, [bin, 'test', '--watch'], { cwd: app.dir, stdio: ['pipe', out, out] });
    const outputWith = async (pattern) => {
      while (!pattern.test(fs.readFileSync(app.file('out.txt'), 'utf8'))) await pause(20);
      return fs.readFileSync(app.file('out.txt'), 'utf8');
    };
    try {
      await outputWith(/waiting/);
      app.write('lib/index.js', lib(1, 2));
      expect(await outputWith(/ran b 2[^]*waiting/)).not.to.include('out.txt');
    } finally {
      child.stdin?.write('q\n');
      await once(child, 'close');
      fs.closeSync(out);
    }
  });
});
