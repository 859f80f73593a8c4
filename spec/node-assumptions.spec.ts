/**
 * Pins the private APIs and undocumented behaviour of Node that src/ relies on. These specs do not load relmod, so
 * when a new version of Node changes one of them, the failure here names the cause.
 */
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
    it('keeps an outdated result while its module is cached', () => {
      scenario({ 'x/index.js': 'module.exports = "folder"' }, ({ write, expect }) => {
        require('./x');
        write('x.js', 'module.exports = "file"');
        require('node:module')._pathCache = Object.create(null);
        expect(require('./x')).to.equal('folder');
      });
    });

    it('takes its result from _pathCache, keyed by the specifier and its folder', () => {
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

  describe('the rest of the CommonJS loader', () => {
    it('exposes its cache and extension handlers as require.cache and require.extensions', () => {
      scenario({}, ({ file, expect }) => {
        const Module = require('node:module');
        expect(Module._cache).to.equal(require.cache);
        expect(Module._extensions).to.equal(require.extensions);
        Module._cache[file('a.js')] = Object.assign(new Module(file('a.js')), { exports: 'seeded', loaded: true });
        Module._pathCache[`${file('a.js')}\0`] = file('a.js');
        expect(Module._load(file('a.js'), undefined, false)).to.equal('seeded');
      });
    });

    it('has a _resolveFilename and a _findPath whose source text shows that nobody has replaced them', () => {
      scenario({ 'a.js': '' }, ({ file, expect }) => {
        const Module = require('node:module');
        expect(String(Module._resolveFilename)).to.match(/\btrySelf\(/);
        expect(String(Module._findPath)).to.match(/\b_pathCache\[/);
        expect(Module._resolveFilename('./a', module)).to.equal(file('a.js'));
        expect(Module._resolveFilename(file('a'), null, true)).to.equal(file('a.js'));
      });
    });

    it('runs a file with module.load, through _compile but without _load or the cache', () => {
      scenario({ 'a.js': 'exports.v = 1' }, ({ file, expect }) => {
        const Module = require('node:module');
        const { _compile } = Module.prototype;
        const compiled = [];
        Module.prototype._compile = function (...args) {
          compiled.push(args.slice(0, 2));
          return _compile.apply(this, args);
        };
        Module._load = () => expect.fail('called _load');
        const entry = new Module(file('a.js'));
        entry.load(file('a.js'));
        expect(compiled).to.eql([['exports.v = 1', file('a.js')]]);
        expect([entry.exports.v, Module._cache[file('a.js')]]).to.eql([1, undefined]);
      });
    });

    it('makes a file the main module when _load is called with isMain', () => {
      scenario({ 'a.js': 'exports.isMain = require.main === module' }, ({ file, expect }) => {
        expect(require('node:module')._load(file('a.js'), null, true).isMain).to.equal(true);
        expect(process.mainModule.filename).to.equal(file('a.js'));
      });
    });

    it('starts the entry through Module.runMain, after the preloads', () => {
      const app = project({
        'first.js': `const Module = require('module'), { runMain } = Module;
          Module.runMain = (...args) => { console.log('runMain'); runMain(...args); };`,
        'second.js': 'console.log("preload")',
        'main.js': 'console.log("entry")',
      });
      expect(app.node(['-r', './first', '-r', './second', 'main.js']).stdout).to.equal('preload\nrunMain\nentry\n');
    });
  });

  describe('servers', () => {
    it('use a handle that is set while listen reads its port, even one that is a plain object', () => {
      scenario({}, async ({ expect }) => {
        const server = require('node:net').createServer();
        const calls = [];
        const handle = { listen: () => (calls.push('listen'), 0), close: () => calls.push('close') };
        handle.getsockname = (out) => (Object.assign(out, { port: 7 }), 0);
        server.listen({
          get port() {
            server._handle = handle;
            return 0;
          },
        });
        await require('node:events').once(server, 'listening');
        expect([server.address(), typeof handle.onconnection]).to.eql([{ port: 7 }, 'function']);
        server.close();
        expect(calls).to.eql(['listen', 'close']);
      });
    });

    it('accept connections in _handle.onconnection(error, client), which can be called later', () => {
      scenario({}, async ({ expect }) => {
        const net = require('node:net');
        const server = net.createServer((socket) => socket.end(String(socket.server === server)));
        await require('node:events').once(server.listen(0, '127.0.0.1'), 'listening');
        const { onconnection } = server._handle;
        const arrival = new Promise((resolve) => (server._handle.onconnection = (...args) => resolve(args)));
        const reply = net.connect(server.address().port, '127.0.0.1').toArray();
        const [error, client] = await arrival;
        expect(error).to.equal(0);
        onconnection.call(server._handle, 0, client);
        expect(String(await reply)).to.equal('true');
        server.close();
      });
    });

    it('stop reading from a connection after _handle.readStop()', () => {
      scenario({}, async ({ expect }) => {
        const net = require('node:net');
        const { once } = require('node:events');
        const server = net.createServer();
        await once(server.listen(0, '127.0.0.1'), 'listening');
        const client = net.connect(server.address().port, '127.0.0.1');
        const [socket] = await once(server, 'connection');
        socket._handle.readStop();
        await once(client.end('unread'), 'finish');
        // Two turns of the event loop include a poll for I/O, which would have read the data.
        await new Promise(setImmediate);
        await new Promise(setImmediate);
        expect(socket.bytesRead).to.equal(0);
        socket._handle.readStart();
        expect(String(await socket.toArray())).to.equal('unread');
        server.close();
      });
    });

    it('keep the HTTP timeout timer under a symbol named connectionsCheckingInterval', () => {
      scenario({}, async ({ expect }) => {
        const server = require('node:http').createServer();
        await require('node:events').once(server.listen(0, '127.0.0.1'), 'listening');
        const timers = Object.getOwnPropertySymbols(server)
          .filter((key) => key.description.endsWith('connectionsCheckingInterval'))
          .map((key) => server[key].constructor.name);
        server.close();
        expect(timers).to.eql(['Timeout']);
      });
    });

    it('have a setTimeout method only if they speak HTTP', () => {
      scenario({}, ({ expect }) => {
        const hasMethod = (name) => 'setTimeout' in require(name).createServer();
        expect(['http', 'https', 'http2', 'net', 'tls'].filter(hasMethod)).to.eql(['http', 'https', 'http2']);
      });
    });
  });

  describe('child processes', () => {
    it("deliver a message whose cmd starts with NODE_ as 'internalMessage', in both directions", () => {
      const child = `process.on('message', () => process.exit(1));
        process.on('internalMessage', ({ cmd }) => process.send({ cmd: cmd + '_reply' }));`;
      scenario({ 'child.js': child }, async ({ expect }) => {
        const child = require('node:child_process').fork('child.js');
        child.on('message', () => expect.fail("emitted 'message'"));
        child.send({ cmd: 'NODE_spec' });
        const [reply] = await require('node:events').once(child, 'internalMessage');
        child.kill();
        expect(reply).to.eql({ cmd: 'NODE_spec_reply' });
      });
    });

    it('can send a bare socket handle, which arrives with a file descriptor', function () {
      if (process.platform === 'win32') this.skip();
      const child = `const server = require('net').createServer();
        server.listen(0, '127.0.0.1', () => process.send({ cmd: 'NODE_spec' }, server._handle));`;
      scenario({ 'child.js': child }, async ({ expect }) => {
        const child = require('node:child_process').fork('child.js');
        const handle = await new Promise((resolve) => {
          child.on('internalMessage', ({ cmd }, handle) => cmd === 'NODE_spec' && resolve(handle));
        });
        child.kill();
        expect(handle.fd).to.be.above(2);
        handle.close();
      });
    });

    it('tell through _handle.hasRef() whether unref() was called', () => {
      scenario({}, ({ expect }) => {
        const child = require('node:child_process').spawn(process.execPath, ['--version'], { stdio: 'ignore' });
        const before = child._handle.hasRef();
        child.unref();
        expect([before, child._handle.hasRef()]).to.eql([true, false]);
      });
    });
  });

  describe('timers', () => {
    it('set _destroyed once they have fired or been cleared', () => {
      scenario({}, async ({ expect }) => {
        const timers = [setTimeout(() => {}, 1), setImmediate(() => {}), setInterval(() => {}, 1)];
        const destroyed = () => timers.map((timer) => timer._destroyed);
        expect(destroyed()).to.eql([false, false, false]);
        await new Promise((resolve) => setTimeout(() => setImmediate(resolve), 1));
        expect(destroyed()).to.eql([true, true, false]);
        clearInterval(timers[2]);
        expect(destroyed()).to.eql([true, true, true]);
      });
    });
  });

  describe('emitters', () => {
    it('are constructed through EventEmitter.init, and keep their listeners in _events', () => {
      scenario({}, ({ expect }) => {
        const EventEmitter = require('node:events');
        const { init } = EventEmitter;
        const created = [];
        EventEmitter.init = function (...args) {
          created.push(this);
          return init.apply(this, args);
        };
        const listener = () => {};
        const server = require('node:net').createServer().on('close', listener);
        expect(created).to.include(server);
        expect(server._events.close).to.equal(listener);
      });
    });

    it("reach EventEmitter.prototype.on from node:events for once, and from Readable for a stream's on", () => {
      scenario({}, ({ expect }) => {
        const EventEmitter = require('node:events');
        const stream = new (require('node:stream').Readable)();
        const { on } = EventEmitter.prototype;
        const callers = [];
        EventEmitter.prototype.on = function (...args) {
          callers.push(/(node:[\w/]+):\d+/.exec(new Error().stack.split('\n')[2])?.[1]);
          return on.apply(this, args);
        };
        new EventEmitter().once('x', () => {});
        stream.on('x', () => {});
        expect(callers).to.eql(['node:events', 'node:internal/streams/readable']);
      });
    });
  });

  describe('the terminal', () => {
    it('has a process.stdin getter that can be replaced, whose stream reads with _read and push', () => {
      const script = `
        const { get, configurable } = Object.getOwnPropertyDescriptor(process, 'stdin');
        const stdin = get(), called = new Set();
        for (const name of ['_read', 'push']) {
          const original = stdin[name];
          stdin[name] = (...args) => (called.add(name), original.apply(stdin, args));
        }
        stdin.resume().on('end', () => console.log(configurable, ...called));`;
      expect(project().node(['-e', script], { input: 'text' }).stdout).to.equal('true _read push\n');
    });

    it("has a readline interface whose first 'close' listener is Node's own", () => {
      scenario({}, ({ expect }) => {
        const input = new (require('node:stream').PassThrough)();
        const prompt = require('node:readline').createInterface({ input });
        expect([prompt.listenerCount('close'), input.listenerCount('data')]).to.eql([1, 1]);
        prompt.rawListeners('close')[0].call(prompt);
        expect(input.listenerCount('data')).to.equal(0);
      });
    });

    it("has a REPL that flags an unsaved history, and emits 'flushHistory' once it is saved", () => {
      scenario({}, async ({ fs, file, expect }) => {
        const { PassThrough } = require('node:stream');
        const server = require('node:repl').start({
          input: new PassThrough(),
          output: new PassThrough(),
          terminal: true,
        });
        const isFlushing = () => server.historyManager?.isFlushing ?? server._flushing;
        await new Promise((resolve) => server.setupHistory(file('history'), () => setImmediate(resolve)));
        server.write('1 + 1\n');
        expect(isFlushing()).to.equal(true);
        await require('node:events').once(server, 'flushHistory');
        expect([isFlushing(), fs.readFileSync('history', 'utf8')]).to.eql([false, '1 + 1']);
        server.close();
      });
    });
  });

  describe('stacks', () => {
    it('show loader frames between a module and its parent', () => {
      scenario({ 'a.js': 'module.exports = new Error().stack' }, ({ expect }) => {
        expect(require('./a').split('\n')[2]).to.include('node:internal/modules/');
      });
    });

    it('give [eval] as the file of a script from node -e', () => {
      const script = 'Error.prepareStackTrace = (_, sites) => sites[0].getFileName(); new Error().stack';
      expect(project().node(['-p', script]).stdout).to.equal('[eval]\n');
    });
  });

  describe('ES modules', () => {
    it("are loaded by a .js handler whose source text tells it apart from a compiler's handler", () => {
      scenario({}, ({ expect }) => {
        expect(String(require.extensions['.js'])).to.match(
          /packageJsonReader|readPackageScope|loadSource|getMaybeCachedSource/,
        );
      });
    });

    it('keep their old exports when they are evicted and required again', () => {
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
    it('is inspected through its target, and a bound function has no non-configurable keys', () => {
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
    it('delivers the events of all watches in order, including those of a deleted file that is still open', function () {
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
