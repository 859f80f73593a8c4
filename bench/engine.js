/**
 * Compares the engine with similar libraries, as ratios within one run. The method is in docs/performance.md.
 * Usage: node bench/engine.js [--sizes 100,1000] [--chart file.svg]
 */
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { parseArgs } = require('node:util');
const chart = require('./engine/chart');
const { duration, median, rounded, table } = require('./engine/figures');
const graphs = require('./engine/graphs');
const measureStartup = require('./engine/startup');

// With this set, Node parses every root certificate as it starts, which would flatter the start-up ratio.
delete process.env.NODE_EXTRA_CA_CERTS;

const PEERS = ['decache', 'clear-module', 'plain require', 'invalidate-module', 'hot-module-replacement'];
const LOADS = 7;

const { values: flags } = parseArgs({
  options: { sizes: { type: 'string', default: '100,1000,10000' }, chart: { type: 'string' } },
});
const sizes = flags.sizes.split(',').map(Number);
const scratch = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'relmod-bench-')));
process.on('exit', () => fs.rmSync(scratch, { recursive: true, force: true }));

function runContender(name, graph, env = {}) {
  const args = ['--expose-gc', path.join(__dirname, 'engine/contender.js'), name, JSON.stringify(graph)];
  const options = {
    cwd: graph.dir,
    env: { ...process.env, NODE_PATH: path.join(__dirname, '../node_modules'), ...env },
    stdio: 'pipe',
  };
  return JSON.parse(execFileSync(process.execPath, args, options));
}

/** First loads are the noisiest figure, so the contenders take turns and each gets the median of several processes. */
function firstLoads(graph, names) {
  const rounds = Array.from({ length: LOADS }, () => names.map((name) => runContender(name, graph)));
  return names.map((_, index) => ({ ...rounds[0][index], load: median(rounds.map((round) => round[index].load)) }));
}

function measure(graph) {
  const [plain, loaded] = firstLoads(graph, ['load plain', 'load relmod']);
  const edits = {
    relmod: runContender('relmod', graph),
    'relmod, sweeping': runContender('relmod', graph, { RELMOD_BARRIER: '0' }),
  };
  for (const peer of PEERS) edits[peer] = runContender(peer, graph);
  if (edits.relmod.failure || edits['relmod, sweeping'].failure) throw new Error(`relmod failed on ${graph.root}`);
  return { plain, loaded, edits };
}

function measureTree(size) {
  const graph = graphs.tree(path.join(scratch, `tree${size}`), size, false);
  const shared = graphs.tree(path.join(scratch, `shared${size}`), size, true);
  const sharedEdit = { ...runContender('relmod', shared), ...firstLoads(shared, ['load plain'])[0] };
  return { ...measure(graph), sharedEdit, tickMode: runContender('tick', graph) };
}

const startup = measureStartup(path.join(scratch, 'startup'));
const columns = [
  ...sizes.map((size) => [size.toLocaleString('en-US'), measureTree(size)]),
  ...['eslint', 'lodash'].map((name) => {
    const result = measure(graphs[name](path.join(scratch, name)));
    return [`${name} (${result.plain.modules})`, result];
  }),
];

const times = (a, b) => `${rounded(a / b)}×`;
const ratios = [
  [
    'Exact access, faster than a stat of each file by',
    'at least 300×',
    ({ edits: { relmod } }) => times(relmod.statEach, relmod.access),
  ],
  [
    'Leaf edit, faster than decache by',
    'at least 200×',
    ({ edits }) => edits.decache.failure ?? times(edits.decache.edit, edits.relmod.edit),
  ],
  [
    'Edit that all depend on, against a plain first load',
    'at most 1.5×',
    ({ sharedEdit }) => sharedEdit && times(sharedEdit.edit, sharedEdit.load),
  ],
  [
    "Access with `check: 'tick'`, against a bare Proxy",
    'at most 2×',
    ({ tickMode }) => tickMode && times(tickMode.tick, tickMode.proxy),
  ],
  [
    'First load with relmod, against plain require',
    'at most 1.5×',
    ({ plain, loaded }) => times(loaded.load, plain.load),
  ],
  [
    'Added heap for each module',
    'at most 2 KB',
    ({ plain, loaded }) => `${rounded((loaded.heap - plain.heap) / plain.modules / 1024)} KB`,
  ],
  [
    'Sweep, against a stat of each file',
    'at most 1.5×',
    ({ edits }) => times(edits['relmod, sweeping'].access, edits['relmod, sweeping'].statEach),
  ],
];
const contenders = Object.keys(columns[0][1].edits);
const absolute = [
  ...contenders.map((name) => [`Leaf edit: ${name}`, ({ edits }) => edits[name].failure ?? duration(edits[name].edit)]),
  ...contenders.slice(0, 2).map((name) => [`Exact access: ${name}`, ({ edits }) => duration(edits[name].access)]),
  ['First load: plain require', ({ plain }) => duration(plain.load)],
];
const cells = (cell) => columns.map(([, result]) => cell(result) ?? '');
const headings = columns.map(([name]) => name);

console.error(`${os.type()}, ${os.availableParallelism()} cores of ${os.cpus()[0]?.model}\n`);
console.log(`## Node ${process.versions.node.replace(/\.\d+$/, '')}\n`);
console.log(
  `${table([
    ['Start-up', 'Target', 'Time', "Against Node's own start"],
    ['Node, with an empty script', '', duration(startup.node), ''],
    ['relmod and one small module', 'at most 0.35×', duration(startup.relmod), times(startup.relmod, startup.node)],
  ])}\n`,
);
console.log(
  `${table([['Modules', 'Target at 10,000', ...headings], ...ratios.map(([name, target, cell]) => [name, target, ...cells(cell)])])}\n`,
);
console.log(table([['Modules', ...headings], ...absolute.map(([name, cell]) => [name, ...cells(cell)])]));

const oldVersion = Number(
  execFileSync(process.execPath, ['--expose-gc', require.resolve('./engine/old-versions')], { cwd: scratch }),
);
if (oldVersion) console.log(`\nEach reload of a small ES module leaves ${rounded(oldVersion / 1024)} KB on the heap.`);

if (flags.chart) {
  const series = contenders.map((name) => [
    name,
    columns.slice(0, sizes.length).map(([, { edits }]) => edits[name].edit),
  ]);
  fs.writeFileSync(
    flags.chart,
    chart(
      `From a leaf edit to its value at the root (Node ${process.versions.node})`,
      sizes,
      series.filter(([, line]) => line.every(Boolean)),
    ),
  );
}
