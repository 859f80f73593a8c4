/** The app that express-generator makes, with its packages linked from ours. The specs and the benchmark share it. */
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');

const packages = path.resolve(__dirname, '../../node_modules');

/** `express` is the name under which the wanted version is installed here. */
exports.generate = (dir, express) => {
  execFileSync(
    process.execPath,
    [path.join(packages, 'express-generator/bin/express-cli.js'), '--view=ejs', '--force', '.'],
    { cwd: dir, stdio: 'ignore' },
  );
  fs.mkdirSync(path.join(dir, 'node_modules'), { recursive: true });
  for (const name of ['express', 'cookie-parser', 'debug', 'ejs', 'http-errors', 'morgan']) {
    fs.symlinkSync(
      path.join(packages, name === 'express' ? express : name),
      path.join(dir, 'node_modules', name),
      'junction',
    );
  }
};
