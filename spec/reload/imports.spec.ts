import { expect } from 'chai';
import { nodeAtLeast, project, scenario } from '../support/project';
import { shared } from '../support/shared-process';

const canReloadEsm = nodeAtLeast(22, 15);
/** Each module logs its run to `globalThis.runs`. */
const es = (name, source) => `${source}\n;(globalThis.runs ??= []).push("${name}");`;

(canReloadEsm ? describe : describe.skip)('ES modules', () => {
  const graph = {
    'top.mjs': es('top', 'import { v } from "./mid.mjs"; import "./other.mjs"; import "node:fs"; export { v };'),
    'mid.mjs': es('mid', 'export { v } from "./base.mjs";'),
    'base.mjs': es('base', 'export const v = 1;'),
    'other.mjs': es('other', 'export const state = {};'),
  };

  it('reload with their dependents at the next access, while unchanged siblings stay', () => {
    scenario(graph, ({ relmod, write, events, short, expect }) => {
      const lib = relmod.at('.');
      expect(lib.top.v).to.equal(1);
      const { state } = lib.other;
      const reloads = events('reload');
      for (const v of [2, 3]) {
        globalThis.runs = [];
        write('base.mjs', `export const v = ${v}; runs.push("base");`);
        expect([lib.top.v, lib.base.v, lib.other.state]).to.have.ordered.members([v, v, state]);
        expect(globalThis.runs).to.eql(['base', 'mid', 'top']);
      }
      expect(reloads.map(({ changed, loaded }) => `${changed.map(short)}: ${loaded.map(short)}`)).to.eql(
        Array(2).fill('base.mjs: top.mjs,mid.mjs,base.mjs'),
      );
      expect(relmod.deps(lib.top).map(short)).to.eql(['mid.mjs', 'other.mjs']);
      expect(relmod.revdeps('./base.mjs', { deep: true }).map(short)).to.eql(['mid.mjs', 'top.mjs']);
    });
  });

  it('mix with CommonJS and JSON, and share each instance', () => {
    const files = {
      'a.js': 'exports.m = require("./m.mjs"); exports.c = require("./c.cjs")',
      'm.mjs':
        'import c, { v } from "./c.cjs"; import json from "./d.json" with { type: "json" }; export { c, v, json }; export default 5;',
      'c.cjs': 'exports.v = require("./leaf.js").v',
      'leaf.js': 'exports.v = 1',
      'd.json': '1',
    };
    scenario(
      files,
      ({ relmod, write, expect }) => {
        const a = relmod.at('a');
        const keys = Object.keys(a.m);
        write('leaf.js', 'exports.v = 2');
        expect([a.m.v, a.m.c, a.m, Object.keys(a.m).join()]).to.have.ordered.members([
          2,
          a.c,
          require('./m.mjs'),
          keys.join(),
        ]);
        const { c } = a;
        write('d.json', '\uFEFF2\r\n');
        expect([a.m.json, a.c, a.m.c, a.m.default]).to.have.ordered.members([2, c, c, 5]);
      },
      { flags: ['--no-warnings'] },
    );
  });

  it('track a CommonJS file that re-exports another, even across a broken edit', async () => {
    await shared(
      {
        'a.mjs': 'export { v } from "./barrel.cjs"',
        'barrel.cjs': 'module.exports = require("./c.cjs")',
        'c.cjs': 'exports.v = 1',
      },
      ({ relmod, write, thrownBy, expect }) => {
        const a = relmod.at('a');
        write('c.cjs', 'exports.v = 2');
        expect([a.v, require('./c.cjs').v]).to.eql([2, 2]);
        for (const name of ['c.cjs', 'barrel.cjs']) {
          write(name, 'exports.w = (');
          expect(thrownBy(() => a.v)).to.be.instanceOf(SyntaxError);
          write(name, `exports.v = "${name}"`);
          expect(a.v).to.equal(name);
        }
      },
    );
  });

  it("do not confuse relmod's version query with the user's own URL queries", async () => {
    await shared({ 'x.mjs': 'export const v = 1' }, async ({ relmod, write, expect }) => {
      const x = relmod.at('x');
      await import('./x.mjs?v=1');
      write('x.mjs', 'export const v = 2');
      expect(x.v).to.equal(2);
    });
  });

  it('track the files that they require or read, even when the main script imported them', () => {
    const files = {
      'b.mjs': 'import { use } from "relmod"; export const { v } = use("./y")',
      'c.mjs':
        'import "relmod"; import { createRequire } from "node:module"; export const { v } = createRequire(import.meta.url)("./y")',
      'y.js': 'exports.v = 1',
      'main.mjs':
        'import "./c.mjs"; import "./b.mjs"; import { at } from "relmod"; import fs from "node:fs"; fs.writeFileSync("y.js", "exports.v = 2"); console.log(at("b").v, at("c").v)',
    };
    expect(project(files).node(['main.mjs'])).to.eql({ status: 0, stderr: '', stdout: '2 2\n' });
  });

  it('reload as .js files, under "type": "module" or by their syntax, and can turn into CommonJS and back', () => {
    scenario(
      { 'p/package.json': '{"type":"module"}', 'p/a.js': 'globalThis.seen = 1', 'x.js': 'export const v = 1' },
      ({ relmod, write, expect }) => {
        const lib = relmod.at('.');
        [lib.p.a, lib.x];
        write('p/a.js', 'globalThis.seen = 2');
        expect([Object.keys(lib.p.a), globalThis.seen]).to.eql([[], 2]);
        for (const [v, source] of [
          'export const v = 0',
          'exports.v = 1',
          'const v = 2;export{v}',
          'exports.v = 3; `\nexport const no`',
          'exports.v = 4; `\nexport const no`',
        ].entries()) {
          write('x.js', source);
          expect(lib.x.v).to.equal(v);
        }
      },
      { flags: ['--no-warnings'] },
    );
  });

  it('reload a whole cycle', async () => {
    await shared(
      {
        'a.mjs': es('a', 'import * as b from "./b.mjs"; export { b }'),
        'b.mjs': 'import * as a from "./a.mjs"; export { a }',
      },
      ({ relmod, write, expect }) => {
        const a = relmod.at('a');
        write('b.mjs', 'import * as a from "./a.mjs"; export { a }; export const v = 2');
        expect([a.b.v, a.b.a, globalThis.runs.length]).to.have.ordered.members([2, relmod.unwrap(a), 2]);
      },
    );
  });

  it('reload a cycle from the member that loaded first, after a broken edit too', async () => {
    const files = {
      'a.mjs': 'import { base } from "./b.mjs"; export const v = base + 1',
      'b.mjs': 'import { v } from "./a.mjs"; export const base = 1, read = () => v',
    };
    await shared(files, ({ relmod, write, thrownBy, expect }) => {
      relmod.at('a');
      const b = relmod.at('b');
      const save = (base) => write('b.mjs', `import { v } from "./a.mjs"; export const base = ${base}, read = () => v`);
      save(2);
      expect(b.read()).to.equal(3);
      save('typo');
      expect(thrownBy(() => b.read()).message).to.equal('typo is not defined');
      save(3);
      expect(b.read()).to.equal(4);
    });
  });

  it('throw the real error of a broken edit until it is fixed', async () => {
    await shared(graph, ({ relmod, write, remove, thrownBy, expect }) => {
      const top = relmod.at('top');
      const breaks = [
        [() => write('base.mjs', '\n\nexport const v = ;'), /base\.mjs.*:3/],
        [() => write('base.mjs', 'export const w = 1'), /does not provide an export named 'v'/],
        [() => write('base.mjs', 'export const v = 1;\nnull.x'), /base\.mjs.*:2/],
        [() => remove('base.mjs'), /Cannot find module/],
      ];
      for (const [v, [edit, stack]] of breaks.entries()) {
        edit();
        for (let i = 0; i < 2; i++) expect(thrownBy(() => top.v).stack).to.match(stack);
        write('base.mjs', `export const v = ${v}`);
        expect(top.v).to.equal(v);
      }
      expect(globalThis.runs.filter((name) => name === 'other')).to.have.length(1);
    });
  });

  it('get the error of a CommonJS file that threw each time that they import it, also if a parent catches it', () => {
    const files = {
      'top.js': 'try { exports.v = require("./a.mjs").v } catch (error) { exports.v = error.message }',
      'a.mjs': 'export { default as v } from "./c.js"',
      'c.js': 'throw new Error("broken")',
    };
    scenario(files, ({ relmod, fs, write, runsDuring, expect }) => {
      process.on('unhandledRejection', () => {}); // Node reports the caught error this way too.
      const top = relmod.at('top');
      fs.appendFileSync('a.mjs', '// edited');
      expect([top.v, runsDuring(() => top.v)]).to.eql(['broken', []]);
      write('c.js', 'module.exports = 2');
      expect(top.v).to.equal(2);
    });
  });

  it('run again after an error that no source file caused', async () => {
    await shared(
      { 'a.mjs': 'export * from "./b.mjs"', 'b.mjs': 'export const v = globalThis.config.v' },
      ({ relmod, thrownBy, expect }) => {
        thrownBy(() => relmod.at('a'));
        globalThis.config = { v: 1 };
        expect(relmod.at('a').v).to.equal(1);
      },
    );
  });

  it('track import() from either kind of module, and createRequire', () => {
    const files = {
      'a.js': 'exports.get = () => import("./x.mjs")',
      'b.mjs':
        'import { createRequire } from "node:module"; export const get = () => import("./x.mjs"); export const c = createRequire(import.meta.url)("./c.js")',
      'x.mjs': 'export { v } from "./y.mjs"',
      'y.mjs': 'export const v = 1',
      'c.js': 'exports.v = 1',
    };
    scenario(files, async ({ relmod, write, expect }) => {
      const [a, b] = [relmod.at('a'), relmod.at('b')];
      await a.get();
      write('y.mjs', 'export const v = 2');
      expect((await b.get()).v).to.equal(2);
      expect(await a.get()).to.equal(await b.get());
      write('c.js', 'exports.v = 2');
      expect(b.c.v).to.equal(2);
    });
  });

  it('track a retargeted symlink and edited #imports', async () => {
    const files = {
      'package.json': '{"imports":{"#x":"./v1/x.mjs"}}',
      'a.mjs': 'export { v as linked } from "./now/x.mjs"; export { v as mapped } from "#x"',
      'v1/x.mjs': 'export const v = 1',
      'v2/x.mjs': 'export const v = 2',
    };
    await shared(files, ({ relmod, write, symlink, expect }) => {
      symlink('v1', 'now');
      const a = relmod.at('a');
      symlink('v2', 'now');
      expect({ ...a }).to.eql({ linked: 2, mapped: 1 });
      write('package.json', '{"imports":{"#x":{"import":"./v2/x.mjs"}}}');
      expect({ ...a }).to.eql({ linked: 2, mapped: 2 });
    });
  });

  it('depend on a module that they read through a handle while loading', async () => {
    await shared(
      {
        'a.mjs': 'export * from "./b.mjs"',
        'b.mjs': 'import { use } from "relmod"; export const { v } = use("./y")',
        'y.js': 'exports.v = 1',
      },
      ({ relmod, write, expect }) => {
        const a = relmod.at('a');
        write('y.js', 'exports.v = 2');
        expect(a.v).to.equal(2);
      },
    );
  });

  it('are reloaded if they throw when a dependent runs again, and restored if the edit was at fault', async () => {
    const a = 'import * as registry from "./registry.mjs"; registry.add("a"); export { registry };';
    const registry =
      'const names = new Set(); export function add(name) { if (names.has(name)) throw new Error("duplicate"); names.add(name) }';
    const { stderr } = await shared(
      { 'top.mjs': 'export * from "./a.mjs"', 'a.mjs': a, 'registry.mjs': registry },
      ({ relmod, write, thrownBy, data, expect }) => {
        const top = relmod.at('top');
        const { registry } = top;
        write('a.mjs', `${data} tpyo()`);
        expect(thrownBy(() => top.v).message).to.include('tpyo');
        expect(relmod.unwrap(relmod.at('registry'))).to.equal(registry);
        write('a.mjs', `${data} export const v = 2`);
        expect(top.v).to.equal(2);
      },
      { data: a, noisy: true },
    );
    expect(stderr).to.match(/^relmod: registry\.mjs threw when .*\n$/);
  });

  it('share the instance that the main script imported before relmod, and then reload', () => {
    const main = `import * as top from "./top.mjs"; import { at, unwrap } from "relmod"; import fs from "node:fs";
      const handle = at("top");
      console.log(unwrap(handle) === top, runs.join());
      fs.writeFileSync("base.mjs", "export const v = 2");
      console.log(handle.v, top.v, runs.join());`;
    expect(project({ ...graph, 'main.mjs': main }).node(['main.mjs'])).to.eql({
      status: 0,
      stderr: '',
      stdout: 'true base,mid,other,top\n2 1 base,mid,other,top,mid,top\n',
    });
  });

  it('are fresh at the first access, if they were imported and then edited before relmod tracked them', () => {
    const main = `import "./top.mjs"; import { at, unwrap } from "relmod"; import fs from "node:fs";
      fs.writeFileSync("base.mjs", "export const v = 2");
      console.log(at("top").v);`;
    expect(project({ ...graph, 'main.mjs': main }).node(['main.mjs'])).to.eql({ status: 0, stderr: '', stdout: '2\n' });
  });

  it('with top-level await load through load(), and make an access throw while they are stale', async () => {
    const files = {
      'a.mjs': 'export * from "./b.mjs"; import "./other.mjs"',
      'b.mjs': 'export const v = await 1',
      'other.mjs': graph['other.mjs'],
    };
    await shared(files, async ({ relmod, write, thrownBy, events, short, expect }) => {
      const reloads = events('reload');
      const a = await relmod.load('./a');
      expect([a.v, await relmod.load('./a')]).to.have.ordered.members([1, a]);
      write('b.mjs', 'export const v = await new Promise((done) => setImmediate(done, 2))');
      expect(thrownBy(() => a.v).code).to.equal('RELMOD_NEEDS_AWAIT');
      await Promise.all([relmod.load('./a'), relmod.load('./a')]);
      expect(a.v).to.equal(2);
      write('b.mjs', 'await 0; throw new Error("late")');
      expect(await relmod.load('./a').catch((error) => error.message)).to.equal('late');
      write('b.mjs', 'export const v = await 3');
      expect([(await relmod.load('./a')).v, globalThis.runs]).to.eql([3, ['other']]);
      expect(reloads.map(({ changed, loaded }) => `${changed.map(short)}: ${loaded.map(short)}`)).to.eql(
        Array(2).fill('b.mjs: a.mjs,b.mjs'),
      );
    });
  });

  it("give Node's own error for a cycle through require, after a reload too", async () => {
    const files = {
      'a.mjs': 'import "./b.mjs"',
      'b.mjs': 'import c from "./c.cjs"; globalThis.code = c',
      'c.cjs': 'try { require("./b.mjs") } catch (e) { module.exports = e.code }',
    };
    await shared(files, ({ relmod, fs, expect }) => {
      const a = relmod.at('a');
      expect(globalThis.code).to.equal('ERR_REQUIRE_CYCLE_MODULE');
      globalThis.code = undefined;
      fs.appendFileSync('c.cjs', '// edited');
      a.v;
      expect(globalThis.code).to.equal('ERR_REQUIRE_CYCLE_MODULE');
    });
  });

  it('add no import hook and load no parser in a CommonJS program', () => {
    scenario({ 'a.js': '/** @type {import("./t").T} */ exports.v = 1 // export it' }, (tools) => {
      require('node:module').registerHooks = () => tools.expect.fail('registered a hook');
      const a = tools.relmod.at('a');
      tools.write('a.js', 'exports.v = 2');
      tools.expect(a.v).to.equal(2);
      tools.expect(Object.keys(require.cache).filter((file) => /specifiers|babel/.test(file))).to.eql([]);
    });
  });
});

(canReloadEsm ? describe.skip : describe)('ES modules, where Node cannot reload them', () => {
  it('emit one restart event for each changed file at any depth, and never mix old and new code', () => {
    const files = {
      'a.js': 'exports.m = require("./m.mjs"); exports.get = () => import("./lazy.mjs")',
      'm.mjs': 'export * from "./deep.mjs"',
      'deep.mjs': 'export const v = 1',
      'lazy.mjs': '',
    };
    scenario(
      files,
      async ({ relmod, write, events, short, runsDuring, expect }) => {
        const a = relmod.at('a');
        await a.get();
        const restarts = events('restart');
        for (const name of ['deep.mjs', 'm.mjs', 'lazy.mjs']) {
          write(name, 'export const v = 2');
          expect(runsDuring(() => expect([a.m.v, a.m.v]).to.eql([1, 1]))).to.eql([]);
        }
        expect(restarts.map(({ file }) => short(file))).to.eql(['deep.mjs', 'm.mjs', 'lazy.mjs']);
        expect(restarts[0].reason).to.include('Node 22.15');
      },
      { flags: ['--no-warnings'] },
    );
  });

  it('keep their CommonJS dependencies from reloading', () => {
    scenario(
      {
        'a.js': 'exports.v = [require("./m.mjs").default.v, require("./c.js").v]',
        'm.mjs': 'export { default } from "./b.js"',
        'b.js': 'exports.v = require("./c.js").v',
        'c.js': 'exports.v = 1',
      },
      ({ relmod, write, events, expect }) => {
        const [a, restarts] = [relmod.at('a'), events('restart')];
        write('c.js', 'exports.v = 2');
        expect([a.v, restarts.length]).to.eql([[1, 1], 1]);
      },
      { flags: ['--no-warnings'] },
    );
  });

  it('load with top-level await, once', () => {
    scenario(
      { 'a.mjs': 'export * from "./b.mjs"', 'b.mjs': 'export const v = await 1' },
      async ({ relmod, write, events, expect }) => {
        const a = await relmod.load('./a');
        const restarts = events('restart');
        write('b.mjs', 'export const v = await 2');
        expect([a.v, restarts.length]).to.eql([1, 1]);
      },
      { flags: ['--no-warnings'] },
    );
  });
});

describe('a CommonJS file with ES module syntax in a comment or a string', () => {
  it('reloads as CommonJS', async () => {
    const source = '// like import.meta.url\nexports.text = `\nexport default 1`; exports.hasParent = !!module.parent;';
    await shared({ 'a.js': source }, ({ relmod, fs, expect }) => {
      const a = relmod.at('a');
      fs.appendFileSync('a.js', 'exports.v = 2');
      expect([a.v, a.hasParent]).to.eql([2, true]);
    });
  });
});

describe('TypeScript', () => {
  const typed = {
    'a.ts': 'import { v, fail } from "./b.ts"; export const w: number = v; export { fail };',
    'b.ts': 'export const v: number = 1; export function fail(): void { throw new Error() }',
    'tsconfig.json': '{"compilerOptions":{"module":"commonjs"},"ts-node":{"transpileOnly":true}}',
  };
  const edits = ({ relmod, write, thrownBy, expect }) => {
    const lib = relmod.at('.');
    thrownBy(() => lib.a.fail()).stack;
    for (const v of [2, 3]) {
      write(
        'b.ts',
        `export const v: number = ${v};\ntype T = 1;${'\n'.repeat(v * 2)}export function fail(): void { throw new Error() }`,
      );
      expect(lib.a.w).to.equal(v);
      expect(thrownBy(() => lib.a.fail()).stack).to.match(new RegExp(`b\\.ts(\\?v=\\d+)?:${v * 2 + 2}:`));
    }
    write('b.ts', 'export const v: number = ;');
    expect(thrownBy(() => lib.a.w).stack).to.include('b.ts');
    write('b.ts', 'export const v: number = 9; export const fail = 0');
    expect(lib.a.w).to.equal(9);
  };

  for (const flags of [
    ['-r', 'tsx/cjs'],
    ['--import', 'tsx'],
    ['-r', 'ts-node/register'],
  ]) {
    it(`reloads under ${flags.join(' ')}, with stack traces at the edited lines`, () => {
      const app = project(typed);
      for (const name of ['tsx', 'ts-node', 'typescript']) app.link(name);
      app.run(edits, { flags: ['--no-warnings', ...flags], env: { TS_NODE_IGNORE_DIAGNOSTICS: '5107,5101' } });
    });
  }

  for (const type of ['commonjs', 'module']) {
    it(`tracks import() under tsx, in a "${type}" package`, function () {
      if (!canReloadEsm) this.skip();
      const app = project({
        'package.json': JSON.stringify({ type }),
        'a.ts': 'export const get = async () => (await import("./x.js")).v',
        'x.ts': 'import { w } from "./y.js"; export const v: number = w',
        'y.ts': 'export const w: number = 1',
      });
      app.link('tsx');
      app.run(
        async ({ relmod, write, expect }) => {
          const a = relmod.at('a');
          await a.get();
          write('y.ts', 'export const w: number = 2');
          expect(await a.get()).to.equal(2);
          write('x.ts', 'export const v: number = 3');
          expect(await a.get()).to.equal(3);
        },
        { flags: ['--no-warnings', '--import', 'tsx'] },
      );
    });
  }

  if (process.features.typescript) {
    it("reloads through Node's type stripping, in both kinds of module", () => {
      const app = project({
        ...typed,
        'c.cts': 'const v: number = require("./d.ts").v; exports.v = v',
        'd.ts': 'exports.v = 1 as number',
      });
      app.run(edits, { flags: ['--no-warnings'] });
      app.run(
        ({ relmod, write, expect }) => {
          const c = relmod.at('c');
          write('d.ts', 'exports.v = 2 as number');
          expect(c.v).to.equal(2);
        },
        { flags: ['--no-warnings'] },
      );
    });
  } else {
    it('says to use tsx or a newer Node, where the process cannot load it', () => {
      scenario(
        {
          ...typed,
          'c.js': 'require("./d.cts")',
          'd.cts': 'const v: number = 1',
          'e.mts': 'export const v: number = 1',
        },
        ({ relmod, thrownBy, expect }) => {
          for (const [name, file] of [
            ['a', 'a.ts'],
            ['b', 'b.ts'],
            ['c', 'd.cts'],
            ['e', 'e.mts'],
          ]) {
            const error = thrownBy(() => relmod.at(name));
            expect([error.code, error.message]).to.eql([
              'RELMOD_NEEDS_TYPESCRIPT',
              `This process cannot load TypeScript, such as ${file}. Run it with tsx (node --import tsx …), or use Node 22.18 or later.`,
            ]);
          }
        },
        { flags: ['--no-warnings'] },
      );
    });
  }
});
