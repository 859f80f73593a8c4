/** What `src/loader/ahead` relies on. `--expose-internals` gives the same `require` that it finds with the inspector. */
import { expect } from 'chai';
import { nodeAtLeast, project } from './support/project';

const print = (source, files = {}) =>
  project({ ...files, 'main.js': source })
    .node(['--expose-internals', 'main.js'])
    .stdout.trim();

describe('Node, for the standby', () => {
  it('from 22 on, finds a CommonJS file that was compiled ahead in the cache of V8', () => {
    const copies = print(
      `const { internalBinding } = require('internal/test/binding');
      const held = internalBinding('contextify').compileFunctionForCJSLoader('1', require.resolve('./a'), false, true);
      require('./a');
      const session = new (require('inspector').Session)(), urls = [];
      session.connect();
      session.on('Debugger.scriptParsed', ({ params }) => urls.push(params.url));
      session.post('Debugger.enable');
      console.log(urls.filter((url) => url.endsWith('/a.js')).length, typeof held.function);`,
      { 'a.js': '1' },
    );
    expect(copies).to.equal(`${nodeAtLeast(22) ? 1 : 2} function`);
  });

  it('links a whole graph before its first import throws, and runs the rest at a later import', () => {
    const output = print(
      `const { loadCache } = require('internal/modules/esm/loader').getOrInitializeCascadedLoader();
      const job = () => loadCache.get(require('url').pathToFileURL('a.mjs').href);
      import('./root.mjs').catch(async () => {
        console.log(job().module.getStatus(), (await job().linked)[0].url, require.cache[require.resolve('./b')].loaded);
        await import('./a.mjs');
        console.log(job().module.getStatus());
      });`,
      {
        'root.mjs': `import 'data:text/javascript,throw 1'; import './a.mjs';`,
        'a.mjs': `import 'node:os'; import './b.js';`,
        'b.js': `console.log('b')`,
      },
    );
    expect(output).to.equal('2 node:os false\nb\n4');
  });

  it('keys its record of lookups by the request and the folders', () => {
    const source = `require('./a'); console.log(require('module')._pathCache['./a\\0' + __dirname] === require.resolve('./a'))`;
    expect(print(source, { 'a.js': '' })).to.equal('true');
  });
});
