import { project, scenario } from '../support/project';
import { shared } from '../support/shared-process';

describe('a require that would now find another file', () => {
  const a = (specifier) => `exports.v = require("${specifier}").v`;

  it('sees a file appear that the module looked for before its require', async () => {
    const optional = 'exports.v = require("fs").existsSync(__dirname + "/x.js") ? require("./x").v : "fallback"';
    await shared({ 'a.js': optional }, ({ relmod, write, expect }) => {
      const a = relmod.at('a');
      expect(a.v).to.equal('fallback');
      write('x.js', 'exports.v = "file"');
      expect(a.v).to.equal('file');
    });
  });

  it('follows x.js to x/index.js, and back while the folder stays', async () => {
    await shared({ 'a.js': a('./x'), 'x.js': 'exports.v = "file"' }, ({ relmod, write, remove, expect }) => {
      const a = relmod.at('a');
      remove('x.js');
      write('x/index.js', 'exports.v = "folder"');
      expect(a.v).to.equal('folder');
      write('x.js', 'exports.v = "file again"');
      expect(a.v).to.equal('file again');
    });
  });

  it('follows a link that is retargeted, or becomes a folder', async () => {
    await shared(
      { 'a.js': a('./now/x'), 'v1/x.js': 'exports.v = 1', 'v2/x.js': 'exports.v = 2' },
      ({ relmod, fs, write, symlink, expect }) => {
        symlink('v1', 'now');
        const a = relmod.at('a');
        symlink('v2', 'now');
        expect(a.v).to.equal(2);
        fs.unlinkSync('now');
        write('now/x.js', 'exports.v = 3');
        expect(a.v).to.equal(3);
      },
    );
  });

  it('follows a chain of links to a file, retargeted in another folder', async () => {
    await shared(
      { 'a.js': a('./x'), 'far/1.js': 'exports.v = 1', 'far/2.js': 'exports.v = 2' },
      ({ relmod, symlink, expect }) => {
        symlink('1.js', 'far/now.js');
        symlink('far/now.js', 'x.js');
        const a = relmod.at('a');
        symlink('2.js', 'far/now.js');
        expect(a.v).to.equal(2);
      },
    );
  });

  it('follows a folder that is swapped for another', async () => {
    await shared(
      { 'a.js': a('./dist/sub/x'), 'dist/sub/x.js': 'exports.v = 1', 'next/sub/x.js': 'exports.v = 2' },
      ({ relmod, fs, write, expect }) => {
        const a = relmod.at('a');
        a.v;
        fs.renameSync('dist', 'old');
        fs.renameSync('next', 'dist');
        expect(a.v).to.equal(2);
        write('dist/sub/x.js', 'exports.v = 3');
        expect(a.v).to.equal(3);
      },
    );
  });

  it('follows "main" in a package.json', async () => {
    const files = {
      'a.js': a('./p'),
      'p/package.json': '{"main":"one"}',
      'p/one.js': 'exports.v = 1',
      'p/two.js': 'exports.v = 2',
    };
    await shared(files, ({ relmod, write, thrownBy, runsDuring, expect }) => {
      const a = relmod.at('a');
      write('p/package.json', '{"main":"one","version":"2"}');
      expect(runsDuring(() => a.v)).to.eql([]);
      write('p/package.json', '{"main":');
      expect(thrownBy(() => a.v).message).to.include('package.json is not valid JSON');
      write('p/package.json', '\uFEFF{"main":"two.js"}\r\n');
      expect(a.v).to.equal(2);
    });
  });

  it('follows #imports as they are edited, added and removed', async () => {
    const files = {
      'package.json': '{"imports":{"#x":"./one.js"}}',
      'a.js': a('#x'),
      'one.js': 'exports.v = 1',
      'two.js': 'exports.v = 2',
    };
    await shared(files, ({ relmod, write, thrownBy, expect }) => {
      const a = relmod.at('a');
      write('one.js', 'exports.v = 11');
      expect(a.v).to.equal(11);
      write('package.json', '{"imports":{"#x":{"browser":"./one.js","require":"./two.js"}}}');
      expect(a.v).to.equal(2);
      write('package.json', '{"imports":{"#lib/*":"./*.js"}}');
      expect(thrownBy(() => a.v).code).to.equal('MODULE_NOT_FOUND');
      write('a.js', 'exports.v = require("#lib/one").v');
      expect(a.v).to.equal(11);
    });
  });

  it('follows NODE_PATH, and a linked workspace with "exports"', () => {
    const app = project({
      'a.js': 'exports.v = [require("shared").v, require("@org/ws/sub").v]',
      'path/shared.js': 'exports.v = 1',
      'ws/package.json': '{"name":"@org/ws","exports":{"./sub":"./one.js"}}',
      'ws/one.js': 'exports.v = 1',
      'ws/two.js': 'exports.v = 3',
      'node_modules/@org/.keep': '',
    });
    app.run(
      ({ relmod, write, symlink, expect }) => {
        symlink('../../ws', 'node_modules/@org/ws');
        const a = relmod.at('a');
        write('path/shared.js', 'exports.v = 2');
        write('ws/one.js', 'exports.v = 2');
        expect(a.v).to.eql([2, 2]);
        write('ws/package.json', '{"name":"@org/ws","exports":{"./sub":"./two.js"}}');
        expect(a.v).to.eql([2, 3]);
      },
      { env: { NODE_PATH: app.file('path') } },
    );
  });

  it('finds a package that is installed after a failed require', async () => {
    await shared(
      { 'a.js': 'try { exports.v = require("late").v } catch {}' },
      ({ relmod, write, runsDuring, expect }) => {
        const a = relmod.at('a');
        write('node_modules/late/package.json', '{"main":"lib/main.js"}');
        write('node_modules/late/lib/main.js', 'exports.v = 1');
        expect(a.v).to.equal(1);
        expect(runsDuring(() => a.v)).to.eql([]);
      },
    );
  });

  it('finds a file that the module wrote a moment before', async () => {
    const source =
      'require("fs").writeFileSync(__dirname + "/made.js", "exports.v = 1"); exports.v = require("./made").v';
    await shared({ 'a.js': source }, ({ relmod, remove, runsDuring, expect }) => {
      const a = relmod.at('a');
      expect(runsDuring(() => a.v)).to.eql([]);
      remove('made.js');
      expect(a.v).to.equal(1);
    });
  });

  it('follows require.resolve, which bypasses the require hook', async () => {
    const files = {
      'a.js':
        'exports.v = [require(require.resolve("./now/x")).v, require(require.resolve("./y")).v]; try { require.resolve("./local"); exports.local = true } catch {}',
      'v1/x.js': 'exports.v = 1',
      'v2/x.js': 'exports.v = 2',
      'y.js': 'exports.v = 1',
    };
    await shared(files, ({ relmod, write, remove, symlink, expect }) => {
      symlink('v1', 'now');
      const a = relmod.at('a');
      symlink('v2', 'now');
      expect(a.v).to.eql([2, 1]);
      remove('y.js');
      write('y/index.js', 'exports.v = 2');
      expect(a.v).to.eql([2, 2]);
      write('local.js', '');
      expect(a.local).to.equal(true);
    });
  });

  it('respects an alias from a third-party resolver', () => {
    scenario({ 'a.js': a('@/x'), 'src/x.js': 'exports.v = 1' }, ({ relmod, file, write, runsDuring, expect }) => {
      const Module = require('node:module');
      const resolve = Module._resolveFilename;
      Module._resolveFilename = (request, ...rest) => resolve(request.replace('@/', file('src/')), ...rest);
      const a = relmod.at('a');
      expect(runsDuring(() => a.v)).to.eql([]);
      write('src/x.js', 'exports.v = 2');
      expect(a.v).to.equal(2);
    });
  });

  it('agrees with Node on what each kind of specifier finds', () => {
    const exports = {
      '.': { import: './i.js', node: { require: './r.js' } },
      './a/*': './src/*.js',
      './a/no/*': null,
      './list': [{ deno: './i.js' }, './r.js'],
    };
    const own = ['x.js', 'x.json', 'x/index.js', 'd/index.json', 'd/é y.js', 'noext', 'm/lib/index.js', 'bad/index.js'];
    const installed = [
      'mapped/i.js',
      'mapped/r.js',
      'mapped/src/b.js',
      'mapped/src/no/c.js',
      'plain/index.js',
      'plain/sub.js',
      'single.js',
    ];
    const files = {
      ...Object.fromEntries([...own, ...installed.map((name) => `node_modules/${name}`)].map((name) => [name, '1'])),
      'package.json': JSON.stringify({
        name: 'self',
        exports: './x.js',
        imports: { '#p': 'plain', '#s/*.js': './d/*.js' },
      }),
      'm/package.json': '{"main":"./lib"}',
      'bad/package.json': '{"main":"gone.js"}',
      'node_modules/mapped/package.json': JSON.stringify({ exports }),
    };
    scenario(
      files,
      ({ dir, path, expect }) => {
        const { resolution } = require(path.join(require.resolve('relmod'), '../resolve/resolution'));
        const paths = [
          './x',
          './x/',
          './x/.',
          './x.json',
          './d',
          './d/é y',
          './d/..',
          '.',
          './noext',
          './m',
          './bad',
          './nope',
          './x.js/y',
          `${dir}/x`,
        ];
        const names = [
          'self',
          'self/x',
          '#p',
          '#s/é y.js',
          '#nope',
          'mapped',
          'mapped/a/b',
          'mapped/a/no/c',
          'mapped/list',
          'mapped/r.js',
          'plain',
          'plain/sub',
          'plain/',
          'single',
          'absent',
        ];
        const byNode = (specifier) => {
          try {
            return require.resolve(specifier);
          } catch {
            return undefined;
          }
        };
        for (const specifier of [...paths, ...names])
          expect(resolution(dir, specifier).readFresh(), specifier).to.equal(byNode(specifier));
      },
      { flags: ['--no-deprecation'] },
    );
  });
});
