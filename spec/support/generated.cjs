/** Creates the express-generator app for specs and benchmarks, with its packages linked from our node_modules. */
const { execFileSync } = require('node:child_process');
const path = require('node:path');
const { linkPackage } = require('./windows/wine.cjs');

const packages = path.resolve(__dirname, '../../node_modules');

/** `express` chooses the version by its folder in our node_modules: `express` or `express4`. */
exports.generate = (dir, express) => {
  execFileSync(
    process.execPath,
    [path.join(packages, 'express-generator/bin/express-cli.js'), '--view=ejs', '--force', '.'],
    { cwd: dir, stdio: 'ignore' },
  );
  for (const name of ['express', 'cookie-parser', 'debug', 'ejs', 'http-errors', 'morgan']) {
    linkPackage(path.join(packages, name === 'express' ? express : name), path.join(dir, 'node_modules', name));
  }
};
