// One suite, two implementations. Run it with: cd examples/mocha && npx mocha
const assert = require('node:assert');
const relmod = require('relmod');

relmod.toplevel('primes', '../simple');
const primes = require('primes');

for (const implementation of ['simple', 'fast']) {
  describe(`primes (${implementation})`, () => {
    before(() => relmod.toplevel('primes', `../${implementation}`));

    it('is the implementation under test', () => {
      assert.equal(relmod.unwrap(primes), require(`../${implementation}`));
    });

    it('finds none below 2', () => {
      assert.deepEqual(primes.primesBelow(2), []);
    });

    it('leaves out the limit itself', () => {
      assert.deepEqual(primes.primesBelow(13), [2, 3, 5, 7, 11]);
    });

    it('finds 168 below 1000', () => {
      assert.equal(primes.primesBelow(1000).length, 168);
    });
  });
}
