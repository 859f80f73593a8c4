/** Chooses functions of a project at random, with a seed, and edits them. */
const fs = require('node:fs');
const { walkFolders } = require('../../lib/files/folders');
const { outlineOf } = require('../../lib/parse/outline');

function withStatement(file, id, code) {
  const text = fs.readFileSync(file, 'utf8');
  const start = outlineOf(file, text).functions.get(id).bodyStart + 1;
  return text.slice(0, start) + code + text.slice(start);
}

/** `count` functions from the files under `folder`. `prepare` returns a call that saves one with a new statement. */
exports.randomFunctions = (folder, count, seed) => {
  const files = [...walkFolders(folder)].flatMap(({ path, entries }) =>
    [...entries.keys()].filter((name) => /\.[cm]?[jt]s$/.test(name)).map((name) => `${path}/${name}`),
  );
  const all = files.sort().flatMap((file) => {
    const text = fs.readFileSync(file, 'utf8');
    const functions = [...(outlineOf(file, text)?.functions.values() ?? [])];
    return functions
      .filter(({ parent, bodyStart }) => parent && text[bodyStart] === '{')
      .map(({ id, name, bodyStart }) => ({
        label: `${file}:${text.slice(0, bodyStart).split('\n').length} ${name}`,
        prepare: (code) => fs.writeFileSync.bind(fs, file, withStatement(file, id, code)),
        restore: () => fs.writeFileSync(file, text),
      }));
  });
  let state = seed;
  const random = () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
  const shuffled = all.map((each) => [random(), each]).sort(([a], [b]) => a - b);
  return shuffled.slice(0, count).map(([, each]) => each);
};
