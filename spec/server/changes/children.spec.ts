import { expect } from 'chai';
import { bin } from '../../support/project';
import { app, stopServers } from '../../support/server';
import { answering, keepsProcess } from './support';

const KINDS = {
  'a worker thread': {
    start: (file) => `new (require("worker_threads").Worker)("./${file}")`,
    send: 'postMessage',
    parent: 'require("worker_threads").parentPort',
  },
  'a forked child': { start: (file) => `require("child_process").fork("./${file}")`, send: 'send', parent: 'process' },
};

for (const [kind, { start, send, parent }] of Object.entries(KINDS)) {
  describe(`the files of ${kind}`, () => {
    afterEach(stopServers);

    const ask = `new Promise((resolve) => child.once("message", resolve).${send}(0))`;
    const files = {
      'server.js': `const ask = require("./ask"); ${answering('ask()')}`,
      'child.js': `const words = import("./word.mjs").then((esm) => [require("./word"), esm.default, require("fs").readFileSync("word.txt")]);
        ${parent}.on("message", async () => ${parent}.${send}(String(await words)));`,
      'word.js': 'module.exports = 1;',
      'word.mjs': 'export default 1;',
      'word.txt': '1',
    };

    for (const [when, source, isInPlace] of [
      ['as a module loads', `const child = ${start('child.js')}; module.exports = () => ${ask};`, true],
      [
        'at the first request',
        `let child; module.exports = () => { child ??= ${start('child.js')}; return ${ask}; };`,
        undefined,
      ],
      ['by a package', 'module.exports = require("pool")();', false],
    ] as const) {
      it(`are tracked if it is started ${when}`, async () => {
        const pool = `module.exports = () => { const child = ${start('child.js')}; return () => ${ask}; };`;
        const made = app({ ...files, 'ask.js': source, 'node_modules/pool/index.js': pool });
        const running = await made.serve();
        expect(await running.get()).to.equal('1,1,1');
        // This leaves the module that started the child as it is.
        await keepsProcess(running, () => made.edit('server.js', 'ask()', 'ask(0)'), '1,1,1');
        for (const [file, answer] of [
          ['word.js', '2,1,1'],
          ['word.mjs', '2,2,1'],
          ['word.txt', '2,2,2'],
        ]) {
          const kept = await keepsProcess(running, () => made.edit(file, '1', '2'), answer);
          if (isInPlace !== undefined) expect(kept, file).to.equal(isInPlace);
        }
      });
    }

    it('cause no reload if each request starts a new one, or if it writes them', async () => {
      const made = app({
        'server.js': answering(`new Promise((resolve) => ${start('child.js')}.on("exit", resolve))`),
        'child.js': `const fs = require("fs"); fs.writeFileSync("count", fs.readFileSync("count") + "x"); process.exit(require("./word"));`,
        'word.js': 'module.exports = 11;',
        count: '',
      });
      const running = await made.serve();
      expect([await running.get(), await running.get()]).to.eql(['11', '11']);
      await keepsProcess(running, () => made.edit('word.js', '11', '12'), '12');
      await stopServers();
      expect(running.output.stderr).to.equal('');
    });

    it('are tracked through its own children', async () => {
      const made = app({
        ...files,
        'ask.js': `const child = ${start('middle.js')}; module.exports = () => ${ask};`,
        'middle.js': `const child = ${start('child.js')}; ${parent}.on("message", async () => ${parent}.${send}(await ${ask}));`,
      });
      const running = await made.serve();
      expect(await running.get()).to.equal('1,1,1');
      await keepsProcess(running, () => made.edit('word.js', '1', '2'), '2,1,1');
    });

    it('are tracked without its noticing, whatever flags Node has', () => {
      const made = app({
        'pre.js': 'globalThis.pre = true;',
        'main.js': `const child = ${start('child.js')}; console.log(JSON.stringify([child.spawnargs, child.stdio?.length, child.listenerCount("exit")]));`,
        'child.js': `const ours = Object.keys(process.env).filter((name) => /RELMOD/.test(name));
          console.log(JSON.stringify([process.argv, process.execArgv, require.main === module, typeof process.send, pre, ours]));`,
      });
      const args = ['--max-old-space-size=500', '--title', 'app', '-r', './pre.js', 'main.js'];
      const plain = made.node(args);
      expect(plain.stdout).to.include('true,[]]');
      expect(made.node([bin, 'run', ...args])).to.eql(plain);
    });
  });
}
