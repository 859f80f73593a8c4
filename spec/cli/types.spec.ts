import { expect } from 'chai';
import fs from 'node:fs';
import { errorsIn } from '../support/compiler';
import { bin, project } from '../support/project';
import { sharedProcess } from '../support/shared-process';

const twice = '/** @param {number} n */\nexports.twice = (n) => n * 2;';

describe('relmod types', () => {
  const { command } = sharedProcess();
  const types = (app, ...args) => command(app, 'types', ...args);

  it('types a namespace as it behaves, from JSDoc and TypeScript', async () => {
    const app = project({
      'package.json': '{}',
      'lib/myfunc.js': twice,
      'lib/myfunc/inner.js': twice,
      'lib/typed.ts': 'export const shout = (text: string): string => text;',
      'lib/es.mjs': 'export const count = 1;',
      'lib/data.json': '{ "port": 80 }',
      'lib/empty.js': '',
      "lib/it's a-b.js": twice,
      'lib/tool/index.js':
        '/** @param {string} s */\nfunction tool(s) { return s.length; }\ntool.extra = 1;\nmodule.exports = tool;',
      'lib/tool/extra.js': twice,
      'lib/tool/more.js': twice,
      'lib/pkg/package.json': '{}',
      'lib/pkg/index.js': twice,
      'good.ts': `import relmod, { at } from 'relmod';
        const lib = relmod.at('lib');
        export const numbers: number[] = [lib.myfunc.twice(1), lib.es.count, lib.data.port, lib["it's a-b"].twice(1), lib.tool('x'),
          lib.tool.extra, lib.tool.more.twice(1), lib.pkg.index.twice(1), at('./lib/myfunc.js').twice(1), at('lib/myfunc').twice(1),
          at('lib/myfunc/').inner.twice(1), lib.loop.loop.myfunc.twice(1)];
        lib.typed.shout('x'); lib['../elsewhere'].anything(); at('elsewhere').anything();`,
      'bad.ts': `import relmod from 'relmod';
        relmod.at('lib').myfunc.twice('x');
        relmod.at('./lib').typed.shout(1);
        relmod.at('lib').tool(1);
        relmod.at('lib').pkg.twice(1);
        relmod.at('lib').nothing;
        relmod.at('lib').data.host;
        relmod.at('lib').es.count.length;`,
    });
    fs.symlinkSync(app.file('lib'), app.file('lib/loop'), 'junction');
    expect((await types(app, 'lib', '--out', 'types/lib.d.ts')).stderr).to.equal(
      'relmod: wrote types/lib.d.ts, with the types of 11 modules in lib\n',
    );
    expect(errorsIn(app, 'node16')).to.eql([2, 3, 4, 5, 6, 7, 8].map((line) => `bad.ts(${line})`));
  });

  it('types the working directory of an ES module project by default', async () => {
    const app = project({
      'package.json': '{ "type": "module" }',
      'lib/a.js': '/** @param {number} n */\nexport const twice = (n) => n * 2;',
      'lib/data.json': '{ "port": 80 }',
      'use.js': `// @ts-check
        import { at } from 'relmod';
        at('.').lib.a.twice(at('lib').data.port);
        at('lib').a.twice('x');`,
    });
    await types(app);
    expect(errorsIn(app, 'nodenext')).to.eql(['use.js(4)']);
  });

  it('types use, load, up and site, from two generated files', async () => {
    const app = project({
      'package.json': '{}',
      'relmod.site': '{ "sums": "./lib/myfunc.js", "my tools": "./tools", "gone": "./none", "*": "./more" }',
      'lib/myfunc.js': twice,
      'lib/config.js': twice,
      'config.js': 'exports.port = 80',
      'tools/deep/shout.ts': 'export const shout = (text: string): string => text;',
      'more/extra.js': twice,
      'app/good.ts': `import { type Namespace, install, keep, load, site, up, use } from 'relmod';
        export const numbers: number[] = [use('../lib/myfunc').twice(1), use('../lib/config.js').twice(1), use('../lib/').myfunc.twice(1),
          up('lib/myfunc.js').config.twice(1), site.sums.twice(1), site.extra.twice(1), site.mine.twice(1), use('../more/extra').twice(1),
          up(__filename).myfunc.twice(1), install(module).myfunc.twice(1), keep('n', () => 1)];
        use('../config').port(); use('./elsewhere').anything(); up(__filename).anything(); site.gone.anything(); site.other.anything();
        export const given: [string, { a: 1 }, Namespace] = [use<string>('../lib/myfunc'), use('./elsewhere'), site];
        use<any>('../lib/myfunc').anything(); up<any>('lib/myfunc').anything(); use(JSON.parse('""')).anything();
        site.sums = '../lib/myfunc';
        site.mine = '../lib/config';
        site['computed'] = new URL('file:///a'); site.computed = use('../lib'); site.computed.anything(); delete site.other;`,
      'app/bad.ts': `import { install, keep, load, site, up, use } from 'relmod';
        use('../lib/myfunc').twice('x');
        load('../lib/myfunc.js').then((loaded) => loaded.twice('x'));
        up('./lib/myfunc').nothing;
        site.sums.twice('x');
        site['my tools'].deep.shout.shout(1);
        site.mine.twice('x');
        site.computed = 5;
        up(__filename).myfunc.twice('x');
        install(module).myfunc.twice('x');
        keep('n', async () => 1).toFixed();`,
    });
    expect((await types(app, 'lib')).stderr).to.include('2 modules in lib and 4 site names');
    await types(app, 'more', '--out', 'more.d.ts');
    expect(errorsIn(app, 'node16')).to.eql(
      [2, 3, 4, 5, 6, 7, 8, 9, 10, 11].map((line) => `app/bad.ts(${line})`).sort(),
    );
  });

  it("writes the project's site names, and not the user's own", () => {
    const app = project({ 'a.js': twice, 'relmod.site': '{ "shared": "./a.js" }' });
    const home = project({ '.relmod.site': '{ "secret": "./b.js" }', 'b.js': twice, 'tools/secret2.js': twice });
    app.node([bin, 'types'], { env: { HOME: home.dir, USERPROFILE: home.dir, RELMOD_SITE: home.file('tools') } });
    expect(fs.readFileSync(app.file('relmod-env.d.ts'), 'utf8'))
      .to.include('"shared"')
      .and.not.to.match(/secret|spéc/);
  });

  it('still writes the other types if a site file is broken', async () => {
    const { status, stderr } = await types(project({ 'a.js': twice, 'relmod.site': '{ a' }));
    expect(status).to.equal(0);
    expect(stderr).to.match(/left out.*relmod\.site[^]*wrote relmod-env/);
  });

  it('runs no module, and replaces its own file but no other', async () => {
    const app = project({ 'a.js': 'throw exports', 'mine.d.ts': 'export {}' });
    expect((await types(app)).status).to.equal(0);
    app.write('b.js', twice);
    expect(app.node([bin, 'types']).status).to.equal(0);
    expect(fs.readFileSync(app.file('relmod-env.d.ts'), 'utf8')).to.include('readonly "b"');
    expect((await types(app, '--out', 'mine.d.ts')).stderr).to.include('was not written by relmod types');
    expect(fs.readFileSync(app.file('mine.d.ts'), 'utf8')).to.equal('export {}');
  });

  it('refuses bad input in one line', async () => {
    const app = project({ 'a.js': '' });
    for (const [args, text] of [
      [['nope'], 'nope'],
      [['a.js'], 'is a file'],
      [['--out', 'a.js'], '.d.ts'],
      [['--out', 'a.js/x.d.ts'], 'Cannot write'],
    ]) {
      const { status, stderr } = await types(app, ...args);
      expect(status).to.be.above(0);
      expect(stderr)
        .to.include(text)
        .and.to.match(/^relmod: .*\n$/);
    }
  });
});

/** As the first version of `relmod types` wrote it. Projects have such files committed. */
const EARLIER = `// Written by \`relmod types\`. Run it again when modules are added, moved or deleted.
/* eslint-disable */
import type { Live } from 'relmod';

interface Paths {
  [path: \`\${'' | '.' | '..' | '~'}/\${string}\`]: Live;
}
type Indexed<Index, Entries> = Index extends object ? Index & Omit<Entries, keyof Index> : Index;
type Json<Module> = Module extends { default: infer Value } ? Value : Module;

interface Folder0 extends Paths {
  readonly "sums": typeof import("./lib/sums.js");
}

declare module 'relmod' {
  interface KnownPaths {
    "lib": Folder0;
    "./lib/sums": typeof import("./lib/sums.js");
  }
}
`;

describe('a relmod-env.d.ts from an earlier version', () => {
  it('still types the handles, and relmod types replaces it', () => {
    const app = project({
      'package.json': '{}',
      'relmod-env.d.ts': EARLIER,
      'lib/sums.ts': 'export const twice = (n: number) => n * 2;',
      'try.ts': `import { at } from 'relmod';
        at('lib').sums.twice(1);
        at('lib').sums.twice('1');
        at('./lib/sums').twice('1');`,
    });
    expect(errorsIn(app, 'nodenext')).to.eql(['try.ts(3)', 'try.ts(4)']);
    expect(app.node([bin, 'types', 'lib']).status).to.equal(0);
    expect(fs.readFileSync(app.file('relmod-env.d.ts'), 'utf8')).to.include('"lib/sums.ts"');
  });
});
