import { expect } from 'chai';
import { nodeAtLeast, scenario } from './support/project';

const seed = Number(process.env.SEED ?? 20261225);
const numRuns = Number(process.env.RUNS ?? 100);

describe('random graphs and random edits', () => {
  for (const mixed of [false, true]) {
    it(`leave handles agreeing with a fresh load, and run only dependents${mixed ? ', among ES modules too' : ''}`, function () {
      if (mixed && !nodeAtLeast(22, 15)) this.skip();
      const data = { support: require.resolve('./support/random-edits.cjs'), seed, numRuns, mixed };
      const { value } = scenario({}, ({ relmod, data }) => require(data.support).check(relmod, data), { data });
      expect(value.compared).to.be.above(numRuns * 10);
      expect(value.spared).to.be.above(numRuns);
    });
  }
});
