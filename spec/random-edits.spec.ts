import { expect } from 'chai';
import { nodeAtLeast, scenario } from './support/project';

const seed = Number(process.env.SEED ?? 20261225);
const numRuns = Number(process.env.RUNS ?? (process.env.CI ? 100 : 30));

describe('random edits to random module graphs', () => {
  for (const mixed of [false, true]) {
    it(`give the same exports as a fresh load, and re-run only dependents${mixed ? ', with ES modules mixed in' : ''}`, function () {
      if (mixed && !nodeAtLeast(22, 15)) this.skip();
      const data = { support: require.resolve('./support/random-edits.cjs'), seed, numRuns, mixed };
      const { value } = scenario({}, ({ relmod, data }) => require(data.support).check(relmod, data), { data });
      expect(value.compared).to.be.above(numRuns * 10);
      expect(value.notRerun).to.be.above(numRuns);
    });
  }
});
