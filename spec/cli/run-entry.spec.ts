import { expect } from 'chai';
import sinon from 'sinon';
import { parseRun } from '../../lib/cli/run';
import { bin, project } from '../support/project';

const FILES = { 'dev.js': '', 'my app.js': '', 'pre.js': '', 'src/app.ts': '', 'tsconfig.json': '{}' };

function withPackageJson(manifest, files = {}) {
  const made = project({ 'package.json': `\uFEFF${JSON.stringify(manifest)}\r\n`, ...FILES, ...files });
  for (const name of ['tsx', 'ts-node', 'typescript']) made.link(name);
  return made;
}

/** What `relmod run` would run in a new project, and what it prints about that. */
function choice(manifest, { files = {}, words = [] } = {}) {
  const start = process.cwd();
  process.chdir(withPackageJson(manifest, files).dir);
  const write = sinon.stub(process.stderr, 'write');
  try {
    const { flags, entry, args, env } = parseRun(words).command;
    return { words: [...flags, entry, ...args], env, printed: write.args.map(([text]) => text).join('') };
  } finally {
    write.restore();
    process.chdir(start);
  }
}

describe('relmod run, with no entry', () => {
  for (const [dev, words, env = {}, files] of [
    [
      `cross-env WORD="a b" nodemon -e js,json --watch src/**/*.js -r ./pre.js 'my app.js' x`,
      ['-r', './pre.js', 'my app.js', 'x'],
      { WORD: 'a b' },
    ],
    [`nodemon 'my app.js' -x 'node -r ./pre.js' x`, ['-r', './pre.js', 'my app.js', 'x']],
    [
      'nodemon',
      ['-r', 'tsx', 'src/app.ts'],
      { A: '1' },
      { 'nodemon.json': '{ "exec": "tsx src/app.ts", "env": { "A": 1 } }' },
    ],
    ['A=1 npm run -s serve -- x', ['dev.js', 'x'], { A: '1' }],
    [
      'node --watch-path src --env-file .env --watch --watch-preserve-output dev.js --watch',
      ['--env-file', '.env', 'dev.js', '--watch'],
    ],
    [
      'tsx watch --clear-screen=false --tsconfig t.json --exclude data --inspect src/app.ts --exclude x',
      ['-r', 'tsx', '--inspect', 'src/app.ts', '--exclude', 'x'],
      { TSX_TSCONFIG_PATH: 't.json' },
    ],
    [
      'ts-node-dev --respawn --inspect --transpile-only --ignore-watch node_modules -r ./pre.js --no-notify -- src/app.ts',
      ['-r', 'ts-node/register', '--inspect', '-r', './pre.js', 'src/app.ts'],
      { TS_NODE_TRANSPILE_ONLY: 'true' },
    ],
  ]) {
    it(`takes the command from "dev": ${dev}`, () => {
      const scripts = { dev, start: 'node pre.js', serve: 'node dev.js' };
      expect(choice({ scripts }, { files })).to.deep.include({ words, env });
    });
  }

  it('prints its choice, and why it has passed over a script', () => {
    const production = 'NODE_ENV=production node pre.js';
    for (const [manifest, printed] of [
      [{ scripts: { start: production, dev: 'nodemon dev.js' } }, '`node dev.js`, from the "dev" script'],
      [
        { scripts: { prestart: 'tsc', start: 'node dev.js' } },
        '`node dev.js`, from the "start" script, without "prestart"',
      ],
      ...['relmod run a.js', 'tsx src/app.js'].map((dev) => [
        { scripts: { dev, start: 'node dev.js' } },
        `\`node dev.js\`, from the "start" script; the "dev" script, '${dev}', is not a plain node command`,
      ]),
      [{ scripts: { start: 'node dev.js', dev: 'relmod run' } }, '`node dev.js`, from the "start" script'],
      [
        { scripts: { start: production }, main: 'dev.js' },
        `\`node dev.js\`, from "main"; the "start" script, '${production}', sets NODE_ENV=production`,
      ],
      ...['make && ./go', 'node pre.js $A', 'node pre.js > log', 'npm run dev'].map((dev) => [
        { scripts: { dev, start: 'node dev.js' } },
        `\`node dev.js\`, from the "start" script; the "dev" script, '${dev}', is not a plain node command`,
      ]),
    ])
      expect(choice(manifest).printed).to.equal(`relmod: running ${printed}\n`);
  });

  it('passes over a script whose arguments the shell would expand', function () {
    if (process.platform === 'win32') this.skip();
    const wordsFor = (dev) => choice({ scripts: { dev, start: 'node dev.js' } }).words;
    for (const dev of ['node pre.js *.json', 'nodemon pre.js *.json', 'nodemon -x "node pre.js *.json"'])
      expect(wordsFor(dev), dev).to.eql(['dev.js']);
    for (const dev of ['node pre.js "*.json"', 'nodemon pre.js "*.json"'])
      expect(wordsFor(dev), dev).to.eql(['pre.js', '*.json']);
  });

  it('does not run in production, also through a second script', () => {
    const scripts = { start: 'cross-env NODE_ENV=production npm run serve', serve: 'node dev.js' };
    expect(() => choice({ scripts })).to.throw('sets NODE_ENV=production. Name the entry');
  });

  it('runs a TypeScript project', () => {
    const made = withPackageJson(
      { scripts: { dev: 'WORD=a tsx watch src/app.ts b' } },
      { 'src/app.ts': 'enum Words { c } console.log(process.env.WORD, process.argv[2], Words[0]);' },
    );
    expect(made.node([bin, 'run'])).to.include({ status: 0, stdout: 'a b c\n' });
  });
});

describe('the command line of relmod run', () => {
  it('is refused if it is bad, with the remedy', () => {
    for (const [words, message] of [
      [['-e', 'js', 'dev.js'], "-e is nodemon's. Leave it out, or use relmod nodemon"],
      [['--watch-path=src', 'dev.js'], "Unknown flag '--watch-path=src'"],
      [['--ignore'], '--ignore needs a value'],
      [['--env-file'], '--env-file needs a value'],
      [['--restart', '--in-place', 'dev.js'], 'Use either --restart or --in-place'],
      [[], 'package.json has no "dev" or "start" script, and no "main" that exists. Name the entry'],
    ])
      expect(() => choice({}, { words })).to.throw(message);
  });

  it('leads to a note that a nodemon configuration is not used', () => {
    const note = (name) => `relmod: the nodemon configuration in ${name} is not used. To use it, run relmod nodemon.\n`;
    const words = ['dev.js'];
    expect(choice({}, { words, files: { 'nodemon.json': '{}' } }).printed).to.equal(note('nodemon.json'));
    expect(choice({ nodemonConfig: {} }, { words }).printed).to.equal(note('package.json'));
  });

  it('has a folder after --watch as its entry, as for Node, unless a script follows', () => {
    const files = { 'src/index.js': '' };
    expect(choice({}, { files, words: ['--watch', 'src', 'a'] })).to.deep.include({ words: ['src', 'a'], printed: '' });
    const mistake = () => choice({}, { files, words: ['--watch', 'src', 'dev.js'] });
    expect(mistake).to.throw('--watch takes no folder. Leave src out');
  });

  it("gives the next word to a flag of Node's if Node does", () => {
    const flags = ['--heapsnapshot-signal', 'SIGUSR2', '--inspect', '--secure-heap', '0', '-C', 'dev', '--title=t'];
    const words = [...flags, '--enable-source-maps', 'dev.js', 'x'];
    expect(choice({}, { words }).words).to.eql(words);
  });
});
