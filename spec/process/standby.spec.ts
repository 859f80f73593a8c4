import { expect } from 'chai';
import fc from 'fast-check';
import fs from 'node:fs';
import { project, root } from '../support/project';
import { closeLaunchers, launched } from './compare';

const es = (name, source) => ({
  [`node_modules/${name}/package.json`]: '{ "type": "module", "exports": "./index.js" }',
  [`node_modules/${name}/index.js`]: source,
});

/**
 * Each row runs once, is prepared, and is edited. `edit` holds the files to write. The
 * standby is used unless the row says `cold`. `last` is the last line that the program says.
 */
const ROWS = {
  'packages run after the save, in their real order': {
    files: {
      'main.js': `require('conf').value = 'first'; require('reader');`,
      'node_modules/conf/index.js': `say('conf'); exports.value = 'default';`,
      'node_modules/reader/index.js': `say(require('conf').value);`,
    },
    edit: { 'main.js': `require('conf').value = 'sandbox'; require('reader');` },
    last: 'sandbox',
  },
  'a prepared file looks to itself and to others as it does under Node': {
    flags: ['--enable-source-maps'],
    files: {
      'main.js': `const ours = () => Object.keys(require.cache).filter((file) => file.includes('self'));
        say(ours(), require.main === module, process.execArgv.at(-1), process.send, Object.keys(process.env).sort());
        Promise.resolve().then(() => say('promise')); process.nextTick(say, 'tick');
        require('self'); say(ours(), module.children.length);`,
      'node_modules/self/index.js': `\uFEFFsay(new Error().stack.split('\\n')[1], new Error().stack.split('\\n')[2].includes('_compile'));\r
        say(this === exports, arguments.length, Object.keys(require), Object.keys(module), module.parent.id, module.paths);
        say(require.resolve('./mapped'), require.main.id, __dirname, (function () { return this === globalThis; })());
        say(require('./mapped'), require('./strict'));
        import('./later.mjs').then((later) => say(later.default));`,
      'node_modules/self/strict.js': `#!/bin/sh\n'use strict'; module.exports = (function () { return typeof this; })();`,
      'node_modules/self/later.mjs': `export default 'imported';`,
      'node_modules/self/mapped.js': `module.exports = new Error().stack.split('\\n')[1];\n//# sourceMappingURL=mapped.map`,
      'node_modules/self/mapped.map': '{ "version": 3, "sources": ["source.ts"], "names": [], "mappings": "AAIA" }',
    },
    last: 'imported',
  },
  'hooks that the edit adds see every file': {
    files: {
      'main.js': `for (const name of 'abc') require(name);`,
      ...Object.fromEntries([...'abc'].map((name) => [`node_modules/${name}/index.js`, `say('plain', typeof extra);`])),
    },
    edit: {
      'main.js': `const Module = require('module'), load = require.extensions['.js'];
        require.extensions['.js'] = (module, file) => {
          const compile = module._compile;
          module._compile = (text) => compile.call(module, text.replace('plain', 'hooked'), file);
          load(module, file);
        };
        require('a');
        require.extensions['.js'] = load;
        Module.wrapper[0] += 'var extra = 1;';
        require('b');
        const compile = Module.prototype._compile;
        Module.prototype._compile = function (text, file) { return compile.call(this, text.replace('plain', 'last'), file); };
        require('c');`,
    },
    last: 'last number',
  },
  'a package is edited, and keeps its size': {
    files: { 'main.js': `require('a')`, 'node_modules/a/index.js': `say('old')` },
    edit: { 'node_modules/a/index.js': `say('new')` },
    last: 'new',
  },
  'the program rewrites its packages before it loads them': {
    files: {
      'main.js': `require('a'); import('b');`,
      'node_modules/a/index.js': `say('old')`,
      ...es('b', `say('old')`),
    },
    edit: {
      'main.js': `for (const name of 'ab') require('fs').writeFileSync('node_modules/' + name + '/index.js', "say('new')");
        require('a'); import('b');`,
    },
    last: 'new',
  },
  "a package's main is edited": {
    files: {
      'main.js': `require('a')`,
      'node_modules/a/package.json': '{ "main": "old.js" }',
      'node_modules/a/old.js': `say('old')`,
      'node_modules/a/new.js': `say('new')`,
    },
    edit: { 'node_modules/a/package.json': '{ "main": "new.js" }' },
    cold: true,
    last: 'new',
  },
  'a nearer copy is installed in a scope': {
    files: {
      'main.js': `require('user')`,
      'node_modules/user/index.js': `require('@scope/a')`,
      'node_modules/user/node_modules/@scope/other/index.js': '',
      'node_modules/@scope/a/index.js': `say('far')`,
    },
    edit: { 'node_modules/user/node_modules/@scope/a/index.js': `say('near')` },
    cold: true,
    last: 'near',
  },
  'a file appears beside the folder that a package requires': {
    files: {
      'main.js': `require('a')`,
      'node_modules/a/index.js': `require('./b')`,
      'node_modules/a/b/index.js': `say('folder')`,
    },
    edit: { 'node_modules/a/b.js': `say('file')` },
    cold: true,
    last: 'file',
  },
  "an extension that the program registers changes a package's require": {
    files: {
      'main.js': `require.extensions['.own'] = require.extensions['.js']; require('a');`,
      'node_modules/a/index.js': `require('./only'); require('./b');`,
      'node_modules/a/only.own': '',
      'node_modules/a/b.own': `say('own')`,
      'node_modules/a/b/index.js': `say('folder')`,
    },
    last: 'own',
  },
  'the edit patches fs and the resolver': {
    files: {
      'main.js': `require('a')`,
      'other.js': `module.exports = 'other'`,
      'node_modules/a/index.js': `say(require('./data.json'), require('./b'))`,
      'node_modules/a/data.json': '"plain"',
      'node_modules/a/b.js': `module.exports = 'b'`,
    },
    edit: {
      'main.js': `const fs = require('fs'), { readFileSync } = fs, Module = require('module'), { _findPath } = Module;
        fs.readFileSync = (file, ...rest) => (/data.json$/.test(file) ? '"patched"' : readFileSync(file, ...rest));
        Module._findPath = (request, ...rest) => (request === './b' ? __dirname + '/other.js' : _findPath(request, ...rest));
        require('a');`,
    },
    last: 'patched other',
  },
  "the project's type is edited": {
    files: { 'package.json': '{}', 'main.js': `say(typeof require)` },
    edit: { 'package.json': '{ "type": "module" }' },
    cold: true,
    last: 'undefined',
  },
  'an --env-file is edited': {
    flags: ['--env-file', '.env'],
    files: { '.env': 'A=old', 'main.js': 'say(process.env.A)' },
    edit: { '.env': 'A=new' },
    cold: true,
    last: 'new',
  },
  "the user's preloads run after the save": {
    flags: ['--import', './second.mjs', '-r', './first.js'],
    files: { 'first.js': `say('first', module.isPreloading)`, 'second.mjs': `say('second')`, 'main.js': `say('main')` },
    last: 'main',
  },
  'a preload in NODE_OPTIONS runs after the save': {
    env: { NODE_OPTIONS: '-r ./first.js' },
    files: { 'first.js': `globalThis.value = 'old'`, 'main.js': `say(value)` },
    edit: { 'first.js': `globalThis.value = 'new'` },
    cold: true,
    last: 'new',
  },
  'coverage is collected': {
    env: { NODE_V8_COVERAGE: 'coverage' },
    files: { 'main.js': `say('covered')` },
    cold: true,
    last: 'covered',
  },
  'ES packages run after the save, and share their CommonJS files with require': {
    entry: 'main.cjs',
    files: {
      'main.cjs': `say(Object.keys(require.cache).filter((file) => file.includes('shared')));
        require('fs').readFileSync = Object.assign(require('fs').readFileSync.bind(), { mark: 'patched' });
        const shared = require('shared');
        say(require('b').default);
        import('a').then((a) => say(a.same === shared, a.count));`,
      'node_modules/shared/index.js': `say('shared', Boolean(module.parent)); exports.count = 1;`,
      'node_modules/leaf/index.js': `say('leaf', Boolean(module.parent));`,
      ...es('a', `import 'b'; await 1; say(import.meta.url); export { default as same, count } from 'shared';`),
      ...es('b', `import 'leaf'; import { readFileSync } from 'node:fs'; say('b'); export default readFileSync.mark;`),
    },
    last: 'true 1',
  },
  'a file deep in an ES package is edited': {
    entry: 'main.mjs',
    files: { 'main.mjs': `import 'a'`, ...es('a', `import './deep.js'`), 'node_modules/a/deep.js': `say('old')` },
    edit: { 'node_modules/a/deep.js': `say('new')` },
    cold: true,
    last: 'new',
  },
  'an ES package imports a file of the project': {
    entry: 'main.mjs',
    files: { 'main.mjs': `import 'a'`, ...es('a', `import '../../own.mjs'`), 'own.mjs': `say('old')` },
    edit: { 'own.mjs': `say('new')` },
    cold: true,
    last: 'new',
  },
  'an ES loader hook that the edit adds sees the packages': {
    entry: 'main.mjs',
    flags: ['--no-deprecation'],
    files: {
      'main.mjs': `await import('a')`,
      'hook.mjs': `export const load = async (url, context, next) => ({ ...(await next(url, context)), source: "say('hooked')" })`,
      ...es('a', `say('plain')`),
    },
    edit: {
      'main.mjs': `import { register } from 'node:module'; register('./hook.mjs', import.meta.url); await import('a');`,
    },
    last: 'hooked',
  },
  'a package in `preload` is edited': {
    preload: ['a'],
    files: { 'main.js': `say(require('a'))`, 'node_modules/a/index.js': `module.exports = 'old'` },
    edit: { 'node_modules/a/index.js': `module.exports = 'new'` },
    cold: true,
    last: 'new',
  },
  'a file that a package in `preload` has read is edited': {
    preload: ['a'],
    files: {
      'main.js': `say(require('a'))`,
      settings: 'old',
      'node_modules/a/index.js': `module.exports = require('fs').readFileSync('settings')`,
    },
    edit: { settings: 'new' },
    cold: true,
    last: 'new',
  },
};

describe('the standby', () => {
  afterEach(closeLaunchers);

  for (const [name, { files, edit = {}, cold = false, last, ...options }] of Object.entries(ROWS)) {
    it(`gives the result of plain node when ${name}`, async () => {
      const app = launched(files, options);
      await app.run();
      const { output, fromStandby } = await app.compare(() => {
        for (const [file, text] of Object.entries(edit)) app.write(file, text);
      });
      expect({ last: output.at(-1), fromStandby }).to.deep.equal({ last, fromStandby: !cold });
    });
  }

  it('has compiled and linked the packages of earlier runs, also of one before the last', async () => {
    const app = launched({
      'main.js': `require('a'); import('b');`,
      'node_modules/a/index.js': `exports.stack = new Error().stack; exports.unused = function unused() {};`,
      ...es('b', ''),
    });
    await app.run();
    app.write('main.js', '');
    await app.compare();
    // V8 numbers scripts in the order in which it compiles them.
    app.write(
      'main.js',
      `require('a'); import('b').then(() => {
        const session = new (require('inspector').Session)(), names = [];
        session.connect();
        session.on('Debugger.scriptParsed', ({ params }) => (names[params.scriptId] = /\\/(main|[ab].index)\\.js$/.exec(params.url)?.[1]));
        session.post('Debugger.enable');
        say(names.filter(Boolean));
      });`,
    );
    await app.prepare();
    expect((await app.run()).output).to.deep.equal(['b/index,a/index,main']);
  });

  it('runs the packages in `preload` before the save, and tells the setup which files they read', async () => {
    const app = launched(
      {
        'main.js': `require('a'); say(readAhead);`,
        settings: '',
        'node_modules/a/index.js': `say('a'); require('fs').readFileSync('settings');`,
      },
      { preload: ['a'] },
    );
    await app.run();
    await app.prepare();
    expect(app.takeOutput()).to.deep.equal(['a']);
    expect(await app.run()).to.deep.equal({ status: 0, output: [app.file('settings')], fromStandby: true });
  });

  it('starts a new process when the standby was killed, and one that is not ready when the save comes', async () => {
    const app = launched({ 'main.js': `require('a')`, 'node_modules/a/index.js': `say('a')` });
    await app.run();
    const killed = await app.compare(() => app.launcher['standby'].process.kill('SIGKILL'));
    expect(killed).to.deep.equal({ status: 0, output: ['a'], fromStandby: false });
    app.launcher.prepare();
    expect((await app.run()).output).to.deep.equal(['a']);
  });

  it('prints nothing when a preload fails in the standby, and starts a new process', () => {
    const { stdout } = project({
      'setup.js': 'exports.setUp = () => () => {};',
      'main.js': `console.log('main')`,
      'node_modules/a/index.js': `const fs = require('fs');
        if (!fs.existsSync('failed')) { fs.writeFileSync('failed', ''); throw new Error('only in the standby'); }`,
    }).run(
      async ({ data }) => {
        const { Launcher } = require(`${data}/lib/process/launcher`);
        const setup = { file: require.resolve('./setup') };
        const { env } = process;
        const command = {
          entry: 'main.js',
          flags: [],
          args: [],
          cwd: '.',
          env,
          preload: ['a'],
          stdin: 'ignore',
          setup,
        };
        const launcher = new Launcher(command);
        launcher.prepare();
        const child = await launcher.take();
        child.start();
        await child.exited;
      },
      { data: root },
    );
    expect(stdout).to.equal('main\n');
  });

  it('gives the result of plain node for random packages and edits', async () => {
    const name = fc.constantFrom('a', 'b', '@s/c');
    const folder = fc.constantFrom('node_modules', 'node_modules', 'src/node_modules', 'node_modules/a/node_modules');
    const install = fc.record({
      name,
      folder,
      main: fc.constantFrom('one.js', 'one/index.js', 'two.mjs'),
      uses: fc.uniqueArray(name, { maxLength: 2 }),
      action: fc.constantFrom('install', 'install', 'edit', 'remove'),
    });
    const edits = fc.array(install, { minLength: 4, maxLength: 4 });

    for (const steps of fc.sample(edits, { seed: 19, numRuns: Number(process.env.RUNS ?? 2) })) {
      const app = launched(
        {
          'src/main.js': `(async () => {
            for (const name of ['a', 'b', '@s/c']) {
              try { require(name); } catch (error) { say(name, error.code); }
              await import(name).catch((error) => say(name, error.code));
            }
          })();`,
        },
        { entry: 'src/main.js', flags: ['--no-warnings'] },
      );
      let version = 0;
      const apply = ({ name, folder, main, uses, action }) => {
        const dir = `${folder}/${name}`;
        if (action === 'remove') return fs.rmSync(app.file(dir), { recursive: true, force: true });
        // Only later names, because Node 20 fails an assertion on some cycles between the two kinds of module.
        const later = uses.filter((each) => ['a', 'b', '@s/c'].indexOf(each) > ['a', 'b', '@s/c'].indexOf(name));
        const imports = later.map((each) => (main.endsWith('.mjs') ? `import '${each}';` : `require('${each}');`));
        app.write(`${dir}/${main}`, `${imports.join('')} say('${dir}/${main}', ${version++});`);
        if (action === 'install') app.write(`${dir}/package.json`, JSON.stringify({ main: main.replace(/\.js$/, '') }));
      };
      apply({ name: 'a', folder: 'node_modules', main: 'one.js', uses: ['b'], action: 'install' });
      apply({ name: 'b', folder: 'node_modules', main: 'two.mjs', uses: ['@s/c'], action: 'install' });
      apply({ name: '@s/c', folder: 'node_modules', main: 'one/index.js', uses: [], action: 'install' });
      await app.run();
      for (const step of steps) await app.compare(() => apply(step));
    }
  });
});
