// The package's entry point. A process must have only one module graph, so if relmod has already loaded (another
// installed copy, or this one before `require.cache` was emptied), that copy is exported. Keep the `module.exports =
// require(…)` form: Node and bundlers find the named exports for `import` by following the last such line, without
// running the file.
{
  const first = (require('./common/first-copy') as typeof import('./common/first-copy')).firstCopy();
  if (first) {
    module.exports = first.exports;
  } else {
    (require('./loader/own/startup-cache') as typeof import('./loader/own/startup-cache')).preload('index.js', module);
    module.exports = require('./index');
  }
  module.exports.default = module.exports;
}
