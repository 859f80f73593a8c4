const os = require('node:os');
const { isWine } = require('./spec/support/windows/wine.cjs');

module.exports = {
  require: [
    isWine ? require.resolve('./spec/support/windows/typescript.cjs') : 'tsx/cjs',
    require.resolve('./spec/support/hooks.cjs'),
  ],
  extension: ['spec.ts'],
  recursive: true,
  timeout: 60_000,
  slow: 5000,
  // Spec files run side by side. Pass --no-parallel to use `.only` or a debugger.
  parallel: true,
  jobs: os.availableParallelism(),
};
