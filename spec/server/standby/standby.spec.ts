import { expect } from 'chai';
import fs from 'node:fs';
import { isAlive } from '../../support/processes';
import { app, eventually, serving, stopServers } from '../../support/server';

/** A package that records whether the entry had begun to run when it loaded. */
const pkg = (code = '') => `exports.early = process.listenerCount("started") === 0; ${code}`;
const entry = (code, answer) =>
  `process.on("started", () => {}); ${code}; ${serving(`(req, res) => res.end(JSON.stringify(${answer}))`)}`;

/** Starts the app. `restart` waits for a standby that has loaded all it can, and then answers from that process. */
async function start(files, flags = [], links = []) {
  const made = app(files, links);
  const running = await made.serve(['--lazy', ...flags, 'server.js'], { NODE_DEBUG: 'relmod' });
  let standbys = 0;
  const standby = () => running.said('standby: ready', ++standbys);
  const ask = async () => {
    const { status, body } = await running.ask();
    expect(status, body).to.equal(200);
    return JSON.parse(body);
  };
  const restart = async (change = () => {}) => {
    await standby();
    change();
    made.write('.env', `RESTARTS=${standbys}`);
    return ask();
  };
  return { made, running, ask, standby, restart };
}

describe('the standby process', () => {
  afterEach(stopServers);

  it('has the packages loaded, and otherwise looks like a cold start', async () => {
    const { ask, restart } = await start(
      {
        'node_modules/a/index.js': pkg('require("./inner"); require("b");'),
        'node_modules/a/inner.js': '',
        'node_modules/b/index.js': pkg(),
        'node_modules/a/package.json': '{ "dependencies": { "b": "1" } }',
        'node_modules/main-user/index.js': 'exports.main = () => require.main.filename;',
        'pre.js': 'globalThis.order = ["pre", process.mainModule];',
        'pre.mjs': 'order.push("import");',
        'server.js': entry(
          `const ours = () => Object.values(require.cache).filter(({ id }) => id.startsWith(__dirname));
          const before = ours().map(({ id }) => id); const a = require("a"); const { main } = require("main-user");
          const tree = ours().map((each) => [each.id, each.parent?.id, each.children.map(({ id }) => id)])`,
          `[[a.early, require("b").early], before, tree, main(), order, process.argv, process.execArgv,
            Object.keys(process.env), require.main === module, typeof process.send]`,
        ),
      },
      ['-r', './pre.js', '--import', './pre.mjs'],
    );
    const [coldEarly, ...cold] = await ask();
    const [early, ...warm] = await restart();
    expect([coldEarly, early]).to.eql([
      [false, false],
      [true, true],
    ]);
    expect(warm).to.eql(cold);
  });

  it('leaves to the app each package whose loading can be noticed, and those that require one', async () => {
    const packages = {
      prints: 'console.log("printed");',
      writes: 'require("fs").appendFileSync("node_modules/log", "x");',
      reads: 'require("fs").readFileSync("data.txt");',
      timer: 'setInterval(() => {}, 1000).unref();',
      listens: 'require("net").createServer().listen(0, "127.0.0.1").unref();',
      handler: 'process.on("exit", () => {});',
      'sets-env': 'process.env.SET = "1";',
      project: 'require("../../config");',
      'uses-parent': 'exports.from = module.parent.filename;',
      dependent: 'require("prints");',
      plugin: 'require("plain").register();',
    };
    const names = ['plain', ...Object.keys(packages)];
    const { made, running, restart } = await start({
      ...Object.fromEntries(
        Object.entries(packages).map(([name, code]) => [`node_modules/${name}/index.js`, pkg(code)]),
      ),
      'node_modules/plain/index.js': pkg('exports.register = () => {};'),
      'data.txt': '',
      'config.js': '',
      'server.js': entry(`const early = ${JSON.stringify(names)}.filter((name) => require(name).early)`, 'early'),
    });
    expect(await restart()).to.eql(['plain']);
    expect([running.output.stdout, fs.readFileSync(made.file('node_modules/log'), 'utf8')]).to.eql([
      'printed\nprinted\n',
      'xx',
    ]);
  });

  it('loads a package again if the app has first changed something that it used', async () => {
    const { made, restart } = await start({
      'node_modules/env/index.js': pkg('exports.value = process.env.MODE;'),
      'node_modules/prefix/index.js': pkg(
        'exports.value = Object.keys(process.env).find((name) => /^pre_/i.test(name));',
      ),
      'node_modules/builtin/index.js': pkg('exports.value = require("os").hostname();'),
      'node_modules/shared/index.js': 'exports.setting = "default";',
      'node_modules/copier/index.js': pkg('exports.value = require("shared").setting;'),
      'node_modules/copier/package.json': '{ "dependencies": { "shared": "1" } }',
      'node_modules/other/index.js': pkg('exports.value = process.env.OTHER;'),
      'setup.js': '',
      'server.js': entry(
        'require("./setup"); const all = ["env", "prefix", "builtin", "copier", "other"].map(require)',
        'all',
      ),
    });
    const setup = `process.env.MODE = "m"; process.env.PRE_X = "1"; require("os").hostname = () => "h"; require("shared").setting = "s";`;
    expect(await restart(() => made.write('setup.js', setup))).to.eql([
      ...['m', 'PRE_X', 'h', 's'].map((value) => ({ early: false, value })),
      { early: true },
    ]);
  });

  it('loads a package with the variables that the app set before it last time', async () => {
    const { made, restart } = await start({
      'node_modules/before/index.js': pkg('exports.value = process.env.MODE;'),
      'node_modules/after/index.js': pkg('exports.value = process.env.MODE;'),
      'server.js': entry(
        'const before = require("before"); process.env.MODE = "one"; const after = require("after")',
        '[before, after]',
      ),
    });
    expect(await restart()).to.eql([{ early: true }, { early: true, value: 'one' }]);
    expect(await restart(() => made.edit('server.js', '"one"', '"two"'))).to.eql([
      { early: true },
      { early: false, value: 'two' },
    ]);
  });

  it("applies a package's patches to built-in objects when the app requires it, and not before", async () => {
    const { made, restart } = await start({
      'node_modules/shim/index.js': pkg(`globalThis.added = 1; require("os").hostname = () => "patched";
        Object.defineProperty(Array.prototype, "fixed", { value: 2 });`),
      'setup.js': 'module.exports = require("shim").early;',
      'server.js': entry(
        `const look = () => [globalThis.added, require("os").hostname() === "patched", Object.getOwnPropertyDescriptor(Array.prototype, "fixed")];
        const before = look(), early = require("./setup")`,
        '[early, before, look()]',
      ),
    });
    const unpatched = [null, false, null];
    const fixed = { value: 2, writable: false, enumerable: false, configurable: false };
    expect(await restart()).to.eql([true, unpatched, [1, true, fixed]]);
    expect(await restart(() => made.write('setup.js', ''))).to.eql([{}, unpatched, unpatched]);
  });

  it('loads a package again if it copied a patch that the app no longer applies first', async () => {
    const { made, restart } = await start({
      'node_modules/shim/index.js': 'globalThis.feature = "shim";',
      'node_modules/user/index.js': pkg('exports.value = globalThis.feature ?? "none";'),
      'setup.js': 'require("shim");',
      'server.js': entry('require("./setup"); const user = require("user")', 'user'),
    });
    expect(await restart()).to.eql({ early: true, value: 'shim' });
    expect(await restart(() => made.write('setup.js', ''))).to.eql({ early: false, value: 'none' });
  });

  it('has a package loaded that the app first requires for a request', async () => {
    const { ask, restart } = await start({ 'node_modules/a/index.js': pkg(), 'server.js': entry('', 'require("a")') });
    await ask();
    await restart();
    expect(await restart()).to.eql({ early: true });
  });

  it('tracks the files of a thread that a preloaded package starts', async () => {
    const { made, ask, restart } = await start({
      'node_modules/pool/index.js': pkg(`const { Worker } = require("worker_threads");
        exports.run = (file) => new Promise((resolve) => new Worker(file).once("message", resolve));`),
      'job.js': 'require("worker_threads").parentPort.postMessage("one");',
      'server.js': `process.on("started", () => {}); const pool = require("pool"); const result = pool.run("./job.js");
        ${serving('async (req, res) => res.end(JSON.stringify([pool.early, await result]))')}`,
    });
    expect(await restart()).to.eql([true, 'one']);
    made.edit('job.js', 'one', 'two');
    expect((await ask())[1]).to.equal('two');
  });

  it('lets a hook on require see every package load', async () => {
    const { made, restart } = await start({
      'node_modules/a/index.js': 'require("./inner");',
      'node_modules/a/inner.js': '',
      'setup.js': 'module.exports = [];',
      'server.js': entry('const seen = require("./setup"); require("a")', 'seen'),
    });
    const hook = `const { prototype } = module.constructor, original = prototype.require, seen = (module.exports = []);
      prototype.require = function (name) { seen.push(name); return original.call(this, name); };`;
    expect(await restart(() => made.write('setup.js', hook))).to.eql(['a', './inner', 'http']);
  });

  it('shows no trace of a package that the app no longer requires', async () => {
    const { made, restart } = await start({
      'node_modules/base/index.js': pkg(),
      'node_modules/base/locale.js': 'require("./index").locale = "fr";',
      'node_modules/zones/index.js': pkg('require("base").zones = true;'),
      'node_modules/zones/package.json': '{ "dependencies": { "base": "1" } }',
      'extras.js': 'require("base/locale"); exports.early = require("zones").early;',
      'server.js': entry(
        'const base = require("base"); const { early } = require("./extras")',
        '[base, early, Object.keys(require.cache).some((file) => /zones|locale/.test(file))]',
      ),
    });
    expect(await restart()).to.eql([{ early: true, zones: true, locale: 'fr' }, true, true]);
    expect(await restart(() => made.write('extras.js', ''))).to.eql([{ early: true }, null, false]);
  });

  for (const [kind, specifier] of Object.entries({
    'a part of the package that was required first': 'base/locale',
    'a plugin that is named after the package': 'base-french',
    'a plugin that exports nothing': 'french',
  })) {
    it(`shows no private state that was set by ${kind}`, async () => {
      const manifest = '{ "dependencies": { "base": "1" } }';
      const { made, restart } = await start({
        'node_modules/base/index.js': 'let locale = "en"; exports.locale = (name) => (locale = name ?? locale);',
        'node_modules/base/locale.js': 'require("./index").locale("fr");',
        'node_modules/base-french/index.js': pkg('require("base").locale("fr");'),
        'node_modules/base-french/package.json': manifest,
        'node_modules/french/index.js': 'require("base").locale("fr");',
        'node_modules/french/package.json': manifest,
        'extras.js': `require("${specifier}");`,
        'server.js': entry('require("./extras"); const base = require("base")', 'base.locale()'),
      });
      expect(await restart(() => made.write('extras.js', ''))).to.equal('en');
    });
  }

  it('is not used once a package or an env file has changed, and is replaced', async () => {
    const { made, standby, restart } = await start(
      {
        'node_modules/a/index.js': pkg('exports.version = 1;'),
        vars: 'WORD=one',
        'server.js': entry('const a = require("a")', '[a, process.env.WORD]'),
      },
      ['--env-file=vars'],
    );
    const upgrade = () => made.write('node_modules/a/index.js', pkg('exports.version = 2;'));
    expect(await restart(upgrade)).to.eql([{ early: false, version: 2 }, 'one']);
    await standby();
    made.write('vars', 'WORD=two');
    expect(await restart()).to.eql([{ early: true, version: 2 }, 'two']);
  });

  it('gives preloaded packages to an ES module, and to the adapters', async () => {
    const { made, running, restart } = await start(
      {
        'package.json': '{ "type": "module" }',
        'node_modules/a/index.js': pkg(),
        'first.js': 'process.on("started", () => {});',
        'server.js': `import "./first.js"; import express from "express"; import session from "express-session";
          const { early } = await import("a");
          express().use(session({ secret: "s", resave: false, saveUninitialized: true }))
            .use((req, res) => res.json([early, (req.session.n = (req.session.n ?? 0) + 1)])).listen(process.env.PORT, "127.0.0.1");`,
      },
      [],
      ['express', 'express-session'],
    );
    const headers = { cookie: (await running.ask()).headers['set-cookie'][0].split(';')[0] };
    expect(await restart()).to.eql([true, 1]);
    expect(await running.get('/', { headers })).to.equal('[true,2]');
    // Now Express cannot be used, and has to load again.
    expect(await restart(() => made.edit('first.js', 'process', 'process.env.DEBUG = "none"; process'))).to.eql([
      true,
      1,
    ]);
  });

  it("opens the debugger's port only when it takes over, and ends with the command", async function () {
    if (process.platform !== 'linux') this.skip();
    const { running, standby, restart } = await start({ 'server.js': entry('', 'require("inspector").url()') }, [
      '--inspect=127.0.0.1:0',
    ]);
    expect(await restart()).to.match(/^ws:\/\/127\.0\.0\.1:/);
    await standby();
    expect(running.output.stderr.match(/Debugger listening/g)).to.have.length(2);
    const pids = [...running.output.stderr.matchAll(/RELMOD (\d+): standby: ready/g)].map((match) => match[1]);
    await stopServers();
    await eventually(() => !pids.some(isAlive));
  });
});
