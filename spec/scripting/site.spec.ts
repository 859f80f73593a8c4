import { project } from '../support/project';
import { sharedProcess } from '../support/shared-process';

const modules = Object.fromEntries(
  ['a', 'b', 'c', 'd', 'shelf/x', 'shelf/y'].map((name) => [`${name}.js`, `exports.v = "${name}"`]),
);

describe('site', () => {
  const shared = sharedProcess();
  const withSite = (files, play) => {
    const app = project({ ...modules, ...files });
    return shared.run(app, play, { env: { HOME: app.file('home'), USERPROFILE: app.file('home'), RELMOD_SITE: '' } });
  };

  it('gives handles, lists without running, and sees an edit at the next access', async () => {
    await withSite(
      { 'relmod.site': '{ "*": "shelf", "tool": "./a", "y": "b.js" }' },
      ({ relmod, write, runsDuring, expect }) => {
        const { site } = relmod;
        expect(
          runsDuring(() =>
            expect([Object.keys(site), 'x' in site, 'z' in site]).to.eql([['tool', 'y', 'x'], true, false]),
          ),
        ).to.eql([]);
        expect(require('node:util').inspect(site)).to.include('tool');
        expect([site.tool === relmod.at('a'), site.x.v, site.y.v, site.none]).to.eql([true, 'shelf/x', 'b', undefined]);
        write('shelf/z.js', 'exports.v = "z"');
        expect(site.z.v).to.equal('z');
        write('relmod.site', '[["tool", "./b"]]');
        expect([site.tool.v, site.x]).to.eql(['b', undefined]);
      },
    );
  });

  it('searches assignments, RELMOD_SITE, the folder and the home folder, in that order', async () => {
    const files = {
      'conf/env.site': '{ "n": "../a" }',
      'relmod.site': '{ "n": "b", "x": "b" }',
      'home/.relmod.site': '{ "n": "../c" }',
      'home/.config/relmod.site': '{ "n": "~/../d" }',
    };
    await withSite(files, ({ relmod, remove, path, expect }) => {
      const { site } = relmod;
      process.env.RELMOD_SITE = `absent.site; conf/env.site${path.delimiter}shelf`;
      site.n = './shelf/y';
      expect([site.n.v, site.x.v]).to.eql(['shelf/y', 'shelf/x']);
      delete site.n;
      expect(site.n.v).to.equal('a');
      process.env.RELMOD_SITE = 'shelf;break;conf/env.site';
      expect(Object.keys(site)).to.eql(['x', 'y']);
      process.env.RELMOD_SITE = '';
      for (const [value, file] of [
        ['b', 'relmod.site'],
        ['c', 'home/.relmod.site'],
        ['d', 'home/.config/relmod.site'],
      ]) {
        expect(site.n.v).to.equal(value);
        remove(file);
      }
      expect(site.n).to.equal(undefined);
    });
  });

  it('supports imp.site and toplevel.site, and reloads a module that read it', async () => {
    await withSite(
      { 'relmod.site': '{ "tool": "a" }', 'user.js': 'exports.v = require("relmod").site.tool.v' },
      ({ relmod, write, thrownBy, expect }) => {
        relmod.imp.site('tool');
        relmod.toplevel.site('tool');
        expect([
          globalThis.tool.v,
          relmod.imp.site('tool as t', null, {}).t.v,
          relmod.imp.site('tool', 'v', {}).v,
          require('tool').v,
        ]).to.eql(['a', 'a', 'a', 'a']);
        for (const call of [relmod.imp.site, relmod.toplevel.site])
          expect(thrownBy(() => call('none')).code).to.equal('RELMOD_NO_SITE');
        const user = relmod.at('user');
        write('relmod.site', '{ "tool": "b" }');
        expect(user.v).to.equal('b');
      },
    );
  });

  it('reads a site file in the formats that editors save', async () => {
    await withSite({ 'mes outils/été.js': 'exports.v = 1' }, ({ relmod, write, expect }) => {
      const text = '{\r\n\t"mon été": "mes outils/été"\r\n}\r\n';
      const utf16 = (string) => Buffer.from(string, 'utf16le');
      const forms = [
        text,
        `\uFEFF${text}`,
        utf16(`\uFEFF${text}`),
        utf16(text),
        utf16(`\uFEFF${text}`).swap16(),
        text.replace('mon été', 'mon été'.normalize('NFD')),
      ];
      for (const form of forms) {
        write('relmod.site', form);
        expect([relmod.site['mon été'].v, Object.keys(relmod.site)]).to.eql([1, ['mon été']]);
      }
    });
  });

  it('names the file and the position of an error, at the access that needs that file', async () => {
    await withSite(
      { 'relmod.site': '{ "tool": "a", "lost": "nowhere" }' },
      ({ relmod, write, file, thrownBy, expect }) => {
        const faults = [
          ['{\n  "n": "a",\n}', ':3:1 is not valid JSON'],
          ['', ':1:1'],
          ['"a"', 'top level'],
          ['{ "ok": "a", "n": 5 }', "5 as the path of 'n'"],
          ['{ "n": "" }', "path of 'n'"],
          ['[["ok", "a"], ["n"]]', 'entry 2'],
          ['["ab"]', 'entry 1'],
          [`{}${' '.repeat(1 << 20)}`, 'over 1 MB'],
        ];
        for (const [text, place] of faults) {
          write('home/.relmod.site', text);
          expect(relmod.site.tool.v).to.equal('a');
          const error = thrownBy(() => relmod.site.n);
          expect(error.code).to.equal('RELMOD_BAD_SITE');
          expect(error.message).to.include(file('home/.relmod.site')).and.include(place);
        }
        const lost = thrownBy(() => relmod.site.lost);
        expect([lost.code, lost.message.includes(file('relmod.site'))]).to.eql(['MODULE_NOT_FOUND', true]);
        expect(thrownBy(() => (relmod.site.n = 5)).code).to.equal('RELMOD_BAD_ARGUMENT');
      },
    );
  });

  it('takes __proto__ as a name like any other', async () => {
    await withSite({ 'relmod.site': '{ "__proto__": "a" }' }, ({ relmod, expect }) => {
      const { site } = relmod;
      expect([site.__proto__.v, Object.keys(site), site.constructor]).to.eql(['a', ['__proto__'], undefined]);
      site.__proto__ = './b';
      const scope = {};
      relmod.imp.site('__proto__', null, scope);
      expect([site.__proto__.v, Object.getPrototypeOf(site) === Object.prototype, scope.v, {}.v]).to.eql([
        'b',
        true,
        undefined,
        undefined,
      ]);
      delete site.__proto__;
    });
  });
});
