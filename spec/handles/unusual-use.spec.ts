import { expect } from 'chai';
import { bin, project, scenario } from '../support/project';
import { shared } from '../support/shared-process';

describe('a namespace', () => {
  it('keeps nothing for 3,000 missing names, and finds one that is created later', async () => {
    const play = ({ relmod, write, expect }) => {
      write('lib/a.js', '');
      const lib = relmod.at('lib');
      relmod.configure({ check: 'manual' });
      const heap = () => (gc(), process.memoryUsage().heapUsed);
      const before = heap();
      for (let i = 0; i < 3000; i++) lib[`name${i}`];
      expect(heap() - before).to.be.below(2 ** 20);
      write('lib/name7.js', 'exports.v = 7');
      expect(lib.name7.v).to.equal(7);
      relmod.configure({ check: 'access' });
    };
    await shared({}, play);
  });

  it('says that a data file is not JavaScript, and still loads code with an unusual extension', () => {
    const files = { 'x.csv': 'a,b\n', 'n.csv': '1,2\n', 'page.html': '<p>', 'old.es6': 'exports.v = 1' };
    scenario(files, ({ relmod, thrownBy, expect }) => {
      const lib = relmod.at('.');
      for (const name of ['x.csv', 'n.csv', 'page.html']) {
        const { code, message } = thrownBy(() => lib[`./${name}`]);
        expect([code, message.split(' or JSON')[0]]).to.eql(['RELMOD_NOT_A_MODULE', `${name} is not JavaScript`]);
      }
      expect(lib['./old.es6'].v).to.equal(1);
      require.extensions['.csv'] = (module) => (module.exports = { rows: 1 });
      expect(lib['./x.csv'].rows).to.equal(1);
    });
  });
});

describe('a module that only mentions it("…") in a comment or a string', () => {
  it('sees no mocha globals', async () => {
    const a = `// it('works', () => {})\nexports.help = "describe('x')"; exports.seen = [typeof describe, typeof it]`;
    await shared(
      { 'a.js': a },
      ({ relmod, expect }) => void expect(relmod.at('a').seen).to.eql(['undefined', 'undefined']),
    );
  });
});

describe('where relmod cannot work', () => {
  it('a handle throws an error that names Jest, but not in a process that a Jest test started', () => {
    // As in Jest, each file gets a plain object as its `module`, and a `require` that Node knows nothing about.
    const runtime = `const { createRequire, isBuiltin } = require('module'), modules = {};
      module.exports = function load(file) {
        if (modules[file] || file.endsWith('.json')) return modules[file]?.exports ?? require(file);
        const own = (modules[file] = { exports: {}, filename: file, children: [] });
        const find = (name) => (isBuiltin(name) ? require(name) : load(createRequire(file).resolve(name)));
        const run = new Function('exports', 'require', 'module', '__filename', '__dirname', require('fs').readFileSync(file, 'utf8'));
        run(own.exports, Object.assign(find, { extensions: {}, cache: {} }), own, file, require('path').dirname(file));
        return own.exports;
      }`;
    const app = project({ 'runtime.js': runtime, 'a.js': 'exports.v = 1' });
    const env = { JEST_WORKER_ID: '1' };
    const inside = app.node(['-p', 'require("./runtime")(require.resolve("relmod")).at("a").v'], { env });
    expect(inside.stderr).to.include('relmod cannot reload under Jest');
    expect(app.node(['-p', 'require("relmod").at("a").v'], { env }).stdout).to.equal('1\n');
  });

  it('the command and runtest say which versions of Node they need', () => {
    const app = project({
      'old.js': 'Object.defineProperty(process.versions, "node", { value: "22.11.0" })',
      'a.js': '',
    });
    const message = 'Node 22.11.0 is not supported. Upgrade to Node 20.19, or to 22.12 or later.';
    expect(app.node(['-r', './old.js', bin, 'test'])).to.include({ status: 1, stderr: `relmod: ${message}\n` });
    expect(app.node(['-r', './old.js', '-e', 'require("relmod").runtest("./a.js")']).stderr).to.include(message);
  });
});
