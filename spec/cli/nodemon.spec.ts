/** What `relmod nodemon` does beyond nodemon. `server/nodemon/comparison.spec.ts` has what both do. */
import fs from 'node:fs';
import { expect } from 'chai';
import { version } from '../../package.json';
import { bin, project } from '../support/project';
import { app, eventually, serving, stopServers } from '../support/server';

describe('relmod nodemon', () => {
  afterEach(stopServers);

  const SERVER = `const word = require('./word'); ${serving('(req, res) => res.end(`${word} ${process.pid}`)')}`;
  const site = (files = {}, links?) =>
    app({ 'server.js': SERVER, 'word.js': 'module.exports = "one"', ...files }, links);
  const start = (made, args) => made.start([bin, 'nodemon', ...args], { HOME: made.dir, BABEL_DISABLE_CACHE: '1' });
  const run = (made, args) => made.node([bin, 'nodemon', ...args], { env: { HOME: made.dir } });
  const pidOf = (answer) => answer.split(' ')[1];

  it('answers the request after a save with the new code, in the same process, and survives a broken edit', async () => {
    const made = site({ 'nodemon.json': JSON.stringify({ events: { start: 'echo started', crash: 'echo crashed' } }) });
    const server = await start(made, ['server.js']);
    const pid = pidOf(await server.get());
    made.edit('word.js', 'one', 'two');
    expect(await server.get()).to.equal(`two ${pid}`);
    await server.said('started\n', 2);
    made.edit('word.js', '"two"', '"two');
    await server.said('crashed\n');
    expect((await server.ask()).status).to.equal(500);
    made.edit('word.js', '"two', '"three"');
    await server.said('started\n', 4);
    expect(await server.get()).to.equal(`three ${pid}`);
  });

  const TYPED = {
    'server.ts': `import word from './typed'; declare const require: any, process: any; ${serving('(req: any, res: any) => res.end(`${word} ${process.pid}`)')}`,
    'typed.ts': 'export default "one" as string;',
    'tsconfig.json': '{ "compilerOptions": { "module": "node16", "target": "es2022" } }',
  };
  const BABEL_PLUGIN =
    'module.exports = () => ({ visitor: { StringLiteral({ node }) { if (node.value === "2") node.value = "two"; } } });';
  for (const [exec, links, files, file, to] of [
    ['node --no-warnings server.js', [], {}, 'word.js', 'two'],
    ['tsx server.ts', ['tsx'], TYPED, 'typed.ts', 'two'],
    ['ts-node --transpile-only server.ts', ['ts-node', 'typescript'], TYPED, 'typed.ts', 'two'],
    [
      'babel-node --plugins ./plugin.js server.js',
      ['@babel/node', '@babel/core'],
      { 'plugin.js': BABEL_PLUGIN },
      'word.js',
      '2',
    ],
  ] as const) {
    it(`reloads in place with --exec "${exec}"`, async () => {
      const made = site(files, links);
      const server = await start(made, ['-e', 'js,ts', '--exec', exec]);
      const pid = pidOf(await server.get());
      made.edit(file, 'one', to);
      expect(await server.get(), server.output.stderr).to.equal(`two ${pid}`);
    });
  }

  it('runs ES modules under tsx', async () => {
    const source = `import word from './typed.js'; import http from 'node:http'; ${serving('(req, res) => res.end(word)')}`;
    const files = { 'package.json': '{ "type": "module" }', 'server.ts': source.replace("require('http')", 'http') };
    const made = site({ ...TYPED, ...files }, ['tsx']);
    const server = await start(made, ['--exec', 'tsx', 'server.ts']);
    made.edit('typed.ts', 'one', 'two');
    expect(await server.get()).to.equal('two');
  });

  it('restarts any other command, once its server has given up the port', async () => {
    const slowExit = 'process.on("SIGUSR2", () => setTimeout(() => process.exit(), 200));';
    const made = site({
      'server.js': `${slowExit} ${SERVER.replace("'127.0.0.1'", "'127.0.0.1', () => console.log('up')")}`,
    });
    const server = await start(made, ['--exec', 'node server.js && true']);
    made.edit('word.js', 'one', 'two');
    await server.said('up\n', 2);
    expect(await server.get()).to.match(/^two /);
    expect(server.output.stderr).not.to.include('EADDRINUSE');
  });

  it('keeps the old code for a file that is not watched, and says so', async () => {
    const made = site();
    const server = await start(made, ['-i', 'word.js', 'server.js']);
    made.edit('word.js', 'one', 'two');
    expect(await server.get()).to.match(/^one /);
    await server.said('word.js changed, but is not watched');
    made.write('server.js', `${SERVER}\n`);
    expect(await server.get()).to.match(/^two /);
  });

  it('does not reload for a request during --delay', async () => {
    const made = site();
    const server = await start(made, ['--delay', '600', 'server.js']);
    made.edit('word.js', 'one', 'two');
    expect(await server.get()).to.match(/^one /);
  });

  it('does not restart for a file that the app writes itself', async () => {
    const made = site({
      'server.js': `require('fs').writeFileSync('out.json', String(Math.random())); ${SERVER}`,
      'nodemon.json': JSON.stringify({ events: { restart: 'echo "for $FILENAME."' } }),
    });
    const server = await start(made, ['server.js']);
    const pid = pidOf(await server.get());
    for (const [from, to] of [
      ['one', 'two'],
      ['two', 'three'],
    ]) {
      made.edit('word.js', from, to);
      await server.said('word.js.', to === 'two' ? 1 : 2);
      expect(await server.get()).to.equal(`${to} ${pid}`);
    }
    expect(server.output.stdout).not.to.include('out.json');
  });

  it('restarts a program that is stuck in a loop', async () => {
    const made = app({ 'job.js': 'require("fs").writeSync(1, "stuck\\n"); for (;;);' });
    const job = await made.launch([bin, 'nodemon', 'job.js'], { HOME: made.dir });
    await job.said('stuck\n');
    made.write('job.js', 'console.log("free")');
    await job.said('free\n');
  });

  it('goes on watching a folder that is deleted and made again', async () => {
    const made = app({ 'dist/a.js': 'console.log("one")' });
    const job = await made.launch([bin, 'nodemon', '-w', 'dist', 'dist/a.js'], { HOME: made.dir });
    await job.said('one\n');
    fs.rmSync(made.file('dist'), { recursive: true });
    await job.said('Cannot find module');
    made.write('dist/a.js', 'console.log("two")');
    await job.said('two\n');
  });

  it('shows the error page after a crash, and starts again at the next watched save', async () => {
    const made = site({ 'server.js': SERVER.replace('res.end(', "req.url === '/crash' ? word.no.such : res.end(") });
    const server = await start(made, ['server.js']);
    await server.ask('/crash');
    await server.said('waiting for the next save');
    expect((await server.ask()).status).to.equal(500);
    made.edit('word.js', 'one', 'two');
    await eventually(() => server.output.stderr.includes('starting again'));
    expect(await server.get()).to.match(/^two /);
  });

  it('leaves to the real program what Node alone would not do in the same way', () => {
    const made = site({ ...TYPED, 'kills.json': '{ "events": { "restart": "kill-port 3000" } }' }, ['tsx', 'ts-node']);
    for (const args of [
      ['-x', 'tsx watch server.ts'],
      ['-x', 'ts-node --esm server.ts'],
      ['-x', 'babel-node server.js'],
      ['-x', 'node --test server.js'],
      ['-x', 'node server.js *.txt'],
      ['-x', 'node server.js | cat'],
      ['--config', 'kills.json', 'server.js'],
    ])
      expect(run(made, ['--dump', ...args]).stdout, args.join(' ')).to.include('will be restarted at each save');
  });

  it("accepts every flag in nodemon's own help", () => {
    const text = fs.readFileSync(require.resolve('nodemon/doc/cli/options.txt'), 'utf8');
    const flags = [...text.matchAll(/^ {2}(?:(-\w), )?(--[\w-]+)/gm)].flatMap(([, short, long]) =>
      [short, long].filter(Boolean).map((flag) => [flag, long]),
    );
    const values = {
      config: 'c.json',
      ignore: 'a',
      signal: 'SIGINT',
      watch: 'a',
      cwd: '.',
      ext: 'js',
      exec: 'node',
      delay: '1',
      'polling-interval': '9',
    };
    const args = flags.flatMap(([flag, long]) =>
      /help|version/.test(long) ? [] : [flag, values[long.slice(2)] ?? []].flat(),
    );
    expect(args).to.include.members(['--exitcrash', '-P']);
    const made = site({ 'c.json': '{}' });
    expect(run(made, ['server.js', ...args]).stdout).to.include('command: `node server.js` will');
    expect(run(made, ['server.js', '-v']).stdout).to.equal(`${version}\n`);
    expect(run(made, ['server.js', '--help', 'options']).stdout).to.match(/^Usage: relmod nodemon/);
  });

  it('refuses bad input in one line that names the cause', () => {
    for (const [files, args, status, message] of [
      [
        { 'nodemon.json': '\uFEFF{\r\n  "ext": "js",\r\n  watch: []\r\n}' },
        [],
        1,
        'nodemon.json:3:3 is not valid JSON',
      ],
      [{ 'nodemon.json': '' }, [], 1, 'nodemon.json:1:1 is not valid JSON'],
      [{ 'nodemon.json': '[]' }, [], 1, 'nodemon.json. Make it an object.'],
      [{ 'package.json': '{ "nodemonConfig": { "env": "A=1" } }' }, [], 1, `'env' in the "nodemonConfig" key of`],
      [{}, ['missing.js'], 2, 'Found no script to run'],
      [{}, ['--watch'], 2, '--watch needs a value'],
      [{}, ['--cwd', 'nowhere'], 2, '--cwd needs a folder'],
      [{ 'a.js': '' }, ['a.js', '--signal', 'TERM'], 2, "The signal cannot be 'TERM'"],
    ] as const) {
      const { status: actual, stderr } = run(project(files), args);
      expect([actual, stderr.split('\n').length], stderr).to.eql([status, 2]);
      expect(stderr).to.include(message);
    }
  });

  it('stops when the program does not exist', () => {
    const { status, stderr } = run(project(), ['--exec', 'no-such-program']);
    expect(status).to.equal(127);
    expect(stderr).to.include('a program in `no-such-program` was not found');
  });
});
