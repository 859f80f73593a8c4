import { expect } from 'chai';
import fs from 'node:fs';
import { bin, has, project } from '../support/project';
import { endConversations, terminal } from './conversation';

const files = {
  'sums.js': 'exports.addition = (x, y) => x + y; exports.answer = 41',
  'tools/my-file.js': 'exports.v = "dashed"',
  'tools/server.js': 'require("fs").writeFileSync("started", "")',
  'broken.js': 'exports.v = ;',
};

/** Starts a REPL on a terminal. `enter` types a line, and waits for `pattern` and for the next prompt. */
async function open(app, args) {
  const session = terminal(args, app.dir, { HOME: app.dir, NODE_REPL_HISTORY: undefined });
  await session.until(/> /);
  const enter = async (keys, pattern) => {
    session.type(`${keys}\r`);
    return session.until(new RegExp(`\\n${pattern.source}[^]*?> `));
  };
  /** Completion is asynchronous in some versions of Node, so the line is sent only once it has been completed. */
  const complete = async (keys, rest) => {
    session.type(`${keys}\t`);
    await session.until(rest);
  };
  return { ...session, enter, complete };
}

(has('script', ['--version'], 'util-linux') ? describe : describe.skip)('the REPL, on a terminal', () => {
  before(function () {
    if (process.platform !== 'linux') this.skip();
  });
  afterEach(endConversations);

  for (const [name, args, setup] of [
    ['relmod repl', [bin, 'repl'], '"ready"'],
    ['node, after relmod.install()', [], 'const relmod = require("relmod"), lib = relmod.install(); "ready"'],
  ] as const) {
    describe(name, () => {
      const start = async (app) => {
        const session = await open(app, args);
        await session.enter(setup, /'ready'/);
        return session;
      };

      it('is in cell mode, awaits, and prints handles as their exports', async () => {
        const app = project(files);
        const { enter } = await start(app);
        await enter('const sums = require("./sums"); sums', /\{ addition: \[Function \(anonymous\)\], answer: 41 \}/);
        app.write('sums.js', 'exports.answer = 42');
        await enter('await Promise.resolve([sums.answer, lib.sums.answer])', /\[ 42, 42 \]/);
        await enter('lib.broken', /[^]*broken\.js:1[^]*SyntaxError/);
        await enter('ffrom(".sums", "answer"); answer + 1', /43/);
        await enter('lib.tools', /\[namespace .*tools'\] \[ 'my-file', 'server' \]/);
        await enter('relmod.imp("./tools/my-file as sums") && 1', /relmod: 'sums' is hidden/);
      });

      it('completes namespaces and handles without running entries, and leaves other completion to Node', async () => {
        const app = project(files);
        const { enter, complete, type, until } = await start(app);
        await complete('lib.su', /ms/);
        await complete('.addi', /tion/);
        await enter('(20, 3)', /23/);
        await complete("lib.tools['my", /-file'\]/);
        await enter('.v', /'dashed'/);
        await complete('Math.SQRT1', /_2/);
        await enter('', /0\.707/);
        await complete('lib.tools.s', /erver/);
        type('\x15lib.broken.\t\x15');
        await enter('"alive"', /'alive'/);
        expect(fs.existsSync(app.file('started'))).to.equal(false);
        await complete('lib.sums.a', /sums\.a/);
        type('\t');
        await until(/lib\.sums\.addition +lib\.sums\.answer/);
      });

      it('runs tests, and reports uncaught errors as test failures', async () => {
        const { enter } = await start(project());
        await enter(
          'class T { testA() {} testB() { Promise.reject(new Error("b")) } testC(done) { setImmediate(() => nope) } }; 1',
          /1/,
        );
        const summary = '(await relmod.runtest(T)).failures.map(({ error }) => error.message)';
        for (let i = 0; i < 2; i++) await enter(summary, /\[ 'b', 'nope is not defined' \]/);
        await enter('void setImmediate(() => later)', /[^]*later is not defined/);
        await enter('"alive"', /'alive'/);
      });
    });
  }

  it('keeps history from one session to the next, and exits even if other work is pending', async () => {
    const app = project();
    const first = await open(app, [bin, 'repl']);
    await first.enter('setInterval(() => {}, 1000); 6 * 7', /42/);
    first.type('\x04');
    expect(await first.closed).to.equal(0);
    expect(fs.readFileSync(app.file('.relmod_history'), 'utf8')).to.include('6 * 7');

    const second = await open(app, [bin, 'repl']);
    await second.enter('\x1b[A', /42/);
  });
});

describe('relmod repl', () => {
  it('starts in the folder named, and takes piped lines one at a time', () => {
    const app = project({
      'src/a.js': 'process.on("uncaughtException", () => {}); exports.v = 1',
      'src/package.json': '{ "relmod": { "check": "tick" } }',
    });
    const input =
      'const v = await new Promise((resolve) => setTimeout(resolve, 5, lib.a.v))\r\nfunction f() {\n  return v + require("./a").v\n}\nnope\nf()\nrelmod.configure().check\nvoid relmod.runtest({ testA() {} })';
    const { status, stdout } = app.node([bin, 'repl', 'src'], { input });
    expect(status).to.equal(0);
    expect(stdout).to.match(
      /^undefined\nundefined\nUncaught ReferenceError: nope is not defined\n2\n'tick'\n[^]*1 passing/,
    );
  });

  it('fails with a message when a piped line never finishes', () => {
    const { status, stdout, stderr } = project().node([bin, 'repl'], { input: '1\nawait new Promise(() => {})\n3\n' });
    expect([status, stdout]).to.eql([13, '1\n']);
    expect(stderr).to.match(/^relmod: line 2 waits for something that can never happen/);
  });

  it('logs each reload, and stops what the old code started', () => {
    const input = 'lib.a.v\nfs.appendFileSync("a.js", "; exports.v = 2")\nlib.a.v\nprocess.listenerCount("ping")\n';
    const { stdout, stderr } = project({ 'a.js': 'process.on("ping", () => {}); exports.v = 1' }).node([bin, 'repl'], {
      input,
    });
    expect(stdout).to.equal('1\nundefined\n2\n1\n');
    expect(stderr).to.match(/^relmod: a\.js changed; 1 module ran in [\d.]+ ms\n$/);
  });

  it('starts beside a broken index, and lets lib be redeclared', () => {
    const { stdout } = project({ 'index.js': 'throw new Error("broken")' }).node([bin, 'repl'], {
      input: 'lib\nconst lib = 5\nlib\n',
    });
    expect(stdout).to.match(/Error: broken[^]*\n5\n$/);
  });

  it('refuses a bad command line and a missing folder', () => {
    const app = project({ 'a.js': '' });
    const outcomes = [['--fast'], ['.', 'more'], ['none'], ['a.js']].map((args) => app.node([bin, 'repl', ...args]));
    expect(outcomes.map(({ status }) => status)).to.eql([2, 2, 1, 1]);
    expect(outcomes[2].stderr).to.equal(`relmod: ${app.file('none')} is not a folder. Name one that exists.\n`);
  });
});
