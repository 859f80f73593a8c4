import { expect } from 'chai';
import { project, root } from '../../support/project';

interface Case {
  /** The first lines of `test/a.js`. The other spec, `test/b.js`, has no dependencies. */
  head?: string;
  files?: Record<string, string>;
  /** What mocha's configuration loads. */
  setup?: string[];
  /** For each changed file, the specs that it selects, such as `'ab'`. */
  selects: Record<string, string>;
  /** Part of the reason for spec `a`, after the first of those changes. */
  why?: string;
}

const unknown = (head, why): Case => ({ head, selects: { 'lib/x.js': 'a' }, why: `test/a.js ${why}` });

/** These share one process, each in a folder of its own. */
const CASES: Record<string, Case> = {
  'a computed require depends on every module under its prefix, and on their dependencies': {
    head: "require('../lib/rules/' + name)",
    files: { 'lib/rules/deep/r.js': "require('../../util')", 'lib/util.js': '' },
    selects: { 'lib/util.js': 'a', 'lib/x.js': '' },
  },
  'any other computed require depends on every module, but not on other specs or on Markdown': {
    head: 'require(name)',
    selects: { 'lib/x.js': 'a', 'test/b.js': 'b', 'README.md': '' },
    why: 'test/a.js has a computed require on line 1',
  },
  'a process depends on everything': {
    head: "require('node:child_process')",
    selects: { 'lib/x.js': 'a', 'test/b.js': 'ab', 'README.md': 'a' },
    why: 'test/a.js starts processes or threads',
  },
  'a computed import': unknown('import(name)', 'has a computed import on line 1'),
  'a syntax error': unknown('let = = 1', 'could not be parsed'),
  'a handle': unknown("require('relmod').at('lib')", 'loads modules through relmod'),
  createRequire: unknown(
    "const { createRequire } = require('node:module'), make = createRequire(__filename); make('./b'); make(name)",
    'loads modules through node:module',
  ),
  'an unknown alias': unknown("require('@/x')", 'imports @/x, which may be an alias'),
  'a read by name': unknown("fs.readFileSync('lib/x.js')", 'may read'),
  'a listing depends on a file that nothing requires': unknown("fs.readdirSync('lib')", 'may read'),
  'a package that is not installed, which may be an alias': unknown("require('fsevents')", 'imports fsevents'),
  'a path given to any function': {
    head: "load('../lib/y', {})",
    files: { 'lib/y.js': "require('./x')", 'lib/other.js': '' },
    selects: { 'lib/x.js': 'a', 'lib/other.js': '' },
  },
  'a deleted file': { selects: { 'lib/gone.js': 'ab' }, why: 'was deleted' },
  'configuration, packages, variables and what every run loads': {
    files: { 'setup.js': "require('./lib/x')", 'test/_hooks.js': 'before(() => {})' },
    setup: ['setup', 'deleted.js'],
    selects: Object.fromEntries(
      ['.mocharc.js', 'package.json', '.env', 'yarn.lock', 'node_modules/p/index.js', '$PORT']
        .concat('lib/x.js', 'deleted.js', 'test/_hooks.js', 'test/_deleted-hooks.js')
        .map((name) => [name, 'ab']),
    ),
  },
  'a file that is not a module, unlike JSON that is required': {
    head: "require('../data.json')",
    files: { 'data.json': '1', 'other.json': '1', 'words.txt': '', 'test/fixtures/input.js': '' },
    selects: { 'data.json': 'a', 'other.json': 'ab', 'words.txt': 'ab', 'test/fixtures/input.js': 'ab' },
  },
  'a fixture that one spec requires and another may read': {
    head: 'fs.readdirSync(folder)',
    files: {
      'test/c.js': "it('c', () => [require('./fixtures/one.js'), require('../data/two.json')])",
      'test/fixtures/one.js': '',
      'data/two.json': '2',
    },
    selects: { 'test/fixtures/one.js': 'ac', 'data/two.json': 'ac', 'README.md': 'a' },
  },
  'the aliases of tsconfig.json, with comments, trailing commas, extends and ${configDir}': {
    head: "require('@/y'); require('@/deep/z'); require('exact')",
    files: {
      'tsconfig.json': '\uFEFF{\r\n // Shared.\r\n "extends": "./config/base", /* none */ }',
      'config/base.json':
        '{ "compilerOptions": { "paths": { "@/*": ["../none/*", "../src/*"], "@/deep/*": ["${configDir}/lib/*"], "exact": ["../src/e.ts"], } } }',
      'src/y/index.ts': "import '../b'; export @dec class A {}",
      ...Object.fromEntries(['src/b.ts', 'src/e.ts', 'src/deep/z.ts', 'lib/z.js'].map((name) => [name, ''])),
    },
    selects: {
      'src/b.ts': 'a',
      'src/e.ts': 'a',
      'lib/z.js': 'a',
      'src/deep/z.ts': '',
      'lib/x.js': '',
    },
  },
  baseUrl: {
    head: "require('y')",
    files: { 'jsconfig.json': '{ "compilerOptions": { "baseUrl": "lib" } }', 'lib/y.js': '' },
    selects: { 'lib/y.js': 'a', 'lib/x.js': '' },
  },
  'types, which any compiler may check': {
    head: "require('../lib/y')",
    files: { 'lib/y.ts': "import type { Id } from './types'", 'lib/types.ts': '' },
    selects: { 'lib/types.ts': 'a', 'globals.d.ts': 'ab', 'lib/x.js': '' },
  },
};

/** These need files at the project's root. */
const ROOT_CASES: Record<string, Case> = {
  'a Babel alias with the name of an installed package': {
    head: "require('config')",
    files: {
      '.babelrc': '{ "plugins": [["module-resolver", { "alias": { "config": "./src/config" } }]] }',
      'node_modules/config/index.js': '',
      'src/config.js': '',
    },
    selects: { 'src/config.js': 'a' },
  },
  'modules that git ignores, which may be built from any source': {
    head: "require('../dist/y')",
    files: { '.gitignore': 'dist', 'dist/y.js': '', 'src/y.ts': '' },
    selects: { 'src/y.ts': 'a', 'test/b.js': 'b' },
    why: 'git ignores dist/y.js, which may be built from src/y.ts',
  },
};

/** Takes cases by their folders. Returns, for each, the reasons that each change gives. */
function selectIn(cases: Record<string, Case>) {
  const app = project({ 'package.json': '{}' });
  for (const [dir, { head = '', files }] of Object.entries(cases)) {
    const all = { 'test/a.js': `${head}\nit('a')`, 'test/b.js': "it('b')", 'lib/x.js': '', ...files };
    for (const [name, text] of Object.entries(all)) app.write(`${dir}/${name}`, text);
  }
  const scenario = ({ data, file, fs }) => {
    const { SpecGraph } = require(`${data.lib}/affected/select/spec-graph`);
    const { specsAffectedBy } = require(`${data.lib}/affected/select/select`);
    const { basename, resolve } = require('node:path');
    return Object.entries<Case>(data.cases).map(([dir, { setup = [], selects }]) => {
      process.chdir(file(dir));
      const specs = fs.readdirSync('test').flatMap((name) => (name.endsWith('.js') ? resolve('test', name) : []));
      const observed = { required: new Map(), read: new Map(), spawners: new Set(), alwaysLoaded: new Set() };
      const graph = new SpecGraph({ specs, setup, nodeFlags: [] }, observed);
      return Object.keys(selects).map((name) => {
        const selection = specsAffectedBy(graph, [name.startsWith('$') ? name : resolve(name)]);
        return Object.fromEntries([...selection].map(([spec, { why }]) => [basename(spec, '.js'), why]));
      });
    });
  };
  return app.run(scenario, { data: { lib: `${root}/lib`, cases } }).value;
}

function check({ selects, why = '' }: Case, results) {
  const selected = Object.keys(selects).map((name, n) => [name, Object.keys(results[n]).sort().join('')]);
  expect(Object.fromEntries(selected)).to.eql(selects);
  expect((results[0].a ?? '').replaceAll('\\', '/')).to.include(why);
}

describe('the specs that a changed file selects', () => {
  let results;
  before(() => (results = selectIn({ ...(Object.values(CASES) as object) })));
  for (const [n, [title, each]] of Object.entries(CASES).entries()) it(title, () => check(each, results[n]));
  for (const [title, each] of Object.entries(ROOT_CASES)) it(title, () => check(each, selectIn({ '.': each })[0]));
});
