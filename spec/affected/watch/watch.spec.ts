import { expect } from 'chai';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { isAlive } from '../../support/processes';
import { bin, root } from '../../support/project';
import { ranIn, specOf, started, stopWatching, suite } from '../../support/watching';

const math = (half) => `exports.add = (a, b) => a + b;\nexports.half = (n) => ${half};`;
const files = {
  'lib/math.js': math('n / 2'),
  'test/add.js': specOf('add', "require('../lib/math').add(1, 2)"),
  'test/half.js': specOf('half', "require('../lib/math').half(4)"),
  'test/other.js': specOf('other'),
};
const notices = (output) => output.match(/(?<=^relmod: ).*?(?=(; waiting.*)?$)/gm);

describe('relmod test --watch, over a series of saves,', () => {
  let app, watch, first, save, ranAfter;
  before(async () => ({ app, watch, first, save, ranAfter } = await started(files, { mocha: 'mocha11' })));
  after(stopWatching);

  it('runs the nearest specs and then the rest, each once, and says whether all pass', async () => {
    expect(ranIn(first)).to.eql(['add 3', 'half 2', 'other']);
    const output = await save('lib/math.js', math('n * 2'));
    expect(ranIn(output)).to.eql(['half 8', 'add 3']);
    expect(notices(output)).to.eql([
      'running 2 of 3 specs, affected by lib/math.js',
      'first the nearest: test/half.js',
      'now the other 1 spec',
      'all affected specs pass',
    ]);
  });

  it('runs a new spec, and names a failing one without running it for a save that affects none', async () => {
    const mixed = "it('good', () => console.log('ran good')); it('bad', () => { console.log('ran bad'); throw 1 })";
    expect(await ranAfter('test/new.js', mixed)).to.eql(['good', 'bad']);
    expect(notices(await save('README.md', ''))).to.eql([
      '0 of 4 specs affected by README.md',
      '1 spec failing: test/new.js',
    ]);
  });

  it('follows the keys for filters, failed tests and help', async () => {
    const ranAfterKey = (key) => watch.press(key) && watch.ran();
    expect(await ranAfterKey('f')).to.eql(['bad']);
    expect(await ranAfterKey('p half|new')).to.eql(['good', 'bad', 'half 8']);
    expect(await ranAfterKey('t GOOD')).to.eql(['good']);
    expect(await ranAfterKey('a')).to.eql(['good', 'bad', 'add 3', 'half 8', 'other']);
    watch.press('h');
    await watch.until(/Filter by test name/);
  });

  it('does not go on to the other specs after .only, process.exit or a spec that cannot load', async () => {
    app.write('lib/math.js', math('n * 3'));
    expect(await ranAfter('test/new.js', "it.only('one', () => console.log('ran only'))")).to.eql(['only']);
    app.write('test/new.js', specOf('new', "''", "require('../lib/math')"));
    const exited = await save('lib/math.js', math('process.exit(0)'));
    expect(exited)
      .to.include('ended early')
      .and.not.to.match(/now the other|specs pass/);
    expect(notices(await save('lib/math.js', 'let = = 1')).at(-1)).to.include(
      '1 spec failing: test/new.js; 2 affected',
    );
  });

  it('survives a broken configuration, and does not run a spec with root hooks twice', async () => {
    app.write('test/half.js', `before(() => {});${files['test/half.js']}`);
    app.write('lib/math.js', math('typeof gc'));
    expect(notices(await save('.mocharc.json', '{ broken')).at(-1)).to.equal('no specs ran');
    const ran = await ranAfter('.mocharc.json', '{ "node-option": ["expose-gc"] }');
    expect(ran).to.eql(['add 3', 'half function', 'new', 'other']);
  });

  it('leaves a record in which every spec has passed', async () => {
    await watch.quit();
    expect(app.selected()).to.eql([]);
  });
});

describe('a run of relmod test --watch', () => {
  const leaves = (n) =>
    specOf(
      'a',
      `${n}, require('counter').next(), Date.fake, process.pid`,
      `require('net').createServer().listen(0); it('fakes', () => { global.Date = class extends Date { static fake = Date.fake ? 'twice' : 'once' } })`,
    );
  let app, watch, first, save, ranAfter;
  before(async () => {
    const counter = { 'node_modules/counter/index.js': 'let runs = 0; exports.next = () => ++runs' };
    const env = { RELMOD_LIMITS: '{ "overdueTest": 60, "untimedTest": 400 }' };
    ({ app, watch, first, save, ranAfter } = await started({ ...counter, 'test/a.js': leaves(1) }, { env }));
  });
  after(stopWatching);

  it('has a new process, which has ended by the time that the watcher waits', async () => {
    const runs = [...ranIn(first), ...(await ranAfter('test/a.js', leaves(2)))].map((line) => line.split(' '));
    expect(runs.map((run) => run.slice(1, 4).join(' '))).to.eql(['1 1 once', '2 1 once']);
    expect(runs.map((run) => isAlive(run[4]))).to.eql([false, false]);
  });

  it('records no pass for later commands, because what a spec left running might still have failed', () => {
    expect(app.selected()).to.eql(['a']);
  });

  it('finishes the current test and its hooks after a save', async () => {
    // The slow test outlasts `untimedTest`, within a limit of its own.
    app.write(
      'test/a.js',
      `describe('slow', () => {
        after(() => console.log('ran after'));
        it('waits', function (done) { this.timeout(20000); console.log('began'); setTimeout(done, 600) });
        it('is next', () => console.log('ran next'));
      })`,
    );
    await watch.until(/began/);
    const stopped = await save('test/a.js', specOf('a'));
    expect(ranIn(stopped)).to.eql(['after', 'a']);
    expect(stopped).to.include('test/a.js changed, so the run stops').and.not.to.include('killed');
  });

  it('is killed after a save if it hangs', async () => {
    app.write('test/a.js', "it('loops', () => { console.log('began'); for (;;); }).timeout(10)");
    await watch.until(/began/);
    const killed = await save('test/a.js', specOf('a'));
    expect(killed).to.include('killed the run, which had hung').and.to.include('all affected specs pass');
  });

  it('loads no more specs after a save', async () => {
    const sleep = 'Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5)';
    const blocks = `console.log('began'); while (!require('fs').existsSync('node_modules/go')) ${sleep};`;
    app.write('test/a.js', specOf('a', "''", blocks));
    app.write('test/b.js', specOf('b'));
    app.write('test/c.js', specOf('c', "''", "console.log('ran loading')"));
    await watch.until(/began/);
    app.write('test/a.js', specOf('a'));
    await watch.until(/the run stops/);
    app.write('node_modules/go', '');
    expect(await watch.ran()).to.eql(['loading', 'a', 'b', 'c']);
  });
});

describe('relmod test --watch', () => {
  afterEach(stopWatching);

  it('stops after the nearest specs with --nearest, and says that others have not run', async () => {
    const { watch, save } = await started(files, { args: ['--nearest', '--clear'] });
    const output = await save('lib/math.js', math('n * 2'));
    expect(output).not.to.include('\x1b');
    expect(ranIn(output)).to.eql(['half 8']);
    expect(notices(output).at(-1)).to.equal('1 affected spec still to run (press Enter)');
    watch.press('');
    expect(await watch.ran()).to.eql(['add 3', 'half 8']);
  });

  it('ends a looping worker when the watcher is killed', async () => {
    const app = suite({ 'test/a.js': "it('loops', () => { console.log(process.pid); for (;;); })" });
    const child = spawn(process.execPath, [bin, 'test', '--watch', '-R', 'json'], { cwd: app.dir });
    await once(child.stdout, 'data');
    child.kill('SIGKILL');
    // The worker holds the pipe open for as long as it lives.
    await once(child, 'close');
  });

  it('is not started by ignored files, the same bytes, or what specs and their processes write', async () => {
    const write = (name) => `require('fs').writeFileSync('${name}', String(Math.random()))`;
    const { app, first, save } = await started(
      {
        ...files,
        '.gitignore': 'node_modules\n*.log\nextra',
        'extra/old.txt': '',
        'write.js': write('by-child.txt'),
        'test/other.js': specOf(
          'other',
          `${write('own.txt')}, require('child_process').execSync('node write.js').length`,
        ),
      },
      { args: ['--watch-ignore', 'docs', '--watch-files', 'extra/*'] },
    );
    expect(notices(first).slice(1)).to.eql([
      'by-child.txt changed during the run. If the specs write it, list it in .gitignore',
      '3 affected specs still to run (press Enter)',
    ]);
    for (const name of ['debug.log', 'docs/a.txt', 'by-child.txt', 'lib/.math.js.swp']) app.write(name, '');
    app.write('lib/math.js', files['lib/math.js']);
    expect(notices(await save('extra/a.txt', ''))[0]).to.include('extra/a.txt');
  });

  it('ends up waiting although a process rewrites an ignored module in every run', async () => {
    const { first } = await started({
      '.gitignore': 'node_modules\ndist.js',
      'dist.js': '',
      'build.js': "require('fs').writeFileSync('dist.js', '// ' + Math.random())",
      'test/a.js': specOf('a', "require('child_process').execSync('node build.js').length", "require('../dist')"),
    });
    expect(first).to.include('dist.js changed during the run').and.not.to.include('the run stops');
  });

  it('ends up waiting although a process rewrites a module that git does not ignore, and still sees a save of it', async () => {
    const { first, save } = await started({
      'version.js': '',
      'build.js': "require('fs').writeFileSync('version.js', '// ' + Math.random())",
      'test/a.js': specOf('a', "require('child_process').execSync('node build.js').length", "require('../version')"),
    });
    expect(first).to.include('version.js changed during the run').and.to.include('1 affected spec still to run');
    expect(await save('version.js', 'throw new Error("saved")')).to.include('Error: saved');
  });

  it('stops only one run in a row for a module that is edited and put back, but counts the change each time', () => {
    const scenario = ({ data, write, file }) => {
      const session = new (require(`${data}/affected/session`).Session)({ args: [] });
      const { record } = session;
      record.refresh();
      const graph = session.readGraphAndMarkAffected({ specs: [file('test/a.js')], setup: [], nodeFlags: [] });
      const saves = new (require(`${data}/affected/watch/saves`).Saves)(record, () => {});
      saves.watcher.close();
      const run = () => {
        write('lib.js', 'edited');
        const stops = saves.stopsRun([file('lib.js')], { worker: { written: new Set() }, graph });
        write('lib.js', '');
        saves.startsFollowUp(record.refresh(), graph);
        return { stops, counts: record.data.pending.splice(0).includes(file('lib.js')) };
      };
      const inARow = [run(), run()];
      saves.beginWaiting();
      return [...inARow, run()];
    };
    const app = suite({ 'lib.js': '', 'test/a.js': specOf('a', "require('../lib')") });
    const { value } = app.run(scenario, { data: `${root}/lib`, env: app.env, noisy: true });
    expect(value).to.eql([true, false, true].map((stops) => ({ stops, counts: true })));
  });

  it('counts a fixture that is edited and put back, without stopping the run', () => {
    const scenario = ({ data, write, file }) => {
      const { record } = new (require(`${data}/affected/session`).Session)({ args: [] });
      record.refresh();
      record.snapshot.use([file('rates.csv')]);
      record.data.pending.length = 0;
      const saves = new (require(`${data}/affected/watch/saves`).Saves)(record, () => {});
      saves.watcher.close();
      for (const name of ['rates.csv', 'scratch.txt']) write(name, 'edited');
      const run = { worker: { written: new Set() }, graph: { isModule: () => false } };
      const stops = saves.stopsRun([file('rates.csv'), file('scratch.txt')], run);
      return { stops, pending: record.data.pending };
    };
    const app = suite({ 'rates.csv': '1' });
    const { value } = app.run(scenario, { data: `${root}/lib`, env: app.env, noisy: true });
    expect(value).to.eql({ stops: false, pending: [app.file('rates.csv')] });
  });

  it('does not say that all pass if a source was saved during every build', async () => {
    const { first } = await started(
      {
        '.gitignore': 'node_modules\ndist.js',
        'src.js': '',
        'build.js': "fs = require('fs'); fs.copyFileSync('src.js', 'dist.js'); fs.appendFileSync('src.js', ';')",
        'test/a.js': specOf('a', "''", "require('../dist')"),
      },
      { args: ['--before', 'node build.js'] },
    );
    expect(ranIn(first)).to.eql(['a']);
    expect(notices(first).at(-1)).to.equal('1 affected spec still to run (press Enter)');
  });

  it('takes a pattern from a terminal, where Esc and Ctrl+D cancel the prompt', async () => {
    const app = suite({ ...files, 'terminal.js': 'Object.assign(process.stdin, { isTTY: true, setRawMode() {} })' });
    const env = { ...process.env, ...app.env };
    const child = spawn(process.execPath, ['-r', './terminal.js', bin, 'test', '--watch', '--nearest'], {
      cwd: app.dir,
      env,
    });
    let output = '';
    child.stderr.on('data', (text) => (output += text));
    try {
      const type = async (keys, shown) => {
        child.stdin.write(keys);
        while (!shown.test(output)) await once(child.stderr, 'data');
      };
      await type('p\x04tx\x1b', /test names.*x.*\r/s);
      await type('pax\x15dz\x7f\x1b[A.js\r', /filter: .*\n.*waiting/);
      expect(output).to.include('file filter: /d.js/').and.not.to.include('test filter');
    } finally {
      child.stdin.write('q');
      await once(child, 'close');
    }
  });

  it('starts from --related, and watches a linked package outside the project', async () => {
    const linked = suite({ 'index.js': 'module.exports = 1' });
    const app = suite({ ...files, 'test/linked.js': specOf('linked', "require('linked')") });
    fs.symlinkSync(linked.dir, app.file('node_modules/linked'), 'junction');
    const watch = app.watch('--related', 'lib/math.js');
    expect(await watch.ran()).to.eql(['add 3', 'half 2']);
    linked.write('index.js', 'module.exports = 2');
    expect(await watch.ran()).to.eql(['linked 2']);
  });

  it('runs what --before builds, nothing after a failed build, and ends a build when it quits', async () => {
    const { app, watch, save, ranAfter } = await started(
      {
        '.gitignore': 'node_modules\ndist.js',
        'src.js': 'module.exports = 1',
        'build.js': "require('./src'); require('fs').copyFileSync('src.js', 'dist.js')",
        'test/a.js': specOf('a', "require('../dist')"),
        'test/b.js': specOf('b'),
      },
      { args: ['--before', 'node build.js && echo built'] },
    );
    expect(notices(await save('src.js', 'process.exit(3)')).at(-1)).to.equal('no specs ran');
    expect(await ranAfter('src.js', 'module.exports = 2')).to.eql(['a 2']);
    app.write('src.js', "console.log('building'); setInterval(() => {}, 1000)");
    await watch.until(/building/);
    // The build's processes share the output pipe, and `quit` waits for that to close.
    expect(await watch.quit()).to.equal(0);
  });
});

describe('relmod test --watch, with a spec that fails only after another,', () => {
  after(stopWatching);

  it('does not take a pass without that other for a fix, and runs both at Enter', async () => {
    const { watch, save } = await started({
      'test/a.js': specOf('a', '(global.dirty = true)'),
      'test/b.js': specOf('b', "require('assert')(!global.dirty)"),
      'test/c.js': specOf('c'),
    });
    expect(notices(await save('test/c.js', specOf('c', '1'))).at(-1)).to.equal('1 spec failing: test/b.js');
    watch.press('');
    expect(await watch.next())
      .to.include('ran a')
      .and.include('1 failing');
  });
});
