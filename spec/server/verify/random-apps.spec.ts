/** Builds small apps from random parts, edits them at random, and compares each answer with a fresh process's. */
import { expect } from 'chai';
import fc from 'fast-check';
import { app, serving, stopServers } from '../../support/server';

const MODULES = ['a', 'b', 'c'];

/** Lines that a module can have. `id` names the module and `n` is what an edit changes. */
const PARTS = {
  ownJob: (id, n) => `setInterval(() => require("./probe").ticks.add("${id}${n}"), 1);`,
  packageJob: (id, n) => `require("jobs").every(() => "${id}${n}");`,
  namedJob: (id, n) => `require("jobs").named("${id}", () => "${id}${n}");`,
  newConnection: () => 'require("db").connect();',
  sharedConnection: () => 'require("db").shared();',
  privateHandler: (id, n) => `require("./registry").add(() => "${id}${n}");`,
  privateName: (id, n) => `require("./registry").name("${id}${n}");`,
  publicHandler: (id, n) => `require("./registry").hooks.push(() => "${id}${n}");`,
  listener: (id, n) => `require("./bus").on("ask", (all) => all.push("${id}${n}"));`,
  setting: (id, n) => `require("./config").db.host = "${id}${n}";`,
  mapEntry: (id, n) => `require("./config").map.set("${id}${n % 2}", ${n});`,
  global: (id, n) => `globalThis.shared${id} = ${n};`,
  packageSetting: (id, n) => `{ const on = ${n % 2}; if (on) require("settings").set("${id}", true); }`,
  packageName: (id, n) => `require("settings").add("${id}${n}");`,
  wrappedBuiltIn: (id, n) => `{ const { trunc } = Math; Math.trunc = (x) => trunc(x) + "${id}${n}"; }`,
  value: (id, n) => `exports.value = ${n};`,
};

const FIXED = {
  'server.js': `const parts = [${MODULES.map((id) => `require("./${id}")`)}], copy = require("./copy"), probe = require("./probe");
    ${serving('async (req, res) => res.end(JSON.stringify({ parts, copy, ...(await probe.report()) }))')}`,
  'config.js': 'exports.db = { host: "default" }; exports.map = new Map();',
  'copy.js': 'const { db, map } = require("./config"); module.exports = [db.host, [...map]];',
  'bus.js': 'module.exports = new (require("events"))();',
  'registry.js': `const handlers = [], names = []; exports.hooks = [];
    exports.add = (handler) => handlers.push(handler);
    exports.name = (name) => names.push(name);
    exports.run = () => [handlers, exports.hooks].map((list) => list.map((each) => each()).sort()).concat([...names].sort());`,
  'probe.js': `const ticks = (exports.ticks = new Set());
    exports.report = async () => {
      ticks.clear();
      for (let turn = 0; turn < 3; turn++) await require("timers/promises").setTimeout(2);
      const heard = []; require("./bus").emit("ask", heard);
      const { db, map } = require("./config");
      const report = {
        ticks: [...ticks].sort(), heard: heard.sort(), jobs: require("jobs").run(), connections: require("db").count(),
        handlers: require("./registry").run(), host: db.host, map: [...map].sort(), trunc: Math.trunc(0.5),
        globals: [globalThis.shareda, globalThis.sharedb, globalThis.sharedc], settings: require("settings").all(),
      };
      return report;
    };`,
  'node_modules/jobs.js': `const jobs = [], named = new Map();
    exports.every = (job) => { jobs.push(job); setInterval(job, 1000); };
    exports.named = (name, job) => named.set(name, job);
    exports.run = () => [...jobs, ...named.values()].map((job) => job()).sort();`,
  'node_modules/settings/index.js': `const names = [], values = {};
    exports.add = (name) => names.push(name);
    exports.set = (key, value) => (values[key] = value);
    exports.all = () => [[...names].sort(), Object.entries(values).sort()];`,
  'node_modules/db.js': `const net = require("net"), sockets = []; let shared;
    exports.connect = () => sockets.push(net.connect(process.env.DB_PORT, "127.0.0.1").on("error", () => {}));
    exports.shared = () => (shared ??= exports.connect());
    exports.count = () => sockets.length;`,
};

/** An app that is made only of these leaves nothing behind, and so must keep its process. */
const CLEAN_PARTS = ['ownJob', 'privateName', 'publicHandler', 'listener', 'setting', 'mapEntry', 'global', 'value'];

/** The first lines of each module, and some edits. Each replaces, adds or deletes a line, perhaps with a typo at first. */
function projects(parts) {
  const line = fc.record({ part: fc.constantFrom(...parts), n: fc.nat(9) });
  const edit = fc.record({
    id: fc.constantFrom(...MODULES),
    at: fc.nat(2),
    line: fc.option(line, { freq: 3 }),
    typo: fc.integer({ min: 0, max: 5 }),
  });
  return fc.tuple(
    fc.tuple(...MODULES.map(() => fc.array(line, { minLength: 1, maxLength: 2 }))),
    fc.array(edit, { minLength: 4, maxLength: 4 }),
  );
}

describe('random apps under relmod run', () => {
  afterEach(stopServers);

  for (const parts of [Object.keys(PARTS), CLEAN_PARTS])
    it(`answer as a fresh process does after every edit${parts === CLEAN_PARTS ? ', and keep their process if they are clean' : ''}`, async function () {
      const numRuns = Number(process.env.RUNS ?? 3);
      this.timeout(numRuns * 30_000);
      const db = require('node:net').createServer((socket) => socket.on('error', () => {}).resume());
      await new Promise((resolve) => db.listen(0, '127.0.0.1', resolve).unref());
      const env = { DB_PORT: String(db.address().port) };

      const property = fc.asyncProperty(projects(parts), async ([initial, edits]) => {
        const lines = Object.fromEntries(MODULES.map((id, index) => [id, [...initial[index]]]));
        const source = (id) => lines[id].map(({ part, n }) => `${PARTS[part](id, n)}\n`).join('');
        const site = app({ ...FIXED, ...Object.fromEntries(MODULES.map((id) => [`${id}.js`, source(id)])) });
        const history = MODULES.map((id) => `${id}.js:\n${source(id)}`);
        const server = await site.serve(['server.js'], env);
        for (const { id, at, line, typo } of edits) {
          lines[id].splice(at, 1, ...(line ? [line] : []));
          history.push(`${typo === 0 ? 'after a typo, ' : ''}${id}.js becomes:\n${source(id)}`);
          if (typo === 0) {
            site.write(`${id}.js`, `${source(id)}typo;`);
            expect((await server.ask()).status).to.equal(500);
          }
          site.write(`${id}.js`, source(id));
          const [answer, fresh] = await Promise.all([server.get(), site.start(['server.js'], env)]);
          expect(JSON.parse(answer), `${history.join('')}${server.output.stderr}`).to.eql(
            JSON.parse(await fresh.get()),
          );
          fresh.child.kill();
        }
        await stopServers();
        if (parts === CLEAN_PARTS) expect(server.output.stderr, history.join('')).to.not.include('restarting');
      });
      await fc.assert(property, {
        seed: Number(process.env.SEED ?? 1),
        numRuns,
        endOnFailure: true,
        includeErrorInReport: true,
      });
    });
});
