/** After each edit, `relmod run` must answer as a new `node` does. */
import { expect } from 'chai';
import fc from 'fast-check';
import fs from 'node:fs';
import { nodeAtLeast } from '../support/project';
import { app, serving, stopServers } from '../support/server';

/** A string in `[file, from, to]` is replaced. `[file, text]` writes a file, and `[file]` deletes it. */
type Edit = [string, string?, string?];

/** Each app's index.js exports a function that gives its answer. The default edit turns "one" into "two" in word.js. */
interface Row {
  files: Record<string, string>;
  edits?: Edit[];
}

const row = (setUp, answer, files = {}, ...edits: Edit[]): Row => ({
  files: {
    'index.js': `const fs = require("fs"), word = require("./word"), at = (name) => __dirname + "/" + name;
      ${setUp}; module.exports = async () => ${answer};`,
    'word.js': 'module.exports = "one";',
    ...files,
  },
  edits: edits.length > 0 ? edits : undefined,
});
const remove = (text, file = 'index.js'): Edit => [file, text, ''];
const toTwo = (file): Edit => [file, 'one', 'two'];
const once = 'let first; module.exports = (value) => (first ??= value);';
const list = 'const all = []; exports.add = (item) => all.push(item); exports.all = () => all;';
const setting =
  'module.exports = new (class { #value = "default"; set(value) { this.#value = value; } get() { return this.#value; } })();';

const STATE = {
  'a closure in an unchanged module has memoized the result': row('const memo = require("./once")', 'memo(word)', {
    'once.js': once,
  }),
  'a package takes only its first options': row('const options = require("once")({ word })', 'options', {
    'node_modules/once.js': once,
  }),
  'a package has kept the exports of a JSON file': row(
    'const words = require("once")(require("./en.json"))',
    'words',
    { 'node_modules/once.js': once, 'en.json': '"one"' },
    toTwo('en.json'),
  ),
  'two modules hold lists, and one is named memo': row(
    'const lists = [require("./memo"), require("./note")]',
    'lists.map((list) => (list.add(word), list.all()))',
    { 'memo.js': list, 'note.js': list },
  ),
  'a setting in a private field loses its line': row(
    'const config = require("./config"); config.set("off")',
    'config.get()',
    { 'config.js': setting },
    remove('config.set("off")'),
  ),
  "a package's setting is made after an await, under a condition": row(
    'const config = require("config"), ready = (async () => { await 0; if (word === "one") config.set("fr"); })()',
    '(await ready, config.get())',
    { 'node_modules/config.js': setting },
  ),
  'a package reads a setting as it loads': row('require("config").set(word); const copy = require("client")', 'copy', {
    'node_modules/config.js': setting,
    'node_modules/client.js': 'module.exports = require("config").get();',
  }),
  "a counter is put in a package's registry at the first request": row('', 'require("registry")("hits") + word', {
    'node_modules/registry.js':
      'const names = new Set(); module.exports = (name) => { if (names.has(name)) throw new Error("registered"); return names.add(name).size; };',
  }),
  "a handler is added to a package's private list": row(
    'const hooks = require("hooks"); hooks.add(() => word)',
    'hooks.all().map((hook) => hook())',
    { 'node_modules/hooks.js': list },
  ),
  'a job is in a module that is no longer required': row(
    'require("./job")',
    'require("jobs").all()',
    { 'job.js': 'require("jobs").add("job");', 'node_modules/jobs.js': list },
    remove('require("./job")'),
  ),
  'a built-in function is wrapped': row('const { hypot } = Math; Math.hypot = () => hypot(0) + word', 'Math.hypot()'),
  'an unchanged module has copied a global and a variable': row(
    'global.first ??= word; process.env.FIRST ||= word; const copy = require("./copy")',
    'copy',
    { 'copy.js': 'module.exports = [first, process.env.FIRST];' },
  ),
  'a generator rewrites a client inside node_modules, and then a file is saved': row(
    'const client = require("client")',
    '[client, word]',
    { 'node_modules/client.js': 'module.exports = "one";' },
    toTwo('node_modules/client.js'),
    toTwo('word.js'),
  ),
  'an open data file is deleted and made again, and then a file is saved': row(
    'const fd = process.binding("fs").open(at("data.db"), 0, 0o666), bytes = Buffer.alloc(3)',
    '(fs.readSync(fd, bytes, 0, 3, 0), bytes + word)',
    { 'data.db': 'one' },
    ['data.db'],
    ['data.db', 'new'],
    toTwo('word.js'),
  ),
};

const text = { 'word.txt': 'one' };
const FILES = {
  'an optional import() gets its file': row(
    'const local = import("./local.mjs").catch(() => ({}))',
    '(await local).default ?? word',
    {},
    ['local.mjs', 'export default "two"'],
  ),
  'a file is read at the start': row(
    'const text = fs.readFileSync(at("word.txt"), "utf8")',
    'text',
    text,
    toTwo('word.txt'),
  ),
  'a file is read at the first request, and cached': row(
    'let text',
    '(text ??= await fs.promises.readFile(at("word.txt"), "utf8"))',
    text,
    toTwo('word.txt'),
  ),
  'a file is cached from a stream': row(
    'let text',
    'String(text ??= await fs.createReadStream(at("word.txt")).toArray())',
    text,
    toTwo('word.txt'),
  ),
  'a file is read through a descriptor': row(
    'const text = fs.readFileSync(fs.openSync(at("word.txt")), "utf8")',
    'text',
    text,
    toTwo('word.txt'),
  ),
  'a large file is read': row(
    'const text = fs.readFileSync(at("word.txt"), "utf8").trim()',
    'text',
    { 'word.txt': `one${' '.repeat(2 ** 20)}` },
    toTwo('word.txt'),
  ),
  'a package reads a file as it loads': row(
    'const text = require("reader")',
    'text',
    {
      ...text,
      'node_modules/reader.js': 'module.exports = require("fs").readFileSync(__dirname + "/../word.txt", "utf8");',
    },
    toTwo('word.txt'),
  ),
  'process.loadEnvFile reads a file': row(
    'process.loadEnvFile(at("vars"))',
    'process.env.LOADED',
    { vars: 'LOADED=one' },
    toTwo('vars'),
  ),
  'a module is first required at a request': row(
    '',
    'require("./late")',
    { 'late.js': '\uFEFFmodule.exports =\r\n"one";' },
    toTwo('late.js'),
  ),
  'a module deletes its own cache entry': row(
    'const own = require("./own")',
    'own',
    { 'own.js': 'delete require.cache[__filename]; module.exports = "one";' },
    toTwo('own.js'),
  ),
  'a file appears in front of the one that was required': row(
    'const found = require("./x")',
    'found',
    { 'x/index.js': 'module.exports = 1;' },
    ['x.js', 'module.exports = 2;'],
  ),
  'an optional module appears': row('let local; try { local = require("./local"); } catch {}', '[local]', {}, [
    'local.js',
    'module.exports = 1;',
  ]),
  'an optional file appears': row('const has = fs.existsSync(at("local.yml"))', 'has', {}, ['local.yml', '']),
  'a file that was only looked for goes': row('let has', '(has ??= fs.existsSync(at("OFFLINE")))', { OFFLINE: '' }, [
    'OFFLINE',
  ]),
  'a file is edited in a folder that was copied': row(
    'fs.cpSync(at("public"), at("dist"), { recursive: true })',
    'fs.readFileSync(at("dist/deep/word.txt"), "utf8")',
    { 'public/deep/word.txt': 'one' },
    toTwo('public/deep/word.txt'),
  ),
  'a file that a package found with stat goes': row(
    'const has = require("finder")(at("OFFLINE"))',
    'has',
    {
      OFFLINE: '',
      'node_modules/finder.js': 'module.exports = (file) => !!require("fs").statSync(file, { throwIfNoEntry: false });',
    },
    ['OFFLINE'],
  ),
  'a file appears in a folder that was listed': row(
    'const names = fs.readdirSync(at("routes"))',
    'names',
    { 'routes/a.js': '' },
    ['routes/b é.js', ''],
  ),
  'a file goes from a tree that was listed': row(
    'const names = fs.readdirSync(at("api"), { recursive: true })',
    'names',
    { 'api/v1/a.js': '' },
    ['api/v1/a.js'],
  ),
  ...(nodeAtLeast(22) && {
    'a file starts to match a glob': row(
      'const names = fs.globSync("api/**/*.js", { cwd: __dirname })',
      'names',
      { 'api/a.js': '' },
      ['api/new/b.js', ''],
    ),
  }),
  'an ES module imports another': row(
    '',
    '(await import("./a.mjs")).default',
    { 'a.mjs': 'export { default } from "./b.mjs";', 'b.mjs': 'export default "one";' },
    toTwo('b.mjs'),
  ),
  "a package imports one of the project's files": row(
    '',
    '(await require("loader")(at("config.mjs"))).default',
    {
      'config.mjs': 'export default "one";',
      'node_modules/loader.js': 'module.exports = (file) => import(require("url").pathToFileURL(file));',
    },
    toTwo('config.mjs'),
  ),
};

const PACKAGES = {
  config: row(
    'process.env.NODE_CONFIG_DIR = at("config"); const config = require("config")',
    'config.get("word")',
    { 'config/default.json': '{ "word": "one" }' },
    ['config/local.json', '{ "word": "two" }'],
  ),
  dotenv: row(
    'require("dotenv").config({ path: at("my.env"), quiet: true })',
    'process.env.DOT',
    { 'my.env': 'DOT=one' },
    toTwo('my.env'),
  ),
  nunjucks: row(
    'const views = require("nunjucks").configure(__dirname)',
    'views.render("page.njk")',
    { 'page.njk': '{% include "part.njk" %}', 'part.njk': 'one' },
    toTwo('part.njk'),
  ),
  'node-cron': row(
    'const cron = require("node-cron"); cron.schedule("0 0 1 1 *", () => {})',
    'cron.getTasks().size + word',
  ),
  i18next: row(
    'const i18next = require("i18next"); const ready = i18next.use(require("i18next-fs-backend")).init({ lng: "en", backend: { loadPath: at("{{lng}}.json") } })',
    '(await ready, i18next.t("word"))',
    { 'en.json': '{ "word": "one" }' },
    toTwo('en.json'),
  ),
  'Express, with the view cache on': row(
    'const views = require("express")().enable("view cache").set("views", __dirname)',
    'require("util").promisify(views.render.bind(views))("page.ejs")',
    { 'page.ejs': 'one' },
    toTwo('page.ejs'),
  ),
};

const child = (start) =>
  row(
    `const answer = new Promise((resolve) => ${start})`,
    'answer',
    {
      'child.js':
        'const word = require("./coverage/other"); require("worker_threads").parentPort?.postMessage(word) ?? process.send?.(word); if (process.argv[2]) console.log(word);',
      'coverage/other.js': 'module.exports = "one";',
    },
    toTwo('coverage/other.js'),
  );
/** Each is in an app of its own, because any one of them makes every source file count. */
const CHILDREN = {
  'a worker thread': child('new (require("worker_threads").Worker)(at("child.js")).once("message", resolve)'),
  'a forked process': child('require("child_process").fork(at("child.js")).once("message", resolve)'),
  'a process that has ended': child(
    'resolve(String(require("child_process").execFileSync(process.execPath, [at("child.js"), "print"])))',
  ),
};

function applyEdit(made, folder, [name, from, to]: Edit) {
  const file = `${folder}/${name}`;
  if (from === undefined) fs.rmSync(made.file(file));
  else if (to === undefined) made.write(file, from);
  else made.edit(file, from, to);
}

/** Loads `folders`. With an argument it prints all their answers, and otherwise it serves each under its own path. */
const entryFor = (
  folders,
) => `const names = ${JSON.stringify(folders)}, apps = names.map((name) => require("./" + name));
  const answer = (name) => apps[names.indexOf(name)]().then(JSON.stringify, (error) => "threw " + error.message);
  if (process.argv[2]) Promise.all(names.map(answer)).then((all) => process.stdout.write(all.join("\\n"), () => process.exit()));
  else ${serving('async (req, res) => res.end(await answer(req.url.slice(1)))')}`;

/**
 * The rows share one server and one run of `node`. Each row's edit must cause a restart of its own, unless the table is
 * about what a restart leaves behind, and so is edited `atOnce`.
 */
function describeTable(title, rows: Record<string, Row>, { links = [], atOnce = false } = {}) {
  describe(title, () => {
    const apps = Object.entries(rows).map(([name, row], index) => ({ name, ...row, folder: `app${index}` }));
    const [first, last] = [new Map(), new Map()];
    let expected;
    before(async () => {
      const made = app({ 'server.js': entryFor(apps.map(({ folder }) => folder)) }, links);
      for (const { files, folder } of apps)
        for (const [name, text] of Object.entries(files)) made.write(`${folder}/${name}`, text);
      const server = await made.serve(['--no-deprecation', 'server.js']);
      for (const group of atOnce ? [apps] : apps.map((each) => [each])) {
        for (const { folder } of group) first.set(folder, await server.get(`/${folder}`));
        for (const { folder, edits = [toTwo('word.js')] } of group)
          for (const edit of edits) applyEdit(made, folder, edit);
        for (const { folder } of group) last.set(folder, await server.get(`/${folder}`));
      }
      expected = made.node(['server.js', 'print']).stdout.split('\n');
    });
    after(stopServers);

    apps.forEach(({ name, folder }, index) => {
      it(name, () => {
        expect(last.get(folder)).to.equal(expected[index]).and.not.equal(first.get(folder)).and.not.include('threw');
      });
    });
  });
}

describe('relmod run answers as a new node does', () => {
  describeTable('when', STATE, { atOnce: true });
  describeTable('when', FILES);
  describeTable('with', PACKAGES, {
    links: ['config', 'dotenv', 'nunjucks', 'node-cron', 'i18next', 'i18next-fs-backend', 'express', 'ejs'],
  });
  for (const [name, each] of Object.entries(CHILDREN)) describeTable('with', { [name]: each });

  describe('for random apps, packages and edits', () => {
    afterEach(stopServers);

    /** Source code for a value, made from the text `own` and from the modules in `others`. */
    const KINDS = [
      (own, others) => `const copy = [${own}, ${others.map((other) => `${other}()`)}]; module.exports = () => copy;`,
      (own, others) => `let memo; module.exports = () => (memo ??= [${own}, ${others.map((other) => `${other}()`)}]);`,
      (own, others) =>
        `require("registry").push(${own}); module.exports = () => [require("registry"), ${others.map((other) => `${other}()`)}];`,
      (own) =>
        `global.shared ??= ${own}; process.env.SHARED += ${own}; module.exports = () => [shared, process.env.SHARED];`,
      (own) =>
        `let text; module.exports = () => [${own}, (text ??= require("fs").readFileSync("data/a.txt", "utf8"))];`,
      (own) => `const names = require("fs").readdirSync("data"); module.exports = () => [${own}, names];`,
    ];
    const FILES = ['app/m0', 'app/m1', 'app/m2', 'app/m3', 'node_modules/p0', 'node_modules/p1'];
    const source = fc.record({ kind: fc.nat(KINDS.length - 1), own: fc.nat(99), uses: fc.subarray([1, 2, 3, 4, 5]) });
    const edit = fc.record({ target: fc.nat(FILES.length + 1), source });
    const seed = Number(process.env.SEED ?? 19);

    for (const [number, { sources, edits }] of fc
      .sample(
        fc.record({
          sources: fc.array(source, { minLength: 6, maxLength: 6 }),
          edits: fc.array(edit, { minLength: 7, maxLength: 7 }),
        }),
        { seed, numRuns: Number(process.env.RUNS ?? 1) },
      )
      .entries()) {
      it(`seed ${seed}, app ${number}`, async () => {
        const made = app({
          'server.js': entryFor(['app']),
          'app/index.js': `const all = [0, 1, 2, 3].map((n) => require("./m" + n)); module.exports = async () => all.map((each) => each());`,
          'node_modules/registry.js': 'module.exports = [];',
          'data/a.txt': '',
        });
        const write = (index, { kind, own, uses }) => {
          const others = uses
            .filter((other) => other > index)
            .map((other) => `require("${FILES[other].replace('app/', './').replace('node_modules/', '')}")`);
          made.write(`${FILES[index]}.js`, KINDS[kind](`"${own}"`, others));
        };
        sources.forEach((each, index) => write(index, each));
        const server = await made.serve();
        await server.get('/app');
        for (const [step, { target, source }] of edits.entries()) {
          if (target < FILES.length) write(target, source);
          else made.write(target === FILES.length ? 'data/a.txt' : `data/${step}.txt`, `${step}`);
          // An install ends with its record.
          if (FILES[target]?.startsWith('node_modules')) made.write('node_modules/.package-lock.json', `${step}`);
          expect(await server.get('/app'), `edit ${step}`).to.equal(made.node(['server.js', 'print']).stdout);
        }
      });
    }
  });
});
