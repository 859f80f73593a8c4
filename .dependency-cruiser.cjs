/** The rules for imports within src/. They apply to `import`, type imports and lazy `require` calls alike. */

/** From top to bottom. A folder may import from the layers below its own. */
const LAYERS = [
  ['cli'],
  ['affected'],
  ['scripting', 'testing', 'server', 'scan'],
  ['process'],
  ['handles', 'effects'],
  ['reload'],
  ['graph', 'loader'],
  ['resolve'],
  ['files'],
  ['parse'],
  ['common'],
];

/** The same inside two large folders, where each entry is a pattern for a path. `[^/]+$` is the folder's other files. */
const INNER_LAYERS = {
  server: [
    'public',
    'nodemon/',
    'command/',
    'supervisor/',
    'app/',
    'in-place/',
    'browser/',
    'sockets/',
    'error-page/',
    '[^/]+$',
  ],
  affected: ['once|watch/', 'session|run', 'select/', 'worker/'],
};

/** The only imports allowed between two folders of the same layer. */
const SAME_LAYER_IMPORTS = { testing: ['scripting'] };

const ENTRY_POINTS = '^src/(index|main|register|bundle\\.d)\\.ts$';
/** These set up a new process, so they may load the package through main.ts, as cli/ does. */
const WORKER_MAINS = '^src/(affected/worker/(main|setup)|server/app/start)\\.ts$';

const inFolders = (folders) => `^src/(${folders.join('|')})/`;

const layerRules = LAYERS.flatMap((layer, depth) =>
  layer.map((folder) => {
    const allowed = [folder, ...(SAME_LAYER_IMPORTS[folder] ?? []), ...LAYERS.slice(depth + 1).flat()];
    return {
      name: `layer-of-${folder}`,
      comment: `${folder}/ may import only from ${allowed.join(', ')}. Move the shared code to a lower layer.`,
      from: { path: inFolders([folder]) },
      to: { path: '^src/', pathNot: [inFolders(allowed), ENTRY_POINTS] },
    };
  }),
);

const innerRules = Object.entries(INNER_LAYERS).flatMap(([folder, layers]) => {
  const anyOf = (patterns) => `^src/${folder}/(${patterns.join('|')})`;
  return layers.slice(1).map((layer, index) => {
    const above = anyOf(layers.slice(0, index + 1));
    return {
      name: `layers-in-${folder}`,
      comment: `Inside ${folder}/, imports run in this order: ${layers.join(', ')}. Move the shared code down.`,
      from: { path: anyOf([layer]), pathNot: above },
      to: { path: above },
    };
  });
});

const rules = [
  ...layerRules,
  ...innerRules,
  {
    name: 'file-in-no-layer',
    comment: 'Add the new folder to LAYERS in .dependency-cruiser.cjs.',
    // A rule about files, not imports, must state a limit on dependents. This one is high enough to match any file.
    module: { path: '^src/', pathNot: [inFolders(LAYERS.flat()), ENTRY_POINTS], numberOfDependentsLessThan: 100 },
    from: {},
  },
  {
    name: 'entry-points',
    comment: "Only cli/ and a worker's main file may load an entry point. Import the file that defines the name.",
    from: { pathNot: [ENTRY_POINTS, '^src/cli/', WORKER_MAINS] },
    to: { path: ENTRY_POINTS },
  },
  {
    name: 'engine-boundary',
    comment: 'Use the engine through src/reload/index.ts. Of graph/, only the generic walk.ts is shared.',
    from: { pathNot: inFolders(['reload', 'graph']) },
    to: { path: inFolders(['reload', 'graph']), pathNot: ['^src/reload/index\\.ts$', '^src/graph/walk\\.ts$'] },
  },
  {
    name: 'pure-graph',
    comment: 'graph/ holds data structures and plans. It must not use fs or Module, directly or through another file.',
    from: { path: '^src/graph/' },
    to: { path: '^(node:)?(fs|fs/promises|module)$|^node_modules/fs-extra/', reachable: true },
  },
  {
    name: 'no-cycles',
    comment: 'Move the code that both files need into a third file.',
    // index.ts names its own type for the default export. Another rule keeps other files from importing it.
    from: { pathNot: '^src/index\\.ts$' },
    to: { circular: true },
  },
  {
    name: 'unresolved-import',
    comment: 'The other rules cannot check an import that does not resolve.',
    from: {},
    to: { couldNotResolve: true },
  },
];

module.exports = {
  forbidden: rules.map((rule) => ({ severity: 'error', ...rule })),
  options: {
    tsPreCompilationDeps: true,
    doNotFollow: { path: 'node_modules' },
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['require', 'node', 'default'] },
  },
};
