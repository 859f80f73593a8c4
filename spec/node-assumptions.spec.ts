/** What relmod relies on in Node, tested without relmod. A new Node should fail here first. */
import { expect } from 'chai';
import { nodeAtLeast, project, scenario } from './support/project';

describe('Node', () => {
  describe('Module._load', () => {
    it('is called for cache hits and createRequire, and not for require.resolve', () => {
      scenario({ 'a.js': '' }, ({ expect }) => {
        const Module = require('node:module');
        const load = Module._load;
        const seen = [];
        Module._load = (...args) => (seen.push([args[0], args[1] === module]), load(...args));
        require('./a');
        require('./a');
        require.resolve('./a');
        Module.createRequire(__filename)('./a.js');
        expect(seen).to.eql([
          ['./a', true],
          ['./a', true],
          ['./a.js', false],
        ]);
      });
    });

    it('is called with no parent for a CommonJS file that is imported, whose empty entry is already cached', () => {
      const app = project({
        'a.cjs': '',
        'hook.cjs':
          'const M = require("module"), load = M._load; M._load = (...a) => (/a.cjs$/.test(a[0]) && console.log(!a[1], M._cache[a[0]].loaded, Array.isArray(M._cache[a[0]].paths)), load(...a))',
        'main.mjs': 'import "./a.cjs"',
      });
      expect(app.node(['-r', './hook.cjs', 'main.mjs']).stdout).to.equal('true false true\n');
    });

    it('caches a module before it runs, and drops one that throws from the cache and from its parent', () => {
      scenario(
        { 'a.js': 'globalThis.seen = [require.cache[__filename] === module, module.loaded]; throw 1' },
        ({ file, thrownBy, expect }) => {
          thrownBy(() => require('./a'));
          expect([
            globalThis.seen,
            require.cache[file('a.js')],
            module.children.some((child) => child.filename === file('a.js')),
          ]).to.eql([[true, false], undefined, false]);
        },
      );
    });

    it('lists a module among the children of each parent, and lets its parent be set', () => {
      scenario(
        { 'a.js': 'require("./b"); module.exports = module', 'b.js': 'module.exports = module' },
        ({ expect }) => {
          const [a, b] = [require('./a'), require('./b')];
          expect([a.children.includes(b), module.children.includes(b), b.parent === a]).to.eql([true, true, true]);
          b.parent = module;
          expect(b.parent).to.equal(module);
        },
      );
    });
  });

  describe('resolution', () => {
    it('keeps an old answer while its module is cached', () => {
      scenario({ 'x/index.js': 'module.exports = "folder"' }, ({ write, expect }) => {
        require('./x');
        write('x.js', 'module.exports = "file"');
        require('node:module')._pathCache = Object.create(null);
        expect(require('./x')).to.equal('folder');
      });
    });

    it('takes an answer from _pathCache, keyed by the specifier and its folder', () => {
      scenario({ 'real.js': '' }, ({ dir, file, expect }) => {
        const { _pathCache } = require('node:module');
        _pathCache[`./seeded\0${dir}`] = _pathCache[`${file('absolute')}\0`] = file('real.js');
        expect([require.resolve('./seeded'), require.resolve(file('absolute'))]).to.eql([
          file('real.js'),
          file('real.js'),
        ]);
      });
    });

    it('reads a package.json once', () => {
      scenario({ 'package.json': '{"imports":{"#x":"./a.js"}}', 'a.js': '', 'b.js': '' }, ({ file, write, expect }) => {
        require.resolve('#x');
        write('package.json', '{"imports":{"#x":"./b.js"}}');
        expect(require.resolve('#x')).to.equal(file('a.js'));
      });
    });

    it('searches each node_modules and then NODE_PATH', () => {
      scenario(
        {},
        ({ dir, file, expect }) => {
          const Module = require('node:module');
          const paths = Module._resolveLookupPaths('package', { paths: Module._nodeModulePaths(dir) });
          expect([paths[0], paths.includes('/extra')]).to.eql([file('node_modules'), true]);
        },
        { env: { NODE_PATH: '/extra' } },
      );
    });
  });

  describe('stacks', () => {
    it('name the loader between a module and what required it', () => {
      scenario({ 'a.js': 'module.exports = new Error().stack' }, ({ expect }) => {
        expect(require('./a').split('\n')[2]).to.include('node:internal/modules/');
      });
    });

    it('name a script from node -e as no file', () => {
      const script = 'Error.prepareStackTrace = (_, sites) => sites[0].getFileName(); new Error().stack';
      expect(project().node(['-p', script]).stdout).to.equal('[eval]\n');
    });
  });

  describe('ES modules', () => {
    it("can be told from a compiler's by the text of the .js handler", () => {
      scenario({}, ({ expect }) => {
        expect(String(require.extensions['.js'])).to.match(
          /packageJsonReader|readPackageScope|loadSource|getMaybeCachedSource/,
        );
      });
    });

    it('stay old when they are evicted and required again', () => {
      scenario(
        { 'x.mjs': 'export const v = 1' },
        ({ file, write, expect }) => {
          require('./x.mjs');
          write('x.mjs', 'export const v = 2');
          delete require.cache[file('x.mjs')];
          expect(require('./x.mjs').v).to.equal(1);
        },
        { flags: ['--no-warnings'] },
      );
    });

    it('run again, synchronously, under the URL that a resolve hook gives them, from 22.15', function () {
      if (!nodeAtLeast(22, 15)) this.skip();
      scenario(
        { 'x.mjs': 'export const v = 1' },
        ({ file, write, expect }) => {
          const Module = require('node:module');
          require('./x.mjs');
          write('x.mjs', 'export const v = 2');
          Module.registerHooks({
            resolve: (specifier, context, next) => ({
              url: `${next(specifier, context).url}${[...context.conditions].includes('import') ? '?v=1' : ''}`,
            }),
          });
          const virtual = new Module('virtual');
          virtual._compile('export * from "./x.mjs"', file('virtual.mjs'), 'module');
          expect(virtual.exports.v).to.equal(2);
        },
        { flags: ['--no-warnings'] },
      );
    });
  });

  describe('Proxy', () => {
    it('is inspected through its target, and a bound function has no fixed keys', () => {
      scenario({}, ({ expect }) => {
        const { inspect } = require('node:util');
        const target = Object.defineProperty(function () {}.bind(), inspect.custom, {
          configurable: true,
          value: () => 'custom',
        });
        const proxy = new Proxy(target, { get: () => expect.fail('used a trap'), ownKeys: () => [] });
        expect([inspect(proxy), Object.keys(proxy)]).to.eql(['custom', []]);
      });
    });
  });

  describe('fs.watch on Linux', () => {
    it("reports in one order for all of a thread's watches, a deleted but open file among them", function () {
      if (process.platform !== 'linux') this.skip();
      scenario({ 'dir/a': '' }, async ({ fs, expect }) => {
        const cookie = fs.openSync('cookie', 'w');
        fs.unlinkSync('cookie');
        const seen = [];
        const watchers = [fs.watch('dir', (type, name) => seen.push(`${type} ${name}`))];
        await new Promise((resolve) => {
          watchers.push(fs.watch(`/proc/self/fd/${cookie}`, resolve));
          fs.appendFileSync('dir/a', 'x');
          fs.mkdirSync('dir/b');
          fs.writeSync(cookie, 'x');
        });
        for (const watcher of watchers) watcher.close();
        expect(seen).to.eql(['change a', 'rename b']);
      });
    });
  });
});
