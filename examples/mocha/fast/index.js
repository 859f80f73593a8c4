// The sieve of Eratosthenes.
exports.primesBelow = (limit) => {
  const primes = [];
  const crossed = new Uint8Array(Math.max(limit, 0));
  for (let n = 2; n < limit; n++) {
    if (crossed[n]) continue;
    primes.push(n);
    for (let multiple = n * n; multiple < limit; multiple += n) crossed[multiple] = 1;
  }
  return primes;
};
