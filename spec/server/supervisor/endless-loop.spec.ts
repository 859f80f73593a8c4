import { expect } from 'chai';
import { app, serving, stopServers } from '../../support/server';

describe('an edit that loops for ever as it loads, under relmod run', () => {
  afterEach(stopServers);

  it('is ended by the save that fixes it', async () => {
    const site = app({
      'server.js': `const word = require("./word"); ${serving('(req, res) => res.end(word)')}`,
      'word.js': 'module.exports = "one";',
    });
    const server = await site.serve();
    site.write('word.js', 'require("fs").writeSync(1, "looping"); for (;;);');
    const lost = server.ask().catch(() => {});
    await server.said('looping');
    site.write('word.js', 'module.exports = "two"; console.log("fixed");');
    await server.said('word.js changed; restarting');
    await server.said('fixed');
    await server.listening();
    expect(await server.get()).to.equal('two');
    await lost;
  });
});
