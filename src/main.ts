// The package's entry point. A process must have only one module graph, so if relmod has already loaded (another
// installed copy, or this one before `require.cache` was emptied), that copy is exported.
{
  const { requireBundled } = require('./bundle') as typeof import('./bundle');
  const { claimProcess, firstCopy } = requireBundled('common/first-copy') as typeof import('./common/first-copy');
  const first = firstCopy();
  module.exports = first ? first.exports : requireBundled('index');
  module.exports.default = module.exports;
  if (!first) claimProcess(module);
  // Node and bundlers find the named exports for `import` by following this line, without running the file.
  // eslint-disable-next-line no-constant-condition -- running it would only cost time
  if (0) module.exports = require('./index');
}
