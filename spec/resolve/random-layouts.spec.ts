/**
 * Compares resolution with a fresh Node. Each run builds a random layout of files, packages and links, and edits it
 * step by step. After each step, what a handle resolves must equal what a new process resolves. Set SEED and RUNS to vary it.
 */
import fc from 'fast-check';
import { nodeAtLeast, project } from '../support/project';

const SPECIFIERS = [
  ...['./x', './x/', './x.js', '../shared', './link', './link/a', '../ws'],
  ...['#db', '#lib/a', '#lib/b.js', 'app', 'app/sub', 'ws', 'ws/sub', 'ws/a', 'ws/b.js', 'extra', 'extra/a'],
];
const FILES = [
  ...['src/x.js', 'src/x/index.js', 'src/x/a.js', 'shared.js', 'shared/index.js', 'a.js', 'b.js', 'src/a.js'],
  ...['ws', 'ws2', 'path/extra', 'path/ws'].flatMap((dir) =>
    ['index', 'a', 'b', 'sub'].map((name) => `${dir}/${name}.js`),
  ),
  'path/extra.js',
];
const LINKS = {
  'node_modules/ws': ['../ws', '../ws2'],
  'src/node_modules/ws': ['../../ws2', '../../path/extra'],
  'src/link': ['../ws', '../ws2', 'x', '../a.js'],
};

const target = (...leaves) => {
  const leaf = fc.constantFrom(...leaves, null);
  const conditions = (value) =>
    fc.dictionary(fc.constantFrom('require', 'import', 'dev mode', 'browser', 'node', 'default'), value, {
      maxKeys: 3,
    });
  return fc.oneof(
    leaf,
    leaf,
    conditions(fc.oneof(leaf, conditions(leaf))),
    fc.array(fc.oneof(leaf, conditions(leaf)), { maxLength: 2 }),
  );
};
const files = ['./a.js', './b.js', './index.js', './a', '../a.js'];
const optional = (fields) => fc.record(fields, { requiredKeys: [] });
const manifest = optional({
  name: fc.constantFrom('app', 'app', 'ws'),
  main: fc.constantFrom('a', './b.js', 'gone.js', '.'),
  exports: fc.oneof(
    target(...files),
    optional({ '.': target(...files), './sub': target(...files, 'extra'), './*': target('./*.js', './*') }),
  ),
  imports: optional({
    '#db': target(...files, 'ws', 'ws/a', 'ws/a.js', 'extra'),
    '#lib/*': target('./*.js', './*', 'ws/*'),
  }),
});
const manifestFile = fc
  .constantFrom('', '', 'src/', 'src/x/', 'ws/', 'ws/', 'ws2/', 'path/extra/')
  .map((dir) => `${dir}package.json`);
const edit = fc.oneof(
  fc.record({ file: fc.constantFrom(...FILES), exists: fc.boolean() }),
  {
    weight: 2,
    arbitrary: fc.record({ file: manifestFile, json: manifest, exists: fc.constantFrom(true, true, true, false) }),
  },
  fc.constantFrom(...Object.entries(LINKS)).chain(([file, targets]) =>
    fc.record({
      file: fc.constant(file),
      link: fc.constantFrom(...targets),
      exists: fc.constantFrom(true, true, false),
    }),
  ),
);
const layout = fc.record({
  missing: fc.subarray(FILES, { maxLength: 8 }),
  steps: fc.array(fc.array(edit, { minLength: 1, maxLength: 5 }), { minLength: 6, maxLength: 6 }),
  conditions: fc.boolean(),
  barrier: fc.boolean(),
});

/** One module for each way to ask, so that one specifier's reload does not hide another's missed change. */
const attempt = (code) => `try { exports.v = ${code} } catch { exports.v = 'fails' }`;
const probes = (asEsm) =>
  SPECIFIERS.flatMap((specifier, index) => [
    [`src/require${index}.cjs`, attempt(`require('${specifier}').file`)],
    [`src/resolve${index}.cjs`, attempt(`require.resolve('${specifier}' + '')`)],
    ...(asEsm && specifier[0] !== '.'
      ? [[`src/import${index}.mjs`, `import m from '${specifier}'; export const v = m.file`]]
      : []),
  ]);

function play({ relmod, data, fs, path, file, write, symlink, expect }) {
  const read = (load, names) =>
    Object.fromEntries(
      names.map((name) => {
        try {
          return [name, load(`./${name}`).v];
        } catch {
          return [name, 'fails'];
        }
      }),
    );
  const script = `console.log(JSON.stringify((${read})(require, ${JSON.stringify(data.names)})))`;
  const readFresh = () =>
    JSON.parse(require('node:child_process').execFileSync(process.execPath, [...process.execArgv, '-e', script]));

  for (const [step, edits] of data.steps.entries()) {
    for (const { file: name, exists, json, link } of edits) {
      fs.mkdirSync(path.dirname(file(name)), { recursive: true });
      if (exists && !link) write(name, json ? JSON.stringify(json) : 'exports.file = __filename');
      else if (fs.lstatSync(name, { throwIfNoEntry: false })) fs.unlinkSync(name);
      if (exists && link) symlink(link, name);
    }
    const [ours, fresh] = [read(relmod.at, data.names), readFresh()];
    const differences = data.names
      .filter((name) => ours[name] !== fresh[name])
      .map((name) => `${fs.readFileSync(name)} gave ${ours[name]}, not ${fresh[name]}`);
    expect(differences, `after step ${step}`).to.eql([]);
  }
}

describe('resolution in random layouts, with edits between the reads', () => {
  const passThrough = `const Module = require('module'), resolve = Module._resolveFilename;
    Module._resolveFilename = (...args) => resolve(...args);`;
  const variants = {
    'with no flags': [],
    'with --preserve-symlinks': ['--preserve-symlinks'],
    'under a patched resolver': ['-r', './patch.cjs'],
  };

  for (const [name, flags] of Object.entries(variants)) {
    it(`matches a fresh process ${name}`, function () {
      const numRuns = Number(process.env.RUNS ?? (process.env.CI ? 2 : 1));
      this.timeout(numRuns * 60_000);
      const check = ({ missing, steps, conditions, barrier }) => {
        const sources = probes(nodeAtLeast(22, 15));
        const present = FILES.filter((file) => !missing.includes(file));
        const app = project({
          ...Object.fromEntries(present.map((file) => [file, 'exports.file = __filename'])),
          ...Object.fromEntries(sources),
          'patch.cjs': passThrough,
          // With --preserve-symlinks a linked package keeps its path in node_modules, where it is not tracked by default.
          'track.cjs': 'require("relmod").configure({ include: "**/node_modules/ws" })',
        });
        app.run(new Function(`return (tools) => (require('./track.cjs'), (${play})(tools))`)(), {
          flags: ['--no-warnings', ...flags],
          data: { steps, names: sources.map(([file]) => file) },
          env: {
            NODE_PATH: app.file('path'),
            NODE_OPTIONS: conditions ? '--conditions="dev mode"' : '',
            RELMOD_BARRIER: barrier ? '1' : '0',
          },
        });
      };
      fc.assert(fc.property(layout, check), {
        seed: Number(process.env.SEED ?? 1) + name.length,
        numRuns,
        endOnFailure: true,
      });
    });
  }
});
