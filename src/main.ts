/**
 * The package's entry. A process must have one graph, so if another copy of relmod has loaded, or this one has and
 * the cache was emptied since, we hand out that one. Node finds the names for `import` in the `require` below.
 */
import { firstCopy } from './loader/first-copy';

const first = firstCopy();
if (first) module.exports = first.exports;
else module.exports = require('./index');
// True already, but tools that read this file without running it must see the default export too.
module.exports.default = module.exports;
