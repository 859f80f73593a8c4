import { expect } from 'chai';
import { specifiersIn } from '../../src/parse/specifiers';
import { project, root } from '../support/project';

const listed = (source, file = 'a.js') =>
  specifiersIn(file, source).specifiers.map(
    ({ specifier, syntax, lazy }) => `${lazy ? 'lazy ' : ''}${syntax} ${specifier}`,
  );

describe('specifiersIn', () => {
  // detective cannot parse a static block, so adding one leaves every case to Babel.
  for (const [parser, tail] of [
    ['detective, where it is enough', ''],
    ['Babel', '\nclass New { static {} }'],
  ]) {
    describe(`by ${parser}`, () => {
      it('marks a require as lazy in each kind of function, and as eager before them', () => {
        for (const later of ['x = () => R', 'function f(a = R) {}', 'x = { m(a = R) {} }', 'class A { a = R }']) {
          const source = `const { a, b: c } = require('./a');\n${later.replace('R', "require('./b')")}${tail}`;
          expect(listed(source)).to.eql(['require ./a', 'lazy require ./b']);
        }
        expect(listed(`require('./a'); function f() {} return;${tail}`)).to.eql(['require ./a']);
      });

      it('finds requires in order, and marks the lazy ones', () => {
        const source = `require('./a'); function f() { require("b") } (() => require(\`./c\`))(); x = { m() { require('./d') } };
          (function () { require('./e') }).call(this); // require('./comment')
          require('./f')(require('./g')); return;`;
        expect(listed(source + tail)).to.eql([
          'require ./a',
          'lazy require b',
          'require ./c',
          'lazy require ./d',
          'require ./e',
          'require ./f',
          'require ./g',
        ]);
      });

      it('reads a file with a BOM, a shebang and CRLF', () => {
        expect(listed(`\uFEFF#!/usr/bin/env node\r\nrequire('./é a');\r\n${tail}`)).to.eql(['require ./é a']);
      });

      it('finds the static prefix of a computed specifier', () => {
        const source = [
          "require('./rules/' + name)",
          'require(`./lang/x-${code}.json`)',
          "require(path.join(__dirname, '..', 'p', name))",
          'require(name)',
          "require(__dirname + '/known')",
          "require(path.resolve(__dirname, 'b', 'c.js'))",
        ].join('\n');
        const { computed } = specifiersIn('a.js', source + tail);
        expect(computed.map(({ prefix, line }) => [prefix, line])).to.eql([
          ['./rules/', 1],
          ['./lang/x-', 2],
          ['../p/', 3],
          ['', 4],
        ]);
        expect(listed(source + tail)).to.eql(['require ./known', 'require ./b/c.js']);
      });
    });
  }

  it('finds every kind of import', () => {
    const source = `import a from './a.js'; import './b.js'; export * from './c.js'; export { d } from './d.js';
      import e from './e.json' with { type: 'json' }; await import('./f.js'); export const g = <div />;`;
    expect(listed(source, 'a.mjs')).to.eql([
      'import ./a.js',
      'import ./b.js',
      'import ./c.js',
      'import ./d.js',
      'import ./e.json',
      'lazy import ./f.js',
    ]);
  });

  it('leaves out the imports that TypeScript always erases', () => {
    const source = `import type { A } from './a'; export type { B } from './b'; import { type C } from './c';
      import d = require('./d'); import type e = require('./e'); let f = <typeof import('./f')>g;
      declare module 'x' { import h from './h'; } @sealed class K { constructor(@inject private i: I) {} }`;
    expect(listed(source, 'a.ts')).to.eql(['import ./c', 'require ./d']);
  });

  it('treats require used as a value as computed, and ignores require that is only inspected', () => {
    const count = (source) => specifiersIn('a.js', source).computed.length;
    expect(
      ['names.map(require)', 'const load = require', "require.main.require('./a')", 'import(x)'].map(count),
    ).to.eql([1, 1, 1, 1]);
    expect(
      ['require.main === module', "typeof require === 'function'", 'const require = createRequire(u)'].map(count),
    ).to.eql([0, 0, 0]);
  });

  it('records the paths passed to other calls', () => {
    expect(specifiersIn('a.js', "proxyquire(__dirname + '/a')").mentions).to.eql(['./a']);
    expect(specifiersIn('a.js', "require.resolve('./a'); proxyquire('../b', {}); f('c')").mentions).to.eql([
      './a',
      '../b',
    ]);
  });

  it('does not take a data file that is only read for a module', () => {
    const source = "let a; a ??= fs.readFileSync(__dirname + '/d.txt'); run(readFileSync('./script.js'))";
    expect(specifiersIn('a.js', source).mentions).to.eql(['./script.js']);
  });

  it('says why a file cannot be parsed', () => {
    expect(specifiersIn('a.js', "require('./a');\nlet = = 1").failure).to.match(/Unexpected token \(2:6\)/);
  });

  it('loads each parser only when a file needs it', () => {
    const script = `const { specifiersIn } = require(${JSON.stringify(`${root}/lib/parse/specifiers`)});
      const show = () => console.log(['detective', '@babel'].map((name) => Object.keys(require.cache).some((file) => file.includes(name))).join());
      show(); specifiersIn('a.js', 'require("a")'); show(); specifiersIn('a.ts', 'import "a"'); show();`;
    expect(project().node(['-e', script]).stdout).to.equal('false,false\ntrue,false\ntrue,true\n');
  });
});
