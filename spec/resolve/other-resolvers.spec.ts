import { expect } from 'chai';
import { nodeAtLeast, project, scenario } from '../support/project';
import { shared } from '../support/shared-process';

const exportsOf = (specifier) => `exports.v = require("${specifier}").v`;

describe('require.resolve', () => {
  const targets = { 'one.js': 'exports.v = 1', 'two.js': 'exports.v = 2' };

  it('follows an edit to "imports", and a new package.json nearer to the module', async () => {
    const files = {
      ...targets,
      'package.json': '{"imports":{"#db":"./one.js"}}',
      'sub/a.js': 'exports.v = require(require.resolve("#db")).v',
      'sub/three.js': 'exports.v = 3',
    };
    await shared(files, ({ relmod, write, expect }) => {
      const a = relmod.at('sub/a');
      write('package.json', '{"imports":{"#db":"./two.js"}}');
      expect(a.v).to.equal(2);
      write('sub/package.json', '{"imports":{"#db":"./three.js"}}');
      expect(a.v).to.equal(3);
    });
  });

  it('follows a computed name through a link that is retargeted', async () => {
    const a = 'const name = "ws"; exports.v = require(require.resolve(name)).v';
    await shared(
      { 'a.js': a, 'v1/index.js': 'exports.v = 1', 'v2/index.js': 'exports.v = 2' },
      ({ relmod, symlink, expect }) => {
        symlink('../v1', 'node_modules/ws');
        const a = relmod.at('a');
        symlink('../v2', 'node_modules/ws');
        expect(a.v).to.equal(2);
      },
    );
  });

  it('still searches the folders in its paths option, and in module.paths', async () => {
    const a = `module.paths.unshift(__dirname + "/own");
      exports.v = [require("x").v, require(require.resolve("./x", { paths: [__dirname + "/own"] })).v]`;
    await shared(
      { 'a.js': a, 'own/x.js': 'exports.v = 1', 'x.js': '', 'node_modules/x.js': '' },
      ({ relmod, write, expect }) => {
        const a = relmod.at('a');
        write('own/x.js', 'exports.v = 2');
        expect(a.v).to.eql([2, 2]);
      },
    );
  });
});

describe('conditions in NODE_OPTIONS', () => {
  const files = {
    'package.json': '{"imports":{"#x":{"my \\"dev\\"":"./dev.js","default":"./prod.js"}}}',
    'a.js': exportsOf('#x'),
    'dev.js': 'exports.v = "dev"',
    'prod.js': 'exports.v = "prod"',
  };
  for (const NODE_OPTIONS of ['--conditions="my \\"dev\\""', '-C  "my \\"dev\\""']) {
    it(`are read as Node reads them: ${NODE_OPTIONS}`, () => {
      scenario(files, ({ relmod, expect }) => expect(relmod.at('a').v).to.equal('dev') && undefined, {
        env: { NODE_OPTIONS },
      });
    });
  }
});

describe('another resolver', () => {
  const workspace = {
    'a.js': exportsOf('ws'),
    'ws/package.json': '{"name":"ws","main":"dist.js"}',
    'ws/dist.js': 'exports.v = "dist"',
    'ws/src.js': 'exports.v = "source"',
  };
  const usesSource = ({ relmod, write, symlink, runsDuring, expect }) => {
    symlink('../ws', 'node_modules/ws');
    const a = relmod.at('a');
    expect(a.v).to.equal('source');
    expect(runsDuring(() => a.v)).to.eql([]);
    write('ws/src.js', 'exports.v = "edited"');
    expect(a.v).to.equal('edited');
    write('ws/package.json', '{"name":"ws","main":"src.js"}');
    write('ws/src.js', 'exports.v = "again"');
    expect(a.v).to.equal('again');
  };

  it('finds a file with an extension that a compiler adds after relmod has loaded', () => {
    const app = project({
      'main.js': 'require("./boot")',
      'boot.js': `require("relmod").at("."); require.extensions[".ts"] = require.extensions[".js"]; console.log(require("./x"))`,
      'x.ts': 'module.exports = 1',
    });
    expect(app.node(['main.js']).stdout).to.equal('1\n');
  });

  it("wins for a linked package: tsx's paths", () => {
    const app = project({
      ...workspace,
      'tsconfig.json': '{"compilerOptions":{"allowJs":true,"paths":{"ws":["./ws/src.js"]}}}',
    });
    app.run(usesSource, { flags: ['-r', require.resolve('tsx/cjs')] });
  });

  it("wins for a linked package: a patch that rewrites Node's answer", () => {
    const patch = `const Module = require("module"), resolve = Module._resolveFilename;
      Module._resolveFilename = (...args) => resolve(...args).replace(/ws.dist/, (path) => path.replace("dist", "src"))`;
    scenario({ ...workspace, 'patch.js': patch }, usesSource, { flags: ['-r', './patch.js'] });
  });

  it('gets a fresh answer for the path that its alias stands for', () => {
    const patch = `const Module = require("module"), resolve = Module._resolveFilename;
      Module._resolveFilename = (request, ...rest) => resolve(request.replace("@/", __dirname + "/"), ...rest)`;
    const files = { 'a.js': exportsOf('@/x'), 'x/index.js': 'exports.v = 1', 'patch.js': patch };
    const play = ({ relmod, write, expect }) => {
      const a = relmod.at('a');
      write('x.js', 'exports.v = 2');
      expect(a.v).to.equal(2);
    };
    scenario(files, play, { flags: ['-r', './patch.js'] });
  });

  (nodeAtLeast(22, 15) ? describe : describe.skip)('made with module.registerHooks', () => {
    const hook = (from) => `require("module").registerHooks({
      resolve: (specifier, context, next) => next(specifier === "${from}" ? "./target.js" : specifier, context) })`;
    const reloads = ({ relmod, write, runsDuring, expect }) => {
      const a = relmod.at('a');
      expect(runsDuring(() => expect(a.v).to.equal(1))).to.eql([]);
      write('target.js', 'exports.v = 2');
      expect(a.v).to.equal(2);
    };

    for (const from of ['@alias', './real.js', 'installed']) {
      it(`reloads the target of an alias for ${from}`, () => {
        const files = {
          'a.js': exportsOf(from),
          'target.js': 'exports.v = 1',
          'real.js': '',
          'node_modules/installed.js': '',
        };
        scenario({ ...files, 'hook.js': hook(from) }, reloads, { flags: ['-r', './hook.js'] });
      });
    }

    it('reloads the target if the hook is registered during the load', async () => {
      const a = `require("hook"); ${exportsOf('@alias')}`;
      await shared({ 'a.js': a, 'target.js': 'exports.v = 1', 'node_modules/hook.js': hook('@alias') }, reloads);
    });
  });
});

describe('a package.json that appears nearer to a module', () => {
  it('gives a restart event if it changes the "type", and only then', async () => {
    await shared(
      { 'package.json': '{}', 'sub/deep/a.js': 'exports.v = 1' },
      ({ relmod, write, short, events, expect }) => {
        const restarts = events('restart');
        const a = relmod.at('sub/deep/a');
        write('sub/package.json', '{"name":"sub"}');
        expect([a.v, restarts]).to.eql([1, []]);
        write('sub/deep/package.json', '{"type":"module"}');
        expect([a.v, restarts.map(({ file }) => short(file))]).to.eql([1, ['sub/deep/package.json']]);
      },
    );
  });
});
