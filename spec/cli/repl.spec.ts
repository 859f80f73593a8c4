import { expect } from 'chai';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { bin, has, nodeAtLeast, project } from '../support/project';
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
  after(endConversations);

  for (const [name, args, setup] of [
    ['relmod repl', [bin, 'repl'], '"ready"'],
    ['node, after relmod.install()', [], 'const relmod = require("relmod"), lib = relmod.install(); "ready"'],
  ] as const) {
    describe(name, () => {
      let app, enter, complete, type, until;
      before(async () => {
        app = project(files);
        ({ enter, complete, type, until } = await open(app, args));
        await enter(setup, /'ready'/);
      });

      it('is in cell mode, awaits, and prints handles as their exports', async () => {
        await enter('const sums = require("./sums"); sums', /\{ addition: \[Function \(anonymous\)\], answer: 41 \}/);
        app.write('sums.js', 'exports.answer = 42');
        await enter('await Promise.resolve([sums.answer, lib.sums.answer])', /\[ 42, 42 \]/);
        await enter('lib.broken', /[^]*broken\.js:1[^]*SyntaxError/);
        await enter('ffrom(".sums", "answer"); answer + 1', /43/);
        await enter('lib.tools', /\[namespace .*tools'\] \[ 'my-file', 'server' \]/);
        await enter('relmod.imp("./tools/my-file as sums") && sums.v', /'dashed'/);
      });

      it('binds the names from imp again after an edit, and names a variable that holds an old object', async () => {
        const stats = (n) => `exports.mean = () => ${n}; class Frame { m${n}() {} } exports.load = () => new Frame();`;
        app.write('stats.js', stats(1));
        await enter('function mean() {}; relmod.imp("./stats", "mean, mean as mine, load"); mean()', /1/);
        await enter('mine = () => "own"; const frame = load(); "made"', /'made'/);
        app.write('stats.js', stats(2));
        const seen = await enter('[mean(), mine()]', /\[ 2, 'own' \]/);
        expect(seen).to.include('relmod: frame holds an old Frame, from before stats.js was reloaded.');
      });

      it('takes a pasted block again, with its declarations and its continued lines', async () => {
        for (const n of [1, 2]) {
          const block = [
            `const base = await ${n}, { list } = { list: [1, 2] }`,
            'class Box {',
            '  size = base',
            '}',
            'let sizes = list',
            '  .map((x) => x * new Box().size)',
            'sizes',
          ];
          expect(await enter(block.join('\r'), new RegExp(`\\[ ${n}, ${2 * n} \\]`))).not.to.match(/Error|Invalid/);
        }
        await enter('base = 3', /Uncaught TypeError: Assignment to constant variable/);
        await complete('list.findLastI', /ndex/);
        await enter('(Boolean)', /1/);
      });

      it('runs the lines that follow .editor, and joins those that are pasted during an await', async () => {
        type('.editor\r');
        await until(/editor mode/);
        type('const g = [1]\r  .map((x) => x + 1)\r  .map((x) => x + 1)\r\x04');
        await until(/undefined[^]*> /);
        await enter('g', /\[ 3 \]/);
        await enter(
          'await new Promise((resolve) => setTimeout(resolve, 20))\rconst t = 10\r  - 3\r`t is ${t}`',
          /'t is 7'/,
        );
      });

      it('loads nothing while a line is being typed', async () => {
        const counted = (v) => `globalThis.runs = (globalThis.runs ?? 0) + 1; exports.list = [{ v: ${v} }]`;
        app.write('counted.js', counted(1));
        await enter('const held = lib.counted; runs', /1/);
        app.write('counted.js', counted(2));
        for (const line of ['lib.tools.server.x', 'held.list[0].v', 'lib["counted"].li']) {
          // One key at a time, because Node shows no preview for pasted text.
          for (const key of line) {
            type(key);
            await until(new RegExp(`[${key.replace(']', '\\]')}]`));
          }
          type('\x15');
        }
        await enter('`ran ${runs}`', /'ran 1'/);
        expect(fs.existsSync(app.file('started'))).to.equal(false);
        await enter('[held.list[0].v, runs]', /\[ 2, 2 \]/);
      });

      it('waits for a test run or a cell, prints its result, and stops waiting at Ctrl-C', async () => {
        app.write('test/a.js', 'it("works", (done) => setTimeout(done, 5))');
        app.write('cell.js', 'const n = await 7');
        expect(await enter('relmod.runtest("./test")', /[^]*1 passing[^]*\{ passed: 1, failed: 0/)).not.to.include(
          'Promise',
        );
        await enter('relmod.execfile("./cell", {})', /\{ n: 7 \}/);
        await enter('relmod.runtest("./none")', /Uncaught[^]*Cannot find/);
        app.write('cell.js', 'await new Promise(() => setImmediate(console.log, "waiting"))');
        type('relmod.execfile("./cell")\r');
        await until(/waiting/);
        type('\x03');
        await until(/interrupted[^]*> /);
        await enter('"alive"', /'alive'/);
      });

      it('completes namespaces and handles without running entries, and leaves other completion to Node', async () => {
        app.write('sums.js', files['sums.js']);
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
        type('\x15');
      });

      it('runs tests, and reports uncaught errors as test failures', async () => {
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

  it('says so when a name was declared before install(), and so cannot be replaced', async () => {
    const { enter } = await open(project(files), []);
    await enter('const relmod = require("relmod"), early = 1; relmod.install(); "ready"', /'ready'/);
    await enter('const early = 2', /[^]*'early' has already been declared/);
    await enter('relmod.imp("./sums as early") && 1', /relmod: 'early' is hidden/);
  });

  it('keeps history from one session to the next, and exits even if other work is pending', async () => {
    const app = project();
    const first = await open(app, [bin, 'repl']);
    await first.enter('setInterval(() => {}, 1000); 6 * 7', /42/);
    first.type('\x04');
    expect(await first.closed).to.equal(0);
    expect(fs.readFileSync(app.file('.relmod_history'), 'utf8')).to.include('6 * 7');

    const second = await open(app, [bin, 'repl']);
    await second.enter('\x1b[A', /42/);
    second.type('.exit\r');
    expect(await second.closed).to.equal(0);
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

  it('fails when piped input ends in the middle of a statement', () => {
    const app = project();
    for (const rest of ['function f() {\n  return 1\n', 'await f(`a', '/* note\n\n']) {
      const { status, stdout, stderr } = app.node([bin, 'repl'], { input: `[1,\n2]\n${rest}` });
      expect([status, stdout]).to.eql([1, '[ 1, 2 ]\n']);
      expect(stderr).to.match(/^relmod: the input ended inside the statement that starts on line 3/);
    }
    expect(app.node([bin, 'repl'], { input: '[1,\n.break\n[\n}\n// end' }).status).to.equal(0);
  });

  it('lets any declaration replace any other', () => {
    const app = project({
      'sets.js': 'global.shared ??= 1; global.a = "module"; exports.v = 2',
      'cell.js': 'const b = "cell"',
    });
    const steps = [
      ['const a = 1, b = () => a', 'undefined'],
      ['const a = 2; b()', '2'],
      ['const a = typo', 'Uncaught ReferenceError: typo is not defined'],
      ['a++', 'Uncaught TypeError: Assignment to constant variable.'],
      ['const fresh = typo', 'Uncaught ReferenceError: typo is not defined'],
      ['[a, typeof fresh]', "[ 2, 'undefined' ]"],
      ['let a; a', 'undefined'],
      ['class a {}', 'undefined'],
      ['const c = 1, d = 1', 'undefined'],
      ['var c = 2; function d() { return c }; d()', '2'],
      ['const [c, d] = await [3, 4]; c + d', '7'],
      ['{ const c = 0 }; for (let d of [0]); c + d', '7'],
      ['const a = 1; const shared = lib.sets.v; [a, shared]', "[ 'module', 2 ]"],
      ['relmod.execfile("./cell").b === b && b', "'cell'"],
      [
        'const before = 1; (await relmod.runtest(() => before(() => {}), null, { reporter: class {} })).failed + before',
        '1',
      ],
      ['if (!a) 1\nelse 2', '2'],
      ['const process = require("process"), fs = require("fs").promises; typeof fs.readFile', "'function'"],
    ];
    const { stdout } = app.node([bin, 'repl'], { input: steps.map(([line]) => line).join('\n') });
    expect(stdout.trimEnd().split('\n')).to.eql(steps.map(([, printed]) => printed));
    expect(app.node([bin, 'repl'], { input: 'const process = 1\ntypeof process' }).stdout).to.match(
      /cannot replace[^]*'object'/,
    );
  });

  it('joins a line to the one before it as a file would, except for a bracket or a pattern at the margin', () => {
    const steps = [
      ['10\n  + 5\n  - 3\n-2\n+2\n/ 2', '11'],
      ['[1]\n/* a\n comment */\n// and another\n\n.map((x) => x + 1)', '[ 2 ]'],
      ['1\n  < 2\n  === true', 'true'],
      ['Math.abs\n  (-4)', '4'],
      ['[5]', '[ 5 ]'],
      ['/a/.test("a")', 'true'],
      ['let index = 0', 'undefined'],
      ['++index', '1'],
      ['index\r\n  - 1', '0'],
    ];
    const { stdout } = project().node([bin, 'repl'], { input: steps.map(([lines]) => lines).join('\n') });
    expect(stdout.trimEnd().split('\n')).to.eql(steps.map(([, printed]) => printed));
  });

  it('hides a built-in from typed code only, and says when a declaration replaces one for modules too', () => {
    const app = project({
      'a.js':
        'exports.v = 1; exports.Map = Reflect.get(globalThis, "Map"); exports.host = () => new URL("http://a").host + typeof performance.now',
      'cell.js': 'const URL = "cell", performance = 0',
    });
    const steps = [
      ['const URL = "typed", performance = [1], Map = 1, Error = 2; lib.a.host()', "'afunction'"],
      ['const URL = "again"; [URL, performance, Map, Error]', "[ 'again', [ 1 ], 1, 2 ]"],
      ['fs.appendFileSync("a.js", "; exports.v = 2"); [lib.a.v, lib.a.host()]', "[ 2, 'afunction' ]"],
      ['const Map = lib.a.Map; [new Map().size, Map === lib.a.Map]', '[ 0, true ]'],
      ['execfile("./cell")', 'undefined'],
      ['fs.appendFileSync("a.js", "; exports.v = 3"); [lib.a.v, URL]', "[ 3, 'cell' ]"],
      ['function fetch() {}', 'undefined'],
    ];
    const { stdout, stderr } = app.node([bin, 'repl'], { input: steps.map(([line]) => line).join('\n') });
    expect(stdout.trimEnd().split('\n')).to.eql(steps.map(([, printed]) => printed));
    expect(stderr.match(/\w+(?=' now replaces the built-in)/g)).to.eql(['URL', 'performance', 'fetch']);
  });

  it('gives the latest code for import() and for an absolute path, or says that it cannot', () => {
    const app = project({
      'a.js': 'exports.v = 1',
      'b.js': 'exports.v = 1',
      'cell.js': 'var { v } = await import("./a.js")',
    });
    const read = 'void 0, [(await import("./a.js")).v, require(path.resolve("b.js")).v]';
    const edit = (v) => `for (const name of ["a.js", "b.js"]) fs.writeFileSync(name, "exports.v = ${v}")`;
    const input = [read, edit(2), read, edit(3), 'execfile("./cell")', 'v'].join('\n');
    const { stdout, stderr } = app.node([bin, 'repl'], { input });
    if (nodeAtLeast(22, 15))
      return void expect(stdout).to.equal('[ 1, 1 ]\nundefined\n[ 2, 2 ]\nundefined\nundefined\n3\n');
    expect(stdout).to.include('[ 1, 2 ]');
    expect(stderr).to.include('import() never sees an edit');
  });

  it('prints an error without the frames of relmod and of the loader', () => {
    const input = 'runtest("tset")\nlib.a\n_error.stack.includes("bundle.js")';
    const { stdout } = project({ 'a.js': 'throw new Error("mine")' }).node([bin, 'repl'], { input });
    expect(stdout).to.match(
      /^Uncaught:?\sError: Cannot find a module.*create it\.\nUncaught Error: mine\n +at .*a\.js:1:7\)\ntrue\n$/,
    );
    expect(stdout).not.to.match(/bundle\.js|runtest\.js|modules.cjs/);
  });

  /** Runs piped `lines`. An object among them stands for saving those files. Returns the lines of both outputs. */
  const session = (files, lines, args: string[] = []) => {
    const save = ([name, text]) => `void fs.writeFileSync(${JSON.stringify(name)}, ${JSON.stringify(text)})`;
    const input = lines.flatMap((line) => (typeof line === 'string' ? line : Object.entries(line).map(save)));
    const app = project(files);
    app.link('tsx');
    const { status, stdout, stderr } = app.node([bin, 'repl', ...args], {
      input: input.join('\n'),
      env: { RELMOD_LOG: '0' },
    });
    const linesOf = (text) => text.split('\n').filter((line) => line && line !== 'undefined');
    return { status, out: linesOf(stdout), err: linesOf(stderr) };
  };

  it('never runs the old code of a name from imp, and leaves a name from a file as it is', () => {
    const files = { 'a.js': 'exports.f = () => 1', 'cell.js': 'imp("./a", "f as fixed")' };
    const { out, err } = session(files, [
      'imp("./a", "*"); ffrom(".a", "f as g"); fimport(".a.f", { as: "h" }); execfile("./cell"); 0',
      { 'a.js': 'exports.f = ;' },
      'typeof f',
      { 'a.js': 'exports.f = () => 2' },
      '[f(), g(), h(), fixed()]',
      'relmod.keep("n", () => 1) + relmod.keep("n", () => 5)',
    ]);
    expect(out).to.eql(['0', "'undefined'", '[ 2, 2, 2, 1 ]', '2']);
    expect(err)
      .to.have.length(3)
      .and.include("relmod: f is undefined until this is fixed: a.js:1: Unexpected token ';'");
  });

  it('still follows edits to a name from imp after a declaration of that name has failed', () => {
    const lines = ['void imp("./a", "f")', 'const f = typo', { 'a.js': 'exports.f = () => 2' }, 'f()'];
    expect(session({ 'a.js': 'exports.f = () => 1' }, lines).out.at(-1)).to.equal('2');
  });

  it('names each variable with an old object once, even if no input passes through a handle', () => {
    const files = { 'a.js': 'exports.A = class A {}', 'b.js': 'exports.B = class B {}' };
    const { err } = session(files, [
      'let a = new lib.a.A(), b = new lib.b.B(), list = [a], sub = new (class extends lib.a.A {})(), map = new Map()',
      { 'a.js': 'exports.A = class A { added() {} }' },
      'a.added',
      'a = new lib.a.A(); a.added()',
    ]);
    const old = (name) => `relmod: ${name} holds an old A, from before a.js was reloaded. Create it again.`;
    expect(err).to.eql(['a', 'list', 'sub'].map(old));
  });

  it('prints the error of a handle whose file is broken, and goes on', () => {
    const { status, out } = session({ 'a.js': '' }, ['const a = lib.a', { 'a.js': 'x = ;' }, 'a', '"next"']);
    expect([status, out.at(-1)]).to.eql([0, "'next'"]);
    expect(out.join('\n')).to.match(/^Uncaught .*a\.js:1[^]*SyntaxError/);
  });

  it('continues a statement across the 64 KiB mark of a redirected file', () => {
    const app = project({ 'input.txt': `${'\nconst net = 10\n'.padStart(65536, '/')}  - 1\nnet\n` });
    const input = fs.openSync(app.file('input.txt'), 'r');
    const { stdout } = spawnSync(process.execPath, [bin, 'repl'], { cwd: app.dir, stdio: [input], encoding: 'utf8' });
    fs.closeSync(input);
    expect(stdout.trim().split('\n').at(-1)).to.equal('9');
  });

  it("takes Node's flags", function () {
    if (process.platform === 'win32') this.skip(); // tsx does not run under Wine.
    const files = { 'src/a.ts': 'export enum E { A = 7 }', 'setup.js': 'globalThis.ready = true' };
    const args = ['--import', 'tsx', 'src', '-r', './setup.js'];
    const { status, out } = session(files, ['[lib.a.E.A, ready]', 'process.exit(4)'], args);
    expect([status, out]).to.eql([4, ['[ 7, true ]']]);
  });

  it('ends when the reader of its output has gone', async () => {
    const child = spawn(process.execPath, [bin, 'repl'], { cwd: project().dir, timeout: 30_000 });
    child.stdin.write('1\n');
    await once(child.stdout, 'data');
    await once(child.stdout.destroy(), 'close');
    child.stdin.write('2\n');
    expect(await once(child, 'close')).to.eql([1, null]);
  });

  it('finishes a test run before the next piped line', () => {
    const input = 'relmod.runtest({ testA() {} })\n_.passed\nconst run = relmod.runtest({ testB() {} })\n"next"';
    expect(project().node([bin, 'repl'], { input }).stdout).to.match(
      /1 passing.*\s+\{ passed: 1, failed: 0, pending: 0, failures: \[\] \}\n1\n[^]*testB[^]*undefined\n'next'\n$/,
    );
  });

  it('prints neither the stacks of failures again, nor the global object after a cell', () => {
    const input =
      'relmod.runtest({ testA() { throw new Error("no\\nmore") } })\n_.failures[0].error instanceof Error\nrelmod.execfile("./cell")\nn';
    const { stdout } = project({ 'cell.js': 'const n = await 3' }).node([bin, 'repl'], { input });
    expect(stdout).to.match(/failures: \[ \{ title: 'tests testA', error: 'no' \} \]\n\}\ntrue\nundefined\n3\n$/);
  });

  it('logs a spec that runs again only if something changed', () => {
    const app = project({ 'test/a.js': 'it("a", () => {})', 'test/b.js': 'it("b", () => {})' });
    const input = 'relmod.runtest("test")\nfs.appendFileSync("test/b.js", ";")\nrelmod.runtest("test")';
    expect(app.node([bin, 'repl'], { input }).stderr).to.match(/^relmod: test.b\.js changed; .*\n$/);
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
