/** The private behaviour of Node's resolver and loader that src/loader and src/reload rely on. */
import { nodeAtLeast, scenario } from './support/project';

describe("Node's CommonJS loader", () => {
  it("reads a module with one call to the public fs.readFileSync, with 'utf8'", () => {
    scenario({ 'a.js': '', 'b.json': '{}' }, ({ fs, file, expect }) => {
      const calls = [];
      const { readFileSync } = fs;
      fs.readFileSync = (...args) => (calls.push(args), readFileSync(...args));
      require('./a');
      require('./b');
      expect(calls).to.eql([
        [file('a.js'), 'utf8'],
        [file('b.json'), 'utf8'],
      ]);
    });
  });
});

describe("Node's resolver", () => {
  it('calls _resolveLookupPaths for every request, and then _findPath unless package.json has the answer', () => {
    const files = {
      'package.json': '{"name":"app","exports":"./a.js","imports":{"#a":"./a.js"}}',
      'a.js': '',
      'node_modules/b.js': '',
    };
    scenario(files, ({ expect }) => {
      const Module = require('node:module');
      const calls = [];
      for (const name of ['_resolveFilename', '_resolveLookupPaths', '_findPath']) {
        const original = Module[name];
        Module[name] = (...args) => (calls.push(name), original(...args));
      }
      const callsFor = (specifier) => (require.resolve(specifier), calls.splice(0));
      const start = ['_resolveFilename', '_resolveLookupPaths'];
      expect(['#a', 'app', './a', 'b'].map(callsFor)).to.eql([
        start,
        start,
        [...start, '_findPath'],
        [...start, '_findPath'],
      ]);
    });
  });

  (nodeAtLeast(22, 15) ? it : it.skip)(
    "reads the parent's filename for a built-in module only if there is a resolve hook",
    () => {
      scenario({}, ({ expect }) => {
        const Module = require('node:module');
        const readsFilename = () => {
          let read = false;
          Module._load('path', Object.defineProperty({}, 'filename', { get: () => ((read = true), __filename) }));
          return read;
        };
        expect(readsFilename()).to.equal(false);
        Module.registerHooks({ resolve: (specifier, context, next) => next(specifier, context) });
        expect(readsFilename()).to.equal(true);
      });
    },
  );
});
