/** The demo for `npm start`. Each save edits a real file, and the next call runs the new code. */
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const relmod = require('relmod');

const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'relmod-demo-'));
process.on('exit', () => fs.rmSync(dir, { recursive: true, force: true }));

function save(name, source) {
  fs.writeFileSync(path.join(dir, name), source);
  console.log(`save ${name.padEnd(10)} ${source}`);
}

save('calls.js', 'exports.count = 0;');
save('op.js', 'module.exports = (x, y) => x + y;');
save(
  'calc.js',
  "const op = require('./op'), calls = require('./calls'); exports.run = (x, y) => (calls.count++, op(x, y));",
);

const lib = relmod.at(dir);
const names = (files) => files.map((file) => path.basename(file)).join(', ');
relmod.on('reload', ({ changed, loaded }) =>
  console.log(`  ${names(changed)} changed, so these ran again: ${names(loaded)}`),
);

function call() {
  try {
    console.log(`  lib.calc.run(3, 4) is ${lib.calc.run(3, 4)}, and calls.js has counted ${lib.calls.count}\n`);
  } catch (error) {
    console.log(`  lib.calc.run(3, 4) throws ${error}\n`);
  }
}

call();
save('op.js', 'module.exports = (x, y) => x * y;');
call();
save('op.js', 'module.exports = (x, y) => x ** ;');
call();
save('op.js', 'module.exports = (x, y) => x ** y;');
call();
