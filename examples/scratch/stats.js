// Plain CommonJS: this file does not use relmod.
exports.mean = (numbers) => numbers.reduce((sum, n) => sum + n, 0) / numbers.length;

exports.median = (numbers) => {
  const sorted = numbers.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return exports.mean([sorted[Math.floor(middle)], sorted[Math.ceil(middle)]]);
};
