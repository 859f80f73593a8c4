/** Runs each row under the real nodemon and under `relmod nodemon`. Both must give the row's expected result. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { isAlive } from '../../support/processes';
import { bin, has, project, root, tempDir } from '../../support/project';
import { eventually } from '../../support/server';

const COMMANDS = { nodemon: [path.join(root, 'node_modules/nodemon/bin/nodemon.js')], relmod: [bin, 'nodemon'] };
const ROWS_AT_ONCE = 3;

/** Source code that prints `values` as one run, and keeps running. */
const prints = (values) => `console.log('run', [${values}].flat().join(' ')); setInterval(() => {}, 1000);`;
const ARGS = prints('require("path").basename(__filename), process.argv.slice(2)');
const ECHO = ['--exec', 'echo run it'];

/**
 * Steps: `save` must run the app again, and `skip` must not, which the `save` after it shows. Both take a file name, or
 * a name and its content, which is `null` to delete the file.
 */
interface Step {
  save?: string | [name: string, content: string | null];
  skip?: Step['save'];
  type?: string;
  signal?: NodeJS.Signals;
  /** Waits until this event has come so many `times`. */
  event?: string;
  times?: number;
  /** How many runs and `start` events the step leads to, if not one. */
  runs?: number;
  starts?: number;
}

interface Row {
  args: string[];
  files: Record<string, string | object>;
  home?: object;
  env?: Record<string, string>;
  steps?: Step[];
  /** How the command is ended. With `null` it ends by itself. */
  stop?: NodeJS.Signals | null;
  /** What each run printed. */
  runs: string[];
  /** How often each event came, if that is compared. */
  events?: Record<string, number>;
  status?: number;
}

/** A row in which only the files matter. A name that starts with `!` must not take effect. */
function watching(args, names, config?): Row {
  const files = Object.fromEntries(names.map((name) => [name.replace('!', ''), '']));
  const steps = names.map((name) => (name.startsWith('!') ? { skip: name.slice(1) } : { save: name }));
  const runs = ['it', ...steps.filter((step) => step.save).map(() => 'it')];
  return { args: [...ECHO, ...args], files: { ...files, ...(config && { 'nodemon.json': config }) }, steps, runs };
}

const ROWS: Record<string, Row> = {
  'flags on both sides of the script, and arguments after --': {
    args: ['-e', 'js', 'app.js', '--no-colors', '--', '-w', 'a b', '', '--help'],
    files: { 'app.js': ARGS },
    runs: ['app.js -w a b  --help'],
    stop: 'SIGTERM',
    status: 143,
  },
  "flags for Node before the script, and the app's after it": {
    args: ['--no-update-notifier', '-r', './pre.js', '--title=t', 'app.js', '--clear', '-L', '-P', '20', 'x'],
    files: { 'pre.js': 'globalThis.pre = 1', 'app.js': prints('pre, process.title, process.argv.slice(2)') },
    steps: [{ save: ['new.js', ''] }],
    runs: ['1 t --clear x', '1 t --clear x'],
  },
  'a script with no extension, and --no-stdin': {
    args: ['-I', 'app', 'x'],
    files: { 'app.js': `process.stdin.on('data', (data) => console.log('run', String(data).trim())); ${ARGS}` },
    steps: [{ type: 'rs\n', starts: 0 }],
    runs: ['app.js x', 'rs'],
    events: { start: 1 },
  },
  'index.js, with "args" from the configuration': {
    args: [],
    files: { 'index.js': prints('process.title'), 'nodemon.json': { args: ['--title=t'] } },
    runs: ['t'],
  },
  '"main" under --cwd, with nodemonConfig': {
    args: ['--cwd', 'api', '--', 'x'],
    files: {
      'api/package.json': { main: 'm.js', nodemonConfig: { env: { A: 1 } } },
      'api/m.js': prints('require("path").basename(process.cwd()), process.env.A, process.argv.slice(2)'),
    },
    runs: ['api 1 x'],
  },
  'the start script': {
    args: [],
    files: {
      'package.json': { scripts: { start: 'A=a node s.js x' } },
      's.js': prints('process.env.A, process.argv[2]'),
    },
    runs: ['a x'],
  },
  'nodemon.json, with a BOM and CRLF, over the home folder, package.json and the environment': {
    args: ['app.js'],
    home: { env: { A: 'home', B: 'home' } },
    env: { C: 'inherited' },
    files: {
      'nodemon.json': '\uFEFF{\r\n  "env": { "A": "local", "C": "local" }\r\n}\r\n',
      'package.json': { nodemonConfig: { env: { D: 'package' } } },
      'app.js': prints('[..."ABCD"].map((name) => process.env[name] ?? "-"), typeof process.send'),
    },
    runs: ['local home local - function'],
  },
  "--config, and a shell's environment with --spawn": {
    args: ['--spawn', 'app.js', '--config', 'dev.json'],
    env: { C: 'inherited' },
    files: {
      'dev.json': { env: { A: 'dev', C: 'dev' } },
      'nodemon.json': { env: { B: 'local' } },
      'app.js': prints('[..."ABC"].map((name) => process.env[name] ?? "-"), /^[^:]*\\.bin:/.test(process.env.PATH)'),
    },
    runs: ['dev - inherited true'],
  },
  'execMap, which also sets the extension, and --delay': {
    args: ['--delay', '0.1', 'job.sh', 'a b'],
    files: { 'nodemon.json': { execMap: { sh: 'sh -e' } }, 'job.sh': 'echo run "$1"', 'x.js': '', 'y.sh': '' },
    steps: [{ skip: 'x.js' }, { save: 'y.sh' }],
    runs: ['a b', 'a b'],
  },

  'the default files': watching(
    [],
    ['!a.txt', '!.b.js', '!.c/d.js', '!coverage/e.js', '!node_modules/f.js', 'g/h.json', 'i.mjs'],
  ),
  '--watch and --ext': watching(
    ['-w', 'src', '--watch', 'conf/*.*', '-w', './data/*.*', '-w', '.env', '-w', 'v/**/*.pug', '-e', '.ts, pug'],
    ['!a.ts', '!src/b.js', '!v/c.ts', 'src/d (1)/e.ts', 'conf/f.ini', 'data/h.csv', '.env', 'v/w/g.pug'],
  ),
  'parentheses in --watch, and a pattern in --ext': watching(
    ['-w', 'src/(auth)/*.js', '-w', 'lib', '-e', '[jt]s'],
    ['!src/auth/a.js', '!lib/b.cs', 'src/(auth)/c.js', 'lib/d.ts'],
  ),
  '--ignore, which replaces "ignore"': watching(
    ['-i', '*.test.js', '--ignore', 'data', '-i', 'out/*', '-i', './b.js'],
    ['!x/a.test.js', '!data/y/z.js', '!x/out/y/z.js', '!b.js', 'x/b.js', 'x/data/c.js', 'kept.js'],
    { ignore: ['kept.js'] },
  ),
  '"watch", "ignoreRoot" and all extensions': watching(
    [],
    ['!a.js', '!lib/skip.js', 'node_modules/p/i.js', 'lib/b.txt'],
    {
      watch: ['node_modules/p/', 'lib # a comment', '!lib/skip.js'],
      ignoreRoot: ['.git'],
      ext: '*',
    },
  ),
  'new and deleted files, only on a change': {
    args: [...ECHO, '-C'],
    files: { 'old.js': '' },
    steps: [{ save: ['new.js', ''] }, { save: ['old.js', null] }],
    runs: ['it', 'it'],
  },
  'a loaded file, an ignored one, one that is never loaded, and one that is only touched': {
    args: ['app.js', '--ignore', 'b.js'],
    files: {
      'app.js': prints('require("./a"), require("./b"), require("./c")'),
      ...Object.fromEntries(['a', 'b', 'c', 'unused'].map((name) => [`${name}.js`, 'module.exports = 1'])),
    },
    steps: [
      { skip: ['b.js', 'module.exports = 2'] },
      { save: ['a.js', 'module.exports = 2'] },
      { save: 'unused.js' },
      { save: ['c.js', 'module.exports = 1'] },
    ],
    runs: ['1 1 1', '2 2 1', '2 2 1', '2 2 1'],
    events: { start: 4, restart: 3, exit: 3 },
  },

  'a program that finishes, crashes and is fixed': {
    args: ['app.js'],
    files: {
      'app.js':
        'const sum = require("./a.json") + require("./b.json"); console.log("run", String(sum)); if (sum) throw sum;',
      'a.json': '0',
      'b.json': '0',
    },
    steps: [
      { event: 'exit' },
      { save: ['a.json', '1'] },
      { event: 'crash' },
      { save: ['b.json', '-1'] },
      { event: 'exit', times: 2 },
    ],
    runs: ['0', '1', '0'],
    events: { start: 3, restart: 2, exit: 2, crash: 1 },
  },
  'a command for the shell, with {{filename}}, and --exitcrash at the start': {
    args: ['--exitcrash', '-x', 'true && echo run {{filename}} $A; exit 3', 'a.txt'],
    files: { 'a.txt': '', 'nodemon.json': { exec: 'false', env: { A: 'a' } } },
    stop: null,
    runs: ['a.txt a'],
    events: { start: 1, crash: 1 },
    status: 1,
  },
  '--exitcrash after a broken edit and a --delay': {
    args: ['app.js', '--exitcrash', '--delay', '50ms'],
    // The file is read first, because the save follows as soon as the run has printed.
    files: {
      'app.js': `const code = require('fs').readFileSync('a.js', 'utf8'); ${prints('"it"')} eval(code);`,
      'a.js': '',
    },
    steps: [{ save: ['a.js', 'oops('] }],
    stop: null,
    runs: ['it', 'it'],
    events: { start: 2, restart: 1, exit: 1, crash: 1 },
    status: 1,
  },
  'a save, rs and SIGHUP, which send SIGUSR2': {
    args: ['app.js'],
    files: {
      'app.js': `process.once('SIGUSR2', (name) => { console.log('run', name); process.kill(process.pid, name); }); require('./a'); ${prints('"it"')}`,
      'a.js': '',
    },
    steps: [
      { save: 'a.js', runs: 2 },
      { type: 'RS\n', runs: 2 },
      { signal: 'SIGHUP', runs: 2 },
    ],
    runs: ['it', 'SIGUSR2', 'it', 'SIGUSR2', 'it', 'SIGUSR2', 'it'],
    events: { start: 4, restart: 3, exit: 3 },
  },
  'a detached child, at rs and at Ctrl-C': {
    args: ['app.js'],
    files: {
      'app.js': `require('child_process').spawn(process.execPath, ['child.js'], { detached: true, stdio: 'inherit' });`,
      'child.js': `for (const name of ['SIGUSR2', 'SIGINT']) process.on(name, () => { console.log('run', name); process.exit(); });
        ${prints('"it"')}`,
    },
    steps: [{ type: 'rs\n', runs: 2 }],
    runs: ['it', 'SIGUSR2', 'it', 'SIGINT'],
  },
  'an app that is slow to exit, and gets SIGINT too at SIGTERM': {
    args: ['app.js'],
    env: { RELMOD_LIMITS: '{ "shutdown": 200 }' },
    files: {
      'app.js': `const got = new Set(), end = (text) => { console.log('run', text); process.exit(); };
        process.on('SIGUSR2', () => setTimeout(end, 400, 'saved').unref());
        for (const name of ['SIGINT', 'SIGTERM']) process.on(name, () => got.add(name).size > 1 && end('both'));
        ${prints('"it"')}`,
    },
    steps: [{ type: 'rs\n', runs: 2 }],
    stop: 'SIGTERM',
    runs: ['it', 'saved', 'it', 'both'],
    status: 143,
  },
  '--signal and "restartable", for a command': {
    args: ['--signal', 'SIGTERM', '-x', 'exec node app.js'],
    files: {
      'nodemon.json': { restartable: 'go' },
      'app.js': `process.on('SIGTERM', (name) => { console.log('run', name); process.exit(); }); ${prints('"it"')}`,
    },
    steps: [{ type: 'go\n', runs: 2 }],
    runs: ['it', 'SIGTERM', 'it'],
    events: { start: 2, restart: 1, exit: 1 },
  },
};

async function observe(command: string[], row: Row) {
  const text = (content) => (typeof content === 'string' ? content : JSON.stringify(content));
  const made = project(Object.fromEntries(Object.entries(row.files).map(([name, content]) => [name, text(content)])));
  // Only with "verbose" does nodemon say that its watcher is ready.
  const home = tempDir();
  const names = ['start', 'restart', 'exit', 'crash', 'quit'];
  const events = Object.fromEntries(names.map((name) => [name, `echo "event ${name} $FILENAME"`]));
  fs.writeFileSync(path.join(home, 'nodemon.json'), text({ verbose: true, events, ...row.home }));
  const env = { ...process.env, HOME: home, ...row.env };
  const child = spawn(process.execPath, [...command, '--no-update-notifier', ...row.args], { cwd: made.dir, env });
  const closed = once(child, 'close');
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.setEncoding('utf8').on('data', (data) => (output += data));
  const lines = (prefix) => [...output.matchAll(new RegExp(`^${prefix} (.*)\n`, 'gm'))].map((match) => match[1]);
  const until = (test) => eventually(test, () => `${test} under ${command[0]}:\n${output}`);

  /** Saves by renaming, so that nodemon never sees an empty file and restarts twice. */
  const write = (given) => {
    const [name, content = '\n'] = [given].flat();
    if (content === null) return fs.rmSync(made.file(name));
    fs.writeFileSync(path.join(home, 'saved'), content);
    fs.renameSync(path.join(home, 'saved'), made.file(name));
  };
  const wanted = { runs: row.args.includes('-C') ? 0 : 1, starts: row.args.includes('-C') ? 0 : 1 };
  const caughtUp = () => lines('run').length >= wanted.runs && lines('event start').length >= wanted.starts;
  try {
    await until(() => caughtUp() && (/watching (\d+ file|for saves)/.test(output) || child.exitCode !== null));
    for (const { save, skip, type, signal, event, times = 1, runs = 1, starts = 1 } of row.steps ?? []) {
      if (save ?? skip) write(save ?? skip);
      if (type) child.stdin.write(type);
      if (signal) child.kill(signal);
      if (event) await until(() => lines(`event ${event}`).length >= times);
      if (skip || event) continue;
      wanted.runs += runs;
      wanted.starts += starts;
      await until(caughtUp);
    }
    if (row.stop !== null) child.kill(row.stop ?? 'SIGINT');
    await until(() => child.exitCode !== null || child.signalCode);
  } finally {
    child.kill();
  }
  const [status] = await closed;
  const counts = names.map((name) => [name, lines(`event ${name}`).length] as const);
  const saved = lines('event restart').flatMap((files) => files.split(',').filter(Boolean));
  return {
    output,
    result: {
      runs: lines('run'),
      saved: [...new Set(saved.map((file) => path.relative(made.dir, file)))].sort(),
      events: row.events && Object.fromEntries(counts.filter(([name, count]) => count > 0 && name !== 'quit')),
      // nodemon runs this one twice.
      quit: lines('event quit').length > 0,
      status,
    },
  };
}

describe('relmod nodemon, beside the real nodemon', function () {
  this.timeout(120_000);
  if (process.platform === 'win32') return;
  const rows = Object.values(ROWS);
  const started = new Map<Row, Promise<Awaited<ReturnType<typeof observe>>[]>>();

  for (const [index, [title, row]] of Object.entries(ROWS).entries()) {
    it(`gives the same result for ${title}`, async () => {
      for (const next of rows.slice(index, index + ROWS_AT_ONCE).filter((each) => !started.has(each))) {
        const results = Promise.all(Object.values(COMMANDS).map((command) => observe(command, next)));
        started.set(next, results);
        results.catch(() => {}); // The row's own spec reports it.
      }
      const saved = (row.steps ?? []).flatMap(({ save }) => (save ? [save].flat()[0] : [])).sort();
      const expected = {
        runs: row.runs,
        saved,
        events: row.events,
        quit: row.stop !== null,
        status: row.status ?? 130,
      };
      for (const { output, result } of await started.get(row)) expect(result, output).to.eql(expected);
    });
  }

  it('lets the command open /dev/tty, and ends it at Ctrl-C, as nodemon does', async function () {
    if (!has('script', ['--version'], 'util-linux')) this.skip();
    const made = project({
      'app.js': `require('fs').writeFileSync('/dev/tty', 'pid ' + process.pid + '.'); setInterval(() => {}, 1000);`,
    });
    const inTerminal = async ([program, word = ''], args) => {
      const env = { ...process.env, HOME: made.dir, NODE: process.execPath, PROGRAM: program };
      const line = `exec "$NODE" "$PROGRAM" ${word} --no-update-notifier ${args}`;
      const terminal = spawn('script', ['-qec', line, '/dev/null'], { cwd: made.dir, env });
      const closed = once(terminal, 'close');
      let output = '';
      terminal.stdout.on('data', (data) => (output += data));
      const pids = () => [...output.matchAll(/pid (\d+)\./g)].map(([, pid]) => pid);
      try {
        await eventually(
          () => pids().length === 1,
          () => output,
        );
        terminal.stdin.write('rs\n');
        await eventually(
          () => pids().length === 2,
          () => output,
        );
      } finally {
        terminal.stdin.write('\x03');
      }
      expect((await closed)[0], output).to.equal(130);
      await eventually(() => !pids().some(isAlive));
    };
    const shell = '--exec "node app.js && true"';
    await Promise.all([
      inTerminal(COMMANDS.nodemon, shell),
      inTerminal(COMMANDS.relmod, shell),
      inTerminal(COMMANDS.relmod, 'app.js'),
    ]);
  });

  after(() => Promise.allSettled(started.values()));
});
