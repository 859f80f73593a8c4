const os = require('node:os');

module.exports = {
  require: ['tsx/cjs', require.resolve('./spec/support/hooks.cjs')],
  extension: ['spec.ts'],
  recursive: true,
  timeout: 60_000,
  slow: 5000,
  // Spec files run side by side. Pass --no-parallel to use `.only` or a debugger.
  parallel: true,
  jobs: os.availableParallelism(),
};
