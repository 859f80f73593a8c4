// The package's entry. A process must have one graph, so if another copy of relmod has loaded, or this one has and the
// cache was emptied since, we hand out that one. This is a plain script, in the form that Node and bundlers read
// without running it: they find the names for `import` through the last `require`.
{
  const first = (require('./common/first-copy') as typeof import('./common/first-copy')).firstCopy();
  if (first) module.exports = first.exports;
  else module.exports = require('./index');
  module.exports.default = module.exports;
}
