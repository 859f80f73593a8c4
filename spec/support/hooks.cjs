/** Mocha's root hooks. An `exit` listener would not do: mocha kills a parallel worker that is slow to exit. */
const { removeTempDirs } = require('./project');

exports.mochaHooks = { afterAll: removeTempDirs };
