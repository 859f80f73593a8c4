import { expect } from 'chai';
import fs from 'node:fs';
import { bin, project } from '../support/project';
import { sharedProcess } from '../support/shared-process';

const shop = () =>
  project({
    'app.js': `require('fs').writeFileSync('ran', ''); require('pkg'); require('./a'); require('./b');
      exports.later = () => require('./lazy.json'); require('./missing'); require('./plugins/' + process.argv[2]);`,
    'a.js': "require('./base')",
    'b.js': "require('./base'); require('./other')",
    'base.js': "require('./a')",
    'other.js': '',
    'unused.js': '',
    'lazy.json': '{}',
    'node_modules/pkg/index.js': '',
  });

describe('relmod graph', () => {
  const { command } = sharedProcess();
  const graph = (app, ...args) => command(app, 'graph', ...args);

  it('draws a tree with its marks, and runs nothing', () => {
    const app = shop();
    expect(app.node([bin, 'graph', 'app']).stdout.split('\n')).to.eql([
      'app.js',
      '├── a.js',
      '│   └── base.js',
      '│       └── a.js (cycle)',
      '├── b.js',
      '│   ├── base.js (see above)',
      '│   └── other.js',
      '├── lazy.json (lazy)',
      '├── ./missing (unresolved)',
      '└── ./plugins/* (computed)',
      '',
    ]);
    expect(fs.existsSync(app.file('ran'))).to.be.false;
  });

  it('gives as JSON the same graph as the engine sees', async () => {
    const app = project({
      'package.json': '{ "imports": { "#b": "./b/index.js" } }',
      'a.js': "require('#b'); require('./c')",
      'b/index.js': "require('../c.json'); require('../a')",
      'c.json': '1',
    });
    const seen = app.node(['-p', "const relmod = require('relmod'); relmod.at('a'); JSON.stringify(relmod.deps())"]);
    expect(JSON.parse((await graph(app, 'a.js', '--format', 'json')).stdout)).to.eql(JSON.parse(seen.stdout));
  });

  it('marks only the arrows of a cycle, and the lazy ones, in dot and mermaid', async () => {
    const app = shop();
    const marked = async (format) =>
      (await graph(app, 'app.js', '--format', format)).stdout
        .split('\n')
        .filter((line) => /n\d.*(cycle|lazy\W*( n\d|, style)|unres)/.test(line));
    expect(await marked('mermaid')).to.eql([
      '  n4["./missing (unresolved)"]',
      '  n0 -.->|lazy| n3',
      '  n1 ==>|cycle| n6',
      '  n6 ==>|cycle| n1',
    ]);
    expect((await marked('dot')).map((line) => line.split(',')[0])).to.eql([
      '  n4 [label="./missing (unresolved)"',
      '  n0 -> n3 [label="lazy"',
      '  n1 -> n6 [label="cycle"',
      '  n6 -> n1 [label="cycle"',
    ]);
  });

  it('shows with --why only what an edit would reload', async () => {
    const app = shop();
    expect((await graph(app, 'app.js', '--why', 'other.js')).stdout).to.equal('other.js\n└── b.js\n    └── app.js\n');
    expect(JSON.parse((await graph(app, 'app.js', '--why', 'other', '--format=json')).stdout)).to.eql({
      [app.file('app.js')]: [app.file('b.js')],
      [app.file('b.js')]: [app.file('other.js')],
      [app.file('other.js')]: [],
    });
    expect(await graph(app, 'b.js', '--why', 'unused.js')).to.eql({
      status: 0,
      stdout: '',
      stderr: 'relmod: b.js does not reach unused.js.\n',
    });
  });

  it('keeps file names as text in every format', async function () {
    if (process.platform === 'win32') this.skip();
    const name = 'x"]; <b>&amp;\\N`\n\u001b[2J.js';
    const app = project({ 'a.js': `require(${JSON.stringify(`./${name}`)})`, [name]: '' });
    const output = async (format) => (await graph(app, 'a.js', '--format', format)).stdout;
    expect(await output('tree')).to.equal('a.js\n└── x"]; <b>&amp;\\N`\\u000a\\u001b[2J.js\n');
    expect(await output('dot')).to.include('n1 [label="x\\"]; <b>&amp;amp;\\\\N`\\\\u000a\\\\u001b[2J.js"];');
    expect(await output('mermaid')).to.include(
      'n1["x#34;#93;#59; #60;b#62;#38;amp#59;#92;N#96;#92;u000a#92;u001b#91;2J.js"]',
    );
    expect(JSON.parse(await output('json'))[app.file('a.js')]).to.eql([app.file(name)]);
  });

  it('follows ES modules and TypeScript', async () => {
    const app = project({
      'main.ts':
        "import './a.js'; import './b'; import './c'; import type { T } from './t'; import('./d%20e.mjs?v=1');",
      'a.ts': '',
      'b.tsx': '',
      'c/index.ts': '',
      't.ts': '',
      'd e.mjs': '',
    });
    expect((await graph(app, 'main')).stdout).to.equal(
      'main.ts\n├── a.ts\n├── b.tsx\n├── c/index.ts\n└── d e.mjs (lazy)\n',
    );
  });

  it('continues past a broken file and one over 16 MB, with a notice for each', async () => {
    const app = project({
      'a.js': "require('./bad'); require('./big')",
      'bad.js': '\nlet = = 1',
      'big.js': ' '.repeat(2 ** 24 + 1),
    });
    const { status, stdout, stderr } = await graph(app, 'a.js');
    expect([status, stdout]).to.eql([0, 'a.js\n├── bad.js (not parsed)\n└── big.js (not parsed)\n']);
    expect(stderr).to.match(/skipped big.js, which is over 16 MB.*\n.*cannot parse bad.js: Unexpected token \(2:6\)/);
  });

  it('draws a chain of 3,000 modules in short lines', async () => {
    const app = project(
      Object.fromEntries(Array.from({ length: 3000 }, (_, n) => [`m${n}.js`, `require('./m${n + 1}')`])),
    );
    const lines = (await graph(app, 'm0.js')).stdout.trimEnd().split('\n');
    expect(lines.at(-1)).to.include('./m3000 (unresolved)');
    expect(Math.max(...lines.map((line) => line.length))).to.be.below(200);
  });

  it('refuses bad input in one line', async () => {
    const app = shop();
    for (const [args, status, text] of [
      [[], 2, 'Name the file'],
      [['app.js', '--format', 'svg'], 2, "Unknown format 'svg'"],
      [['app.js', '--wat'], 2, "Unknown option '--wat'"],
      [['nope.js'], 1, 'nope.js'],
      [['app.js', '--why', 'nope.js'], 1, 'nope.js'],
      [['.'], 1, 'a folder with no index'],
    ] as const) {
      const result = await graph(app, ...args);
      expect(result.status).to.equal(status);
      expect(result.stderr)
        .to.include(text)
        .and.to.match(/^relmod: .*\n$/);
    }
  });
});
