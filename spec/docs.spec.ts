import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { runExamples } from './support/examples';
import { project, root } from './support/project';

const pages = [
  'README.md',
  ...fs
    .readdirSync(path.join(root, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const read = (page) => fs.readFileSync(path.join(root, page), 'utf8');
const anchorsOf = (text) =>
  [...text.matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

describe('the docs', function () {
  this.timeout(180_000);

  for (const page of pages)
    it(`have examples that run as written in ${page}`, () => runExamples(path.join(root, page)));

  it('link only to pages and headings that exist', () => {
    for (const page of pages) {
      for (const [link, file, anchor] of read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)) {
        const target = file ? path.join(path.dirname(page), file) : page;
        expect(fs.existsSync(path.join(root, target)), `${link} in ${page}`).to.equal(true);
        if (anchor) expect(anchorsOf(read(target)), `${link} in ${page}`).to.include(anchor);
      }
    }
  });

  it('name every export and every error code', () => {
    const exported = project().run(({ relmod }) => Object.keys(relmod).filter((name) => name !== 'default')).value;
    const sources = fs.readdirSync(path.join(root, 'src'), { recursive: true }).filter((name) => name.endsWith('.ts'));
    const codes = sources.flatMap((name) => read(`src/${name}`).match(/(?<=RelmodError\(\s*')RELMOD_\w+/g) ?? []);
    const api = read('docs/api.md');
    expect([...new Set([...exported, ...codes])].filter((name) => !api.includes(`\`${name}`))).to.eql([]);
  });

  it('include a demo that reloads an edited file', () => {
    const { stdout } = project().node([path.join(root, 'examples/demo.js')]);
    expect(stdout.match(/is \d+|counted \d|SyntaxError/g)).to.eql([
      'is 7',
      'counted 1',
      'is 12',
      'counted 2',
      'SyntaxError',
      'is 81',
      'counted 3',
    ]);
  });
});
