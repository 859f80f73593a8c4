import { expect } from 'chai';
import Module from 'node:module';
import { app, serving, stopServers } from '../../support/server';

const text = (word) => `export default (req, res) => res.end(${word});`;

('registerHooks' in Module ? describe : describe.skip)('a server with ES modules', () => {
  afterEach(stopServers);

  it('has middleware serve a default export, with top-level await too, broken and then fixed', async () => {
    const site = app({
      'server.js': serving('require("relmod").middleware("./page.mjs")'),
      'page.mjs': `await 0; ${text('"one"')}`,
    });
    const server = await site.start(['server.js']);
    const after = (source) => (site.write('page.mjs', source), Promise.all([server.get(), server.get()]));
    expect(await server.get()).to.equal('one');
    expect(await after(`const word = await "two"; ${text('word')}`)).to.eql(['two', 'two']);
    for (const body of await after('await Promise.reject(new Error("broken"));'))
      expect(body).to.include('Error: broken');
    expect(await after(`await 0; ${text('"three"')}`)).to.eql(['three', 'three']);
    expect(await after(text('"four"'))).to.eql(['four', 'four']);
  });

  it('is restarted by relmod run --in-place before old versions fill the heap', async () => {
    const page = (edit) => `export const big = new Array(4e6).fill(0.5); ${text(`"${edit}"`)}`;
    const site = app({ 'server.js': serving('require("./page.mjs").default'), 'page.mjs': page(0) });
    const server = await site.serve(['--in-place', '--max-old-space-size=200', 'server.js']);
    for (let edit = 1; edit <= 8; edit++) {
      site.write('page.mjs', page(edit));
      expect(await server.get()).to.equal(String(edit));
    }
    await server.said('page.mjs changed, and Node cannot free old ES modules');
  });
});
