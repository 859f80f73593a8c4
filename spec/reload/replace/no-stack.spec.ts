import { scenario } from '../../support/project';

describe('a registry that refuses duplicates', () => {
  const files = (thrown) => ({
    'registry.js': `const names = new Set(); exports.add = (name) => { if (names.has(name)) throw ${thrown}; names.add(name) }`,
    'state.js': 'exports.id = Math.random()',
    'a.js': 'exports.id = require("./state").id; require("./registry").add("a"); exports.v = 1',
  });

  it('is reloaded too with Error.stackTraceLimit = 0, and no other module is', () => {
    const play = ({ relmod, fs, expect }) => {
      Error.stackTraceLimit = 0;
      const a = relmod.at('a');
      const { id } = a;
      fs.appendFileSync('a.js', '+ 1');
      expect([a.v, a.id, Error.stackTraceLimit]).to.eql([2, id, 0]);
    };
    scenario(files('new Error("duplicate")'), play, { noisy: true });
  });

  it('is reloaded too if it throws a string', () => {
    const play = ({ relmod, fs, expect }) => {
      const a = relmod.at('a');
      fs.appendFileSync('a.js', '+ 1');
      expect(a.v).to.equal(2);
    };
    scenario(files('"duplicate"'), play, { noisy: true });
  });
});
