import { expect } from 'chai';
import { app, serving, stopServers } from '../../support/server';

/** An entry that runs `first`, and then serves the value of `answer` and its process id. */
const entry = (first, answer) =>
  `${first}; ${serving(`(req, res) => res.end(JSON.stringify([${answer}, process.pid]))`)}`;

/** Returns the answers before and after `edit`, and whether the app kept its process. */
async function aroundEdit(files, ...edit) {
  const site = app(files);
  const server = await site.serve();
  const [before, firstPid] = JSON.parse(await server.get());
  site.edit(...edit);
  const [after, pid] = JSON.parse(await server.get());
  return { server, result: [before, after, pid === firstPid ? 'in place' : 'restarted'] };
}

describe('data that could hide an edit, under relmod run', () => {
  afterEach(stopServers);

  const caches = {
    'a Map in a file named cache': ['cache.js', 'module.exports = new Map();'],
    'a private variable named memo': [
      'kept.js',
      'const memo = {}; exports.get = (key) => memo[key]; exports.set = (key, value) => (memo[key] = value);',
    ],
    'an instance of a class named Cache': ['kept.js', 'module.exports = new (require("lru").LRUCache)();'],
    'a Map in a closure': ['cache/index.js', 'module.exports = require("lru").create();'],
    'a field of an instance': [
      'kept.js',
      `module.exports = new (class { constructor() { this._cache = new Map(); }
        get(key) { return this._cache.get(key); } set(key, value) { this._cache.set(key, value); } })();`,
    ],
    'a global': ['kept.js', 'global.cache ??= new Map(); module.exports = cache;'],
    'a very large Map': [
      'kept.js',
      `const pageCache = new Map(); exports.get = (key) => pageCache.get(key);
      exports.set = (key, value) => { for (let i = 0; i < 3000; i++) pageCache.set(i, i); pageCache.set(key, value); };`,
    ],
  };
  const lru = `exports.create = () => { const all = {}; return { get: (key) => all[key], set: (key, value) => (all[key] = value) }; };
  exports.LRUCache = class {
    #all = new Map(); get(key) { return this.#all.get(key); } set(key, value) { this.#all.set(key, value); } };`;
  const cached = (specifier) => ({
    'node_modules/lru/index.js': lru,
    'word.js': 'module.exports = () => "one";',
    'server.js': entry(
      `const kept = require("${specifier}"), word = require("./word")`,
      '(kept.get("a") ?? kept.set("a", word()), kept.get("a"))',
    ),
  });

  for (const [kind, [file, source]] of Object.entries(caches)) {
    it(`empties a cache in an unchanged module: ${kind}`, async () => {
      const { server, result } = await aroundEdit({ ...cached(`./${file}`), [file]: source }, 'word.js', 'one', 'two');
      expect(result).to.eql(['one', 'two', 'in place']);
      await server.said(`${file} ran again too, to empty a cache`);
    });
  }

  it('restarts if a package is itself a cache', async () => {
    const files = {
      ...cached('a-cache'),
      'node_modules/a-cache.js': 'module.exports = new (require("lru").LRUCache)();',
    };
    const { server, result } = await aroundEdit(files, 'word.js', 'one', 'two');
    expect(result).to.eql(['one', 'two', 'restarted']);
    await server.said('a-cache may hold results of the old code');
  });

  for (const [file, source] of [
    ['store.js', 'module.exports = new Map();'],
    ['memos.js', 'const emptyCache = new Map(), cacheKey = String(1); module.exports = new Map();'],
    ['cache.js', 'module.exports = module.relmod.kept.all ??= new Map();'],
  ]) {
    it(`keeps what requests stored in ${file}, and says so: ${source}`, async () => {
      const { server, result } = await aroundEdit({ ...cached(`./${file}`), [file]: source }, 'word.js', 'one', 'two');
      expect(result).to.eql(['one', 'one', 'in place']);
      await server.said(`kept the data in ${file}`);
    });
  }

  it('sees the private variables of a module that tsx has compiled', async () => {
    const site = app({
      'store.ts': 'const all: string[] = []; export const add = (word: string) => all.push(word);',
      'word.js': 'module.exports = "one";',
      'server.js': entry('const store = require("./store")', 'store.add(require("./word"))'),
    });
    site.link('tsx');
    const server = await site.serve(['-r', 'tsx/cjs', 'server.js']);
    await server.get();
    site.edit('word.js', 'one', 'two');
    await server.get();
    await server.said('kept the data in store.ts');
  });

  const starts = {
    'an async function': 'const start = async () => { await 0; config.debug = true; }; start()',
    'a then callback': 'Promise.resolve().then(() => { config.debug = true; })',
    'an exported function that the entry calls': 'require("./init")()',
  };
  for (const [kind, start] of Object.entries(starts)) {
    it(`drops a write in ${kind} when its line is deleted`, async () => {
      const files = {
        'config.js': 'exports.debug = false;',
        'init.js':
          'const config = require("./config"); module.exports = async () => { await 0; config.debug = true; };',
        'server.js': entry(`const config = require("./config"); ${start}`, 'config.debug'),
      };
      const { result } = await aroundEdit(
        files,
        start.includes('init') ? 'init.js' : 'server.js',
        'config.debug = true;',
        '',
      );
      expect(result).to.eql([true, false, 'in place']);
    });
  }

  it('drops an Object.assign after an await when its line is deleted', async () => {
    const write = 'Object.assign(config, { debug: true });';
    const start = `const config = require("./config"); (async () => { await 0; ${write} })()`;
    const files = { 'config.js': '', 'server.js': `${start}; ${entry('', 'config.debug')}` };
    expect((await aroundEdit(files, 'server.js', write, '')).result).to.eql([true, null, 'in place']);
  });

  it('drops a global that was set after an await when its line is deleted', async () => {
    const files = { 'server.js': entry('(async () => { await 0; global.flag = 1; })()', 'globalThis["flag"]') };
    expect((await aroundEdit(files, 'server.js', 'global.flag = 1;', '')).result).to.eql([1, null, 'in place']);
  });

  /** In each, a.js sets the package's locale until the edit, which is to a.js unless it names a file. */
  const setups = {
    'a condition is turned off': ['const french = true; if (french) dates.use("fr");', 'true', 'false'],
    'a condition in another file is turned off': [
      'require("./config").french && dates.use("fr");',
      'true',
      'false',
      'config.js',
    ],
    'an early return is added': [
      '(() => { const skip = false; if (skip) return; dates.use("fr"); })();',
      'false',
      'true',
    ],
    'a list loses an entry': ['["fr"].forEach((name) => dates.use(name));', '"fr"', ''],
    'its module is no longer required': ['require("./locale");', 'require("./locale");', ''],
    'an exported function is no longer called': ['require("./setup").init();', 'require("./setup").init();', ''],
    'an exported function is edited': ['require("./setup").init();', 'dates.use("fr");', '', 'setup.js'],
  };
  const withDates = (source) => ({
    'node_modules/dates.js':
      'let locale = "en"; exports.use = (name) => (locale = name); exports.locale = () => locale;',
    'config.js': 'exports.french = true;',
    'locale.js': 'require("dates").use("fr");',
    'setup.js': 'const dates = require("dates"); function init() { dates.use("fr"); } module.exports = { init };',
    'a.js': `const dates = require("dates"); ${source}`,
    'server.js': entry('const a = require("./a")', '(a.handle?.(), require("dates").locale())'),
  });
  for (const [when, [source, from, to, file = 'a.js']] of Object.entries(setups)) {
    it(`drops a package's setting when ${when}`, async () => {
      expect((await aroundEdit(withDates(source), file, from, to)).result).to.eql(['fr', 'en', 'restarted']);
    });
  }

  it('stays in place for an edit to a handler that calls a package, or to formatting', async () => {
    const files = withDates('dates.use("de"); exports.handle = () => { dates.use("fr"); };');
    const edit = [
      'dates.use("de"); exports.handle = () => { dates.use("fr")',
      "dates.use(\n'de',\n)\nexports.handle = () => { dates.use('it')",
    ];
    expect((await aroundEdit(files, 'a.js', ...edit)).result).to.eql(['fr', 'it', 'in place']);
  });

  const loggers = `const all = {};
    exports.get = (name, options) => (all[name] ??= { ...options }); exports.create = (options) => ({ ...options });`;
  for (const [source, outcome] of [
    ['const log = loggers.get("app", { level: "one" }); module.exports = { level: log.level };', 'restarted'],
    ['module.exports = loggers.get("app", { level: "one" });', 'restarted'],
    ['const level = "one", options = { level }; module.exports = loggers.get("app", options);', 'restarted'],
    ['module.exports = loggers.create({ level: "one" });', 'in place'],
  ]) {
    it(`serves edited options that a package may take only once: ${source}`, async () => {
      const files = {
        'node_modules/loggers.js': loggers,
        'log.js': `const loggers = require("loggers"); ${source}`,
        'server.js': entry('const log = require("./log")', 'log.level'),
      };
      expect((await aroundEdit(files, 'log.js', 'one', 'two')).result).to.eql(['one', 'two', outcome]);
    });
  }

  for (const [add, outcome] of [
    ['names.push(name)', 'restarted'],
    ['names.includes(name) || names.push(name)', 'in place'],
  ]) {
    it(`leaves no duplicate in a package's private list: ${add}`, async () => {
      const files = {
        'node_modules/locales/index.js': `const names = [];\nexports.add = (name) => ${add}; exports.list = () => names.join();`,
        'server.js': entry('const locales = require("locales"); locales.add("fr")', 'locales.list() + " one"'),
      };
      expect((await aroundEdit(files, 'server.js', ' one', ' two')).result).to.eql(['fr one', 'fr two', outcome]);
    });
  }
});
