import { expect } from 'chai';
import fs from 'node:fs';
import { nodeAtLeast } from '../../support/project';
import { app, stopServers } from '../../support/server';
import { answering, keepsProcess } from './support';

describe('a file that is read as the app starts', () => {
  afterEach(stopServers);

  it('restarts the app if the config package read or required it, also after a reload', async () => {
    const made = app(
      {
        'server.js': `const config = require("config"); ${answering('[config.get("a"), config.get("b")]')}`,
        'config/default.json': '{ "a": 1 }',
        'config/development.js': 'module.exports = { b: require("../b") };',
        'b.js': 'module.exports = 1;',
      },
      ['config'],
    );
    const running = await made.serve();
    expect(await keepsProcess(running, () => made.edit('server.js', '")]', '"), 0]'), '1,1,0')).to.equal(true);
    await keepsProcess(running, () => made.edit('config/default.json', '1', '2'), '2,1,0');
    await keepsProcess(running, () => made.edit('b.js', '1', '2'), '2,2,0');
    await keepsProcess(running, () => made.write('config/local.json', '{ "a": 3 }'), '3,2,0');
    expect(running.output.stderr.match(/ran in/g)).to.have.length(1);
  });

  it('reloads in place if a package reads it again, and restarts if the package has cached it', async () => {
    const made = app({
      'server.js': `const dep = require("dep"); const words = [dep.read("a.txt"), dep.cached("b.txt")]; ${answering('words')}`,
      'node_modules/dep/index.js': `exports.read = (name) => require("fs").readFileSync(name, "utf8");
        exports.cached = (name) => (exports[name] ??= exports.read(name));`,
      'a.txt': '1',
      'b.txt': '1',
    });
    const running = await made.serve();
    await keepsProcess(running, () => made.write('b.txt', '2'), '1,2');
    expect(await keepsProcess(running, () => made.write('a.txt', '2'), '2,2')).to.equal(true);
    await keepsProcess(running, () => made.write('b.txt', '3'), '2,3');
  });

  it('restarts the app if process.loadEnvFile read it', async () => {
    const made = app({
      'server.js': `process.loadEnvFile("settings"); ${answering('process.env.WORD')}`,
      settings: 'WORD=one',
    });
    await keepsProcess(await made.serve(), () => made.write('settings', 'WORD=two'), 'two');
  });

  for (const find of [
    'fs.globSync(glob)',
    'Array.fromAsync(fs.promises.glob(glob))',
    'require("util").promisify(fs.glob)(glob)',
  ]) {
    (nodeAtLeast(22) ? it : it.skip)(`reloads when a file starts or stops matching ${find}`, async () => {
      const made = app({
        'server.js': `const routes = require("./routes"); ${answering('(await routes).sort().map((file) => require("path").basename(file))')}`,
        'routes.js': `const fs = require("fs"); const glob = "api/**/*.js"; console.log("searched"); module.exports = ${find};`,
        'api/a.js': '',
      });
      const running = await made.serve();
      expect(await running.get()).to.equal('a.js');
      await keepsProcess(running, () => made.write('api/notes.txt', ''), 'a.js');
      expect(await keepsProcess(running, () => made.write('api/new/b.js', ''), 'a.js,b.js')).to.equal(true);
      expect(await keepsProcess(running, () => fs.rmSync(made.file('api/a.js')), 'b.js')).to.equal(true);
      await stopServers();
      expect(running.output.stdout).to.equal('searched\n'.repeat(3));
    });
  }

  it("gives ts-node the new const enums and types from other files, and keeps other modules' state", async () => {
    const made = app(
      {
        'tsconfig.json':
          '{ "compilerOptions": { "module": "node16", "types": [], "lib": ["es5"], "skipLibCheck": true } }',
        'server.ts': `import { word } from "./word"; import { state } from "./state"; declare const require: any, process: any;
          ${answering('[word, state.n++]').replace('async (req, res)', '(req: any, res: any)').replace('await', '')}`,
        'word.ts':
          'import { Word } from "./enums"; import type { Text } from "./types"; export const word: Text = Word.It;',
        'enums.ts': 'export const enum Word { It = "one" }',
        'types.ts': 'export type Text = string;',
        'state.ts': 'export const state = { n: 0 };',
      },
      ['ts-node', 'typescript'],
    );
    const running = await made.serve(['-r', 'ts-node/register', 'server.ts']);
    expect(await running.get()).to.equal('one,0');
    made.edit('enums.ts', 'one', 'two');
    expect(await running.get()).to.equal('two,1');
    made.edit('types.ts', 'string', 'number');
    expect(await running.get()).to.include('TS2322');
    made.edit('types.ts', 'number', 'string');
    expect(await running.get()).to.equal('two,2');
    made.edit('word.ts', './types', './new');
    expect(await running.get()).to.include('TS2307');
    made.write('new.ts', 'export type Text = string;');
    expect(await running.get()).to.match(/^two,/);
  });
});
