/** What the specs need in order to run under Wine. See `.ci/windows`. */
const fs = require('node:fs');
const path = require('node:path');

exports.isWine = process.platform === 'win32' && process.env.WINEPREFIX !== undefined;

// On Windows, Node 22's native copy garbles a folder name with an accent. With a filter, Node copies in JavaScript.
if (process.platform === 'win32') {
  const { cpSync } = fs;
  fs.cpSync = (from, to, options) => cpSync(from, to, { filter: () => true, ...options });
}

const root = path.resolve(__dirname, '../../..');

/** Writes a package.json in `dir` that leads to relmod's `file` and its `declarations`. */
function pointTo(dir, file, declarations) {
  const [main, types] = [file, declarations].map((name) => path.join(root, name));
  fs.mkdirSync(dir, { recursive: true });
  fs.writeFileSync(path.join(dir, 'package.json'), JSON.stringify({ main, types }));
}

/** Makes the package in the folder `target` available at `link`, which is a folder in a project's node_modules. */
exports.linkPackage = (target, link) => {
  fs.mkdirSync(path.dirname(link), { recursive: true });
  if (!exports.isWine) return fs.symlinkSync(target, link, 'junction');
  // Wine cannot create links. A folder above the project has our node_modules, so only a renamed package is copied.
  if (target === root) {
    pointTo(link, 'lib/main.js', 'lib/index.d.ts');
    pointTo(path.join(link, 'register'), 'lib/register.js', 'lib/register.d.ts');
  } else if (path.basename(target) !== path.basename(link)) {
    fs.cpSync(target, link, { recursive: true });
  }
};
