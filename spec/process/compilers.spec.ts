import { expect } from 'chai';
import fs from 'node:fs';
import { nodeAtLeast } from '../support/project';
import { closeLaunchers, launched } from './compare';

const tsconfig = (options) =>
  JSON.stringify({
    compilerOptions: { module: 'commonjs', target: 'es2020', lib: ['es5'], types: [], strict: true, ...options },
  });

/** Makes each edit in turn. A step is the files to write, the last line said, and whether the standby is used. */
async function follow(app, steps) {
  await app.run();
  for (const [edit, last, fromStandby = true] of steps) {
    const result = await app.compare(() => {
      for (const [file, text] of Object.entries(edit)) app.write(file, text);
    });
    expect([result.output.at(-1), result.fromStandby]).to.deep.equal([last, fromStandby]);
  }
}

describe('compilers in the standby', () => {
  afterEach(closeLaunchers);

  for (const type of ['commonjs', 'module']) {
    it(`tsx gives one start with the new code and settings, in a project of type ${type}`, async () => {
      const paths = (file) => tsconfig({ paths: { '@value': [file] } });
      const app = launched(
        {
          'package.json': JSON.stringify({ type }),
          'tsconfig.json': paths('./one.ts'),
          'main.ts': `import { value } from '@value'; import { name } from 'a'; say(name, value as number);`,
          'one.ts': 'export const value: number = 1;',
          'two.ts': 'export const value: number = 2;',
          'node_modules/a/index.js': `say('a runs'); exports.name = 'a';`,
        },
        { entry: 'main.ts', flags: ['--import', 'tsx'], packages: ['tsx'] },
      );
      await follow(app, [
        [{ 'one.ts': 'export const value: number = 11;' }, 'a 11'],
        [{ 'tsconfig.json': paths('./two.ts') }, 'a 2', false],
      ]);
    });
  }

  it('ts-node reports exactly the errors of a cold start', async function () {
    this.timeout(180_000);
    const types = 'export interface User { name: string }';
    const app = launched(
      {
        'tsconfig.json': tsconfig({}),
        'main.js': `try { require('./app.ts'); } catch (error) { say(error.diagnosticText.trim()); say(error.diagnosticCodes); }`,
        'app.ts': `import type { User } from './types'; import { Size } from './size'; import { limit } from 'a'; import './globals';
          const user: User = { name: 'Ann' }; const most: number = limit;
          say(user.name, Size.Large, most);`,
        'globals.ts': 'declare global { function say(...values: unknown[]): void } export {};',
        'types.d.ts': types,
        'size.ts': 'export const enum Size { Large = 1 }',
        'node_modules/a/index.js': 'exports.limit = 5;',
        'node_modules/a/index.d.ts': 'export const limit: number;',
      },
      { flags: ['-r', 'ts-node/register'], packages: ['ts-node', 'typescript'] },
    );
    const source = fs.readFileSync(app.file('app.ts'), 'utf8');
    await follow(app, [
      [{ 'size.ts': 'export const enum Size { Large = 2 }' }, 'Ann 2 5'],
      // One error from the project's types, and one from a package's.
      [
        { 'types.d.ts': types.replace('string', 'number'), 'node_modules/a/index.d.ts': 'export const limit: string;' },
        '2322,2322',
      ],
      [
        {
          'tsconfig.json': tsconfig({ noUnusedLocals: true }),
          'app.ts': `${source.replace("import './globals';", '')} let idle;`,
        },
        '2322,2322,2304,6133',
      ],
    ]);
  });

  it('Babel reads its settings after the save', async () => {
    const config = (text) =>
      `module.exports = { plugins: [{ visitor: { StringLiteral({ node }) { node.value = '${text}'; } } }] };`;
    const app = launched(
      { 'babel.config.js': `say('config'); ${config('old')}`, 'main.js': `say('')` },
      {
        flags: ['-r', '@babel/register'],
        packages: ['@babel/register', '@babel/core'],
        env: { BABEL_DISABLE_CACHE: '1' },
      },
    );
    await follow(app, [[{ 'babel.config.js': config('new') }, 'new']]);
  });

  it("Node's own type stripping gives the new code", async function () {
    if (!nodeAtLeast(24)) this.skip();
    const app = launched({ 'main.mts': 'say(1 as number)' }, { entry: 'main.mts', flags: ['--no-warnings'] });
    await follow(app, [[{ 'main.mts': 'say(2 as number)' }, '2']]);
  });
});
