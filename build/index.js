/** Fills lib/ from the output of `tsc`, with the bundle in place of the files that it holds. */
const fs = require('node:fs');
const path = require('node:path');
const { bundle } = require('./bundle');

const root = path.dirname(__dirname);
const compiled = path.join(root, 'node_modules/.cache/tsc');
const lib = path.join(root, 'lib');

/** An unchanged file is left alone, as another process may be reading it. */
function write(name, text) {
  const file = path.join(lib, name);
  if (fs.existsSync(file) && fs.readFileSync(file, 'utf8') === text) return;
  fs.mkdirSync(path.dirname(file), { recursive: true });
  fs.writeFileSync(file, text);
}

bundle(path.join(root, 'src')).then((generated) => {
  for (const name of fs.readdirSync(compiled, { recursive: true })) {
    if (!/\.[jt]s$/.test(name) || generated.has(name.replaceAll(path.sep, '/'))) continue;
    write(name, fs.readFileSync(path.join(compiled, name), 'utf8'));
  }
  for (const [name, text] of generated) write(name, text);
});
