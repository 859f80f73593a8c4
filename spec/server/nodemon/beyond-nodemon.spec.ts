/** What `relmod nodemon` does beyond nodemon. `comparison.spec.ts` has what both do. */
import fs from 'node:fs';
import { expect } from 'chai';
import { parseNodemonArgs } from '../../../lib/server/nodemon/args';
import { loadOptions } from '../../../lib/server/nodemon/config';
import { makePlan } from '../../../lib/server/nodemon/plan';
import { version } from '../../../package.json';
import { bin, project } from '../../support/project';
import { app, serving, stopServers } from '../../support/server';

describe('relmod nodemon', () => {
  afterEach(stopServers);

  const SERVER = `const word = require('./word'); ${serving('(req, res) => res.end(`${word} ${process.pid}`)')}`;
  const site = (files = {}, links?) =>
    app({ 'server.js': SERVER, 'word.js': 'module.exports = "one"', ...files }, links);
  const start = (made, args) => made.start([bin, 'nodemon', ...args], { HOME: made.dir });
  const run = (made, args) => made.node([bin, 'nodemon', ...args], { env: { HOME: made.dir } });
  const pidOf = (answer) => answer.split(' ')[1];

  const planFor = (made, args) => {
    const given = parseNodemonArgs(args, made.dir);
    return makePlan(given, loadOptions(given).options);
  };

  it('answers the request after each save with the new code, or with the error page', async () => {
    const made = site({
      'server.js': `require('fs').writeFileSync('out.json', String(Math.random())); ${SERVER} require('./unwatched');`,
      'unwatched.js': '',
      'nodemon.json': JSON.stringify({ ignore: ['unwatched.js'], events: { restart: 'echo "for $FILENAME."' } }),
    });
    const server = await start(made, ['--allow-host', 'dev.test', '--browser', 'server.js']);
    const first = await server.get();
    made.write('unwatched.js', 'console.log("new code")');
    expect(await server.get()).to.equal(first);
    await server.said('unwatched.js changed, but is not watched');
    made.edit('word.js', 'one', 'two');
    const second = await server.get();
    expect(second).to.match(/^two /);
    expect(pidOf(second)).not.to.equal(pidOf(first));
    await server.said('new code');
    made.edit('word.js', '"two"', '"two');
    expect(await server.get('/', { headers: { host: 'dev.test' } })).to.include('SyntaxError');
    made.edit('word.js', '"two', '"<p>three"');
    expect(await server.get('/', { headers: { accept: 'text/html' } })).to.match(/__relmod.*<p>three /);

    // Each save has led to one restart, and the app's own writes to none.
    made.write('out.json', '"by hand"');
    await server.said('out.json.');
    expect(server.output.stdout.match(/\w+\.js(on)?(?=\.)/g)).to.eql(['word.js', 'word.js', 'word.js', 'out.json']);
  });

  const TYPED = {
    'server.ts': 'enum Words { two } const wrong: number = Words[0]; console.log(wrong);',
    'tsconfig.json': '{ "compilerOptions": { "module": "node16", "target": "es2022" } }',
  };
  const BABEL = {
    'server.js': 'console.log("2");',
    'plugin.js':
      'module.exports = () => ({ visitor: { StringLiteral({ node }) { if (node.value === "2") node.value = "two"; } } });',
  };
  for (const [args, links, files] of [
    [['--exec', 'tsx server.ts'], ['tsx'], TYPED],
    [['-T', 'server.ts'], ['ts-node', 'typescript'], TYPED],
    [['--exec', 'babel-node --plugins ./plugin.js server.js'], ['@babel/node', '@babel/core'], BABEL],
  ] as const) {
    it(`runs ${args.join(' ')} in Node itself, whose port it can keep open`, () => {
      const made = app(files, links);
      const { usesShell, command } = planFor(made, args);
      const result = made.node([...command.flags, command.entry], {
        env: { ...command.env, BABEL_DISABLE_CACHE: '1' },
      });
      expect([usesShell, result.stdout], result.stderr).to.eql([false, 'two\n']);
    });
  }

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

  it('does not restart for a request during --delay', async () => {
    const made = site();
    const server = await start(made, ['--delay', '600', 'server.js']);
    made.edit('word.js', 'one', 'two');
    expect(await server.get()).to.match(/^one /);
  });

  it('restarts a program that is stuck in a loop', async () => {
    const made = app({ 'job.js': 'require("fs").writeSync(1, "stuck\\n"); for (;;);' });
    const job = await made.launch([bin, 'nodemon', 'job.js'], { HOME: made.dir });
    await job.said('stuck\n');
    made.write('job.js', 'console.log("free")');
    await job.said('free\n');
  });

  it('watches a folder that is created later, and deleted and made again', async () => {
    const made = app();
    const job = await made.launch([bin, 'nodemon', '-w', 'dist', '-x', 'node dist/a.js'], { HOME: made.dir });
    await job.said('waiting for the next save');
    for (const word of ['one', 'two']) {
      fs.rmSync(made.file('dist'), { recursive: true, force: true });
      made.write('dist/a.js', `console.log("${word}")`);
      await job.said(`${word}\n`);
    }
  });

  it('leaves to the shell what Node alone would not do in the same way', () => {
    const files = { ...TYPED, 'server.mts': '', 'kills.json': '{ "events": { "restart": "kill-port 3000" } }' };
    const made = site(files, ['tsx', 'ts-node']);
    for (const line of [
      'tsx watch server.ts',
      'ts-node --esm server.ts',
      'babel-node server.js',
      'node --test server.js',
      ...['*.txt', '| cat', '$HOME', '~', '`date`'].map((rest) => `node server.js ${rest}`),
    ])
      expect(planFor(made, ['-x', line]).usesShell, line).to.equal(true);
    expect(planFor(made, ['--config', 'kills.json', 'server.js']).usesShell).to.equal(true);
    expect(planFor(made, ['-x', 'tsx server.mts "*"']).command).to.deep.include({
      flags: ['--import', 'tsx'],
      args: ['*'],
    });
  });

  it("takes relmod's own flags only before the script", () => {
    const own = ['--browser', '--clear', '--allow-host', 'a', '--allow-host=b'];
    const before = planFor(site(), [...own, 'server.js']);
    expect(before.settings).to.deep.include({ browser: true, clear: true, allowHosts: ['a', 'b'] });
    expect(before.line).to.equal('node server.js');
    const after = planFor(site(), ['server.js', ...own]);
    expect(after.settings).to.deep.include({ browser: false, clear: false, allowHosts: [] });
    expect(after.command.args).to.eql(own);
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
    for (const [files, args, message] of [
      [{ 'nodemon.json': '\uFEFF{\r\n  "ext": "js",\r\n  watch: []\r\n}' }, [], 'nodemon.json:3:3 is not valid JSON'],
      [{ 'nodemon.json': '' }, [], 'nodemon.json:1:1 is not valid JSON'],
      [{ 'nodemon.json': '[]' }, [], 'nodemon.json. Make it an object.'],
      [{ 'package.json': '{ "nodemonConfig": { "env": "A=1" } }' }, [], `'env' in the "nodemonConfig" key of`],
      [{}, ['missing.js'], 'Found no script to run'],
      [{}, ['--watch'], '--watch needs a value'],
      [{ 'a.js': '' }, ['a.js', '--signal', 'TERM'], "The signal cannot be 'TERM'"],
    ] as const) {
      expect(() => planFor(project(files), args)).to.throw(message);
    }
    const { status, stderr } = run(project(), ['--cwd', 'nowhere']);
    expect([status, stderr]).to.eql([
      2,
      'relmod: --cwd needs a folder, and nowhere is none. See: relmod nodemon --help\n',
    ]);
  });

  it('stops when the program does not exist', () => {
    const { status, stderr } = run(project(), ['--exec', 'no-such-program']);
    expect(status).to.equal(127);
    expect(stderr).to.include('a program in `no-such-program` was not found');
  });
});
