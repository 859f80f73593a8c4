/** Mocha's root hooks. An `exit` listener would not do: mocha kills a parallel worker that is slow to exit. */
const { removeTempDirs } = require('./project');
const { stopSharedProcess } = require('./shared-process');
const { skipIfUnsupported } = require('./windows/skips.cjs');

exports.mochaHooks = { beforeEach: skipIfUnsupported, afterAll: [stopSharedProcess, removeTempDirs] };
