/**
 * Joins source files into a few bundles, because Node takes longer to load them one by one than to start. A file still
 * runs only when it is first needed, and a file that is loaded with `require` stays outside unless it is listed here.
 * The rest of lib/ reaches a bundled file through a short one at its usual path, so there is only one copy of its state.
 */
const fs = require('node:fs');
const path = require('node:path');
const esbuild = require('esbuild');

/** Each bundle has these files and all that they import, except for what is in an earlier bundle. */
const BUNDLES = {
  bundle: ['index', 'common/first-copy'],
  'bundle-process': ['process/start', 'process/standby/standby', 'process/launcher'],
  'bundle-app': ['server/app/start'],
  'bundle-supervisor': ['server/supervisor/supervisor'],
};

/** The specifier for the file `to` in the file `from`. Both are names such as `files/stamp`. */
const specifier = (from, to) => path.posix.relative(path.posix.dirname(from), to).replace(/^(?!\.\.\/)/, './');

/** Returns the text of each bundle and of each short file, by its path in lib/. */
exports.bundle = async function bundle(src) {
  const files = await findFiles(src);
  const bundles = await Promise.all(
    Object.keys(BUNDLES).map(async (name) => [`${name}.js`, await bundleText(src, name, files)]),
  );
  return new Map([...bundles, ...[...files].map(([name, file]) => [`${name}.js`, shortFile(name, file)])]);
};

/** Maps each bundled file to its `bundle`, and to the `names` that it exports. */
async function findFiles(src) {
  const roots = Object.values(BUNDLES).flatMap((names) => names.map((name) => `${name}.ts`));
  const { inputs } = (await build(src, { entryPoints: roots })).metafile;
  const entryPoints = Object.keys(inputs).filter((file) => file.endsWith('.ts'));
  const { outputs } = (await build(src, { entryPoints, format: 'esm', splitting: true })).metafile;
  const exported = new Map(Object.values(outputs).map(({ entryPoint, exports }) => [entryPoint, exports]));
  const files = new Map();
  const add = (file, bundle) => {
    const name = file.replace(/\.ts$/, '');
    if (!exported.has(file) || files.has(name)) return;
    files.set(name, { bundle, names: exported.get(file) });
    for (const imported of inputs[file].imports) add(imported.path, bundle);
  };
  for (const [bundle, names] of Object.entries(BUNDLES)) for (const name of names) add(`${name}.ts`, bundle);
  return files;
}

async function bundleText(src, bundle, files) {
  const own = [...files.keys()].filter((name) => files.get(name).bundle === bundle);
  const cases = own.map((name) => `case '${name}': require('generated:exports/${name}'); break;`);
  const entry = `
    import { exportsByName } from 'generated:table';
    module.exports.requireBundled = function requireBundled(name) {
      switch (name) { ${cases.join('\n')} }
      return Object.defineProperty(exportsByName[name], '__esModule', { value: true });
    };`;
  const { outputFiles } = await build(
    src,
    { stdin: { contents: entry, resolveDir: src }, format: 'cjs' },
    files,
    bundle,
  );
  // Go straight to the other bundle, and not through the short file.
  const text = outputFiles[0].text.replace(/require\("\.\/([\w/-]+)"\)/g, (call, name) =>
    files.has(name) ? `require("./${files.get(name).bundle}").requireBundled("${name}")` : call,
  );
  return `'use strict';${text}`;
}

function shortFile(name, { bundle, names }) {
  return [
    `module.exports = require('${specifier(name, bundle)}').requireBundled('${name}');`,
    '// Node finds the named exports for `import` in the next line.',
    `0 && (module.exports = { ${names.filter((name) => name !== 'default').join(', ')} });\n`,
  ].join('\n');
}

function build(src, options, files, bundle) {
  const plugins = [{ name: 'relmod', setup: (hooks) => addHooks(hooks, src, files, bundle) }];
  const shared = { bundle: true, platform: 'node', target: 'node20', metafile: true, write: false, outdir: '.' };
  // V8 assigns a field faster than it defines one, until it has optimized the code.
  const tsconfigRaw = { compilerOptions: { useDefineForClassFields: false } };
  return esbuild.build({ ...shared, tsconfigRaw, ...options, absWorkingDir: src, plugins });
}

function addHooks({ onResolve, onLoad }, src, files, bundle) {
  const nameOf = (file) => path.relative(src, file).replaceAll(path.sep, '/').replace(/\.ts$/, '');

  onResolve({ filter: /./ }, ({ path: request, kind, resolveDir }) => {
    if (request.startsWith('generated:')) return { namespace: 'generated', path: request.slice('generated:'.length) };
    if (kind === 'entry-point' || request.endsWith('.json')) return undefined;
    const target = path.join(resolveDir, request);
    const file = fs.existsSync(path.join(target, 'index.ts')) ? path.join(target, 'index') : target;
    const name = request.startsWith('.') ? nameOf(file) : undefined;
    const isElsewhere = name !== undefined && files !== undefined && files.get(name)?.bundle !== bundle;
    if (isElsewhere || kind.startsWith('require')) return { external: true, path: name ? `./${name}` : request };
    if (request.startsWith('node:')) return { namespace: 'generated', path: `builtIn/${request}` };
    return name ? undefined : { errors: [{ text: `Load ${request} with require, when it is first needed.` }] };
  });

  onLoad({ filter: /./, namespace: 'generated' }, ({ path: id }) => {
    const [, kind, name] = /^(\w+)\/?(.*)/.exec(id);
    return { contents: GENERATED[kind](name, src, files), resolveDir: src };
  });

  onLoad({ filter: /package\.json$/ }, ({ path: file }) => ({
    contents: JSON.stringify({ version: require(file).version }),
    loader: 'json',
  }));

  // Give each file the `__filename` and `__dirname` that it would have outside the bundle.
  onLoad({ filter: /\.ts$/ }, ({ path: file }) => {
    const places = { __filename: `${nameOf(file)}.js`, __dirname: nameOf(path.dirname(file)) };
    const source = fs.readFileSync(file, 'utf8');
    const lines = Object.entries(places)
      .filter(([variable]) => source.includes(variable))
      .map(([variable, name]) => `const ${variable} = pathInLib('${name}');`);
    if (lines.length > 0) lines.unshift("import { pathInLib } from 'generated:paths';");
    return { contents: lines.join('') + source, loader: 'ts' };
  });
}

/** Returns the source of each kind of module that exists only in the bundle. */
const GENERATED = {
  table: () => 'export const exportsByName = {};',

  paths: () => `
    import { join } from 'node:path';
    export const pathInLib = (name) => join(__dirname, name);`,

  /** Puts a file's exports in the table. esbuild's own objects for this would all be created at start-up. */
  exports(name, src, files) {
    const source = fs.readFileSync(path.join(src, `${name}.ts`), 'utf8');
    const members = files
      .get(name)
      .names.map((key) =>
        source.includes(`export let ${key}`) ? `get ${key}() { return file.${key}; }` : `${key}: file.${key}`,
      );
    return `
      import * as file from './${name}.ts';
      import { exportsByName } from 'generated:table';
      exportsByName['${name}'] = { ${members.join(', ')} };`;
  },

  /** Requires a built-in module once. esbuild would copy all its members for each file that imports it. */
  builtIn(request) {
    const lines = Object.keys(require(request)).map(
      (name) => `export const ${name} = /* @__PURE__ */ memberOf('${name}');`,
    );
    return `
      const all = require('${request}');
      const memberOf = (name) => all[name];
      export default all;
      ${lines.join('\n')}`;
  },
};
