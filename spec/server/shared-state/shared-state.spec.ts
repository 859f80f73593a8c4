import { expect } from 'chai';
import http from 'node:http';
import { app, stopServers } from '../../support/server';

const listen = '.listen(process.env.PORT, "127.0.0.1");';
const pid = 'app.get("/state", (req, res) => res.send(`${process.pid} ${++require("./count").n}`));';
/** An entry that runs `first`, and then serves the value of `answer`. */
const entry = (first, answer = 'require("./b")()') =>
  `const app = require("express")(); ${first}; ${pid} app.get("/", (req, res) => res.send(${answer})); app${listen}`;
const copying = (value) => `const copy = ${value}; module.exports = () => copy;`;

/** In each, `a.js` is saved with WORD as "one", "two", broken, and "three". */
const patterns = {
  'an unchanged file that adds routes to a global app': {
    'server.js': `app = require("express")(); require("./a"); require("./b"); ${pid} app${listen}`,
    'a.js': 'app.locals.word = WORD;',
    'b.js': 'app.get("/", (req, res) => res.send(req.app.locals.word));',
  },
  'require.main.exports': {
    'server.js': entry('exports.word = require("./a"); const b = require("./b")', 'b()'),
    'a.js': 'module.exports = WORD;',
    'b.js': 'module.exports = () => require.main.exports.word;',
  },
  'a copy from a global that is replaced': {
    'server.js': entry('global.config = require("./a"); require("./b")'),
    'a.js': 'exports.word = WORD;',
    'b.js': copying('config.word'),
    says: 'the global config was replaced, so b.js ran again too',
  },
  'a copy from a global that is written to': {
    'server.js': entry('require("./config"); require("./a"); require("./b")'),
    'config.js': 'global.config = {};',
    'a.js': 'config.word = WORD;',
    'b.js': copying('config.word'),
    says: 'the global config was written to',
  },
  "a copy from an unchanged module's exports": {
    'server.js': entry('require("./a"); require("./b")'),
    'config.js': '',
    'a.js': 'require("./config").word = WORD;',
    'b.js': copying('require("./config").word'),
    says: 'config.js was written to, so b.js ran again too',
  },
  'a copy of a nested field whose key has a hyphen': {
    'server.js': entry('require("./a"); require("./b")'),
    'config.js': 'exports.db = { options: {} };',
    'a.js': 'require("./config").db.options["host-name"] = WORD;',
    'b.js': copying('Object.values(require("./config").db.options)[0]'),
  },
  'a copy of a Map entry': {
    'server.js': entry('require("./a"); require("./b")'),
    'config.js': 'module.exports = new Map();',
    'a.js': 'require("./config").set("word", WORD);',
    'b.js': copying('require("./config").get("word")'),
  },
  'a copy made by JSON.stringify': {
    'server.js': entry('require("./a"); require("./b")'),
    'config.js': 'exports.db = {};',
    'a.js': 'require("./config").db.host = WORD;',
    'b.js': copying('JSON.stringify(require("./config")).split(/\\W+/)[3]'),
  },
  'a member of a Set that is renamed': {
    'server.js': entry('require("./a")', '[...require("./b").names].join()'),
    'a.js': 'require("./b").names.add(WORD);',
    'b.js': 'exports.names = new Set();',
  },
  'a key that a function in a third module writes': {
    'server.js': entry('require("./a")', 'Object.keys(require("./config")).join()'),
    'config.js': '',
    'a.js': 'require("./b")(WORD);',
    'b.js': 'const config = require("./config"); module.exports = (key) => (config[key] = true);',
  },
  'a global that is set only once': { 'server.js': entry('require("./a")', 'word'), 'a.js': 'global.word ||= WORD;' },
  "an unchanged module's list of handlers": {
    'server.js': entry('require("./a")', 'require("./b").hooks.map((hook) => hook()).join()'),
    'a.js': 'require("./b").hooks.push(() => WORD);',
    'b.js': 'exports.hooks = [];',
  },
  'an unchanged global and process.env, which cost nothing': {
    'server.js': entry(
      'global.base = __dirname; process.env.TRAIL = (process.env.TRAIL ?? "") + "x"; require("./count"); const a = require("./a")',
      'a + process.env.TRAIL.slice(1)',
    ),
    'a.js': 'module.exports = WORD;',
    'count.js': 'exports.n = 0; exports.base = base;',
  },
};

describe('state that modules share without a require, under relmod run', () => {
  afterEach(stopServers);

  for (const [pattern, { says, ...files }] of Object.entries<Record<string, string>>(patterns)) {
    it(`answers as a fresh process would, and keeps other state, with ${pattern}`, async () => {
      const saying = (word) => files['a.js'].replaceAll('WORD', `"${word}"`);
      const site = app({ 'count.js': 'exports.n = 0;', ...files, 'a.js': saying('one') }, ['express']);
      const server = await site.serve();
      const [first] = (await server.get('/state')).split(' ');
      expect(await server.get()).to.equal('one');
      site.write('a.js', saying('two'));
      expect(await server.get()).to.equal('two');
      site.write('a.js', `${saying('three')} typo;`);
      expect((await server.ask()).status).to.equal(500);
      site.write('a.js', saying('three'));
      expect([await server.get(), await server.get('/state')]).to.eql(['three', `${first} 2`]);
      if (says) await server.said(says);
    });
  }

  for (const [where, target] of [
    ['an unchanged module', './config'],
    ['a package', 'client'],
  ]) {
    it(`drops a setting in ${where} when its line is deleted, even after other reloads`, async () => {
      const defaults = 'exports.defaults = { headers: {}, retries: 0 };';
      const site = app(
        {
          'server.js': entry('require("./a")', `JSON.stringify(require("${target}").defaults)`),
          'a.js': `require("./c"); const { defaults } = require("${target}"); defaults.retries = 3; defaults.headers.key = "x";`,
          'c.js': '',
          'config.js': defaults,
          'node_modules/client.js': defaults,
        },
        ['express'],
      );
      const server = await site.serve();
      site.write('c.js', '// edited');
      expect(await server.get()).to.equal('{"headers":{"key":"x"},"retries":3}');
      site.edit('a.js', 'defaults.retries = 3;', '');
      expect(await server.get()).to.equal('{"headers":{"key":"x"},"retries":0}');
      site.edit('a.js', 'defaults.headers.key = "x";', '');
      expect(await server.get()).to.equal('{"headers":{},"retries":0}');
    });
  }

  it('gives the new value of a cached file to all of three requests that arrive together', async () => {
    const site = app(
      {
        'server.js': entry('const config = require("./config"); config.word ??= require("./en.json")', 'config.word'),
        'config.js': '',
        'en.json': '"one"',
      },
      ['express'],
    );
    const server = await site.serve();
    const agent = new http.Agent({ keepAlive: true });
    const together = () => Promise.all([1, 2, 3].map(() => server.get('/', { agent })));
    expect(await together()).to.eql(['one', 'one', 'one']);
    site.write('en.json', '"two"');
    expect(await together()).to.eql(['two', 'two', 'two']);
    agent.destroy();
  });

  it('restarts for an edited default in process.env, and for no other edit to that file', async () => {
    const site = app(
      {
        'server.js': entry('require("./a"); require("./b")'),
        'a.js': 'process.env.GREETING ||= "one";',
        'b.js': copying('process.env.GREETING'),
        'count.js': 'exports.n = 0;',
      },
      ['express'],
    );
    const server = await site.serve();
    const [first] = (await server.get('/state')).split(' ');
    site.edit('a.js', ';', '; typo;');
    expect((await server.ask()).status).to.equal(500);
    site.edit('a.js', 'typo;', '// fixed');
    expect(await server.get('/state')).to.equal(`${first} 2`);
    site.edit('a.js', 'one', 'two');
    expect(await server.get()).to.equal('two');
    await server.said('a.js changed, and it changes process.env.GREETING');
  });
});
