/** Measures one contender in its own process, and prints JSON. Usage: node contender.js <name> <graph as JSON> */
const fs = require('node:fs');
const { median } = require('./figures');

/** Taken before relmod patches it, which would slow the baseline down. */
const { statSync } = fs;
const [name, json] = process.argv.slice(2);
const graph = JSON.parse(json);
const source = fs.readFileSync(graph.edited, 'utf8');
const read = new Function('root', `return ${graph.read}`);
const loadRelmod = () => require('../..');
const graphFiles = () => Object.keys(require.cache).filter((file) => file.startsWith(graph.dir));

function timed(action) {
  const start = performance.now();
  action();
  return performance.now() - start;
}

/** Calls `action` in batches for about `ms`, and returns the median time of one call. */
function perCall(action, ms, batch = 1) {
  const times = [];
  for (const end = performance.now() + ms; performance.now() < end || times.length < 5;) {
    times.push(
      timed(() => {
        for (let i = 0; i < batch; i++) action();
      }) / batch,
    );
  }
  return median(times);
}

/** Times each edit from the end of the write until `fresh()`, which may be async, gives the root's new exports. */
async function perEdit(fresh) {
  const times = [];
  try {
    for (
      let value = 1, end = performance.now() + 1500;
      value <= 5 || (performance.now() < end && value <= 300);
      value++
    ) {
      fs.writeFileSync(graph.edited, source.replace(graph.find, graph.put.replace('%', value)));
      const start = performance.now();
      const root = fresh();
      const got = read(root instanceof Promise ? await root : root);
      times.push(performance.now() - start);
      if (got !== value) return { failure: 'stale' };
    }
    return { edit: median(times) };
  } catch (error) {
    return { failure: `throws ${error.name}` };
  } finally {
    fs.writeFileSync(graph.edited, source);
  }
}

function firstLoad(load) {
  const heap = () => (globalThis.gc(), process.memoryUsage().heapUsed);
  const before = heap();
  const ms = timed(() => read(load()));
  return { load: ms, heap: heap() - before, modules: graphFiles().length };
}

/** Times an access and a stat of each file in alternation, so that machine noise affects both equally. */
function accessAndStat(root) {
  const files = graphFiles();
  const rounds = Array.from({ length: 5 }, () => [
    perCall(() => root.v, 100),
    perCall(() => files.forEach((file) => statSync(file)), 100),
  ]);
  return { access: median(rounds.map(([access]) => access)), statEach: median(rounds.map(([, stat]) => stat)) };
}

function warmHandle() {
  const root = loadRelmod().at(graph.root);
  read(root);
  perCall(() => root.v, 1000); // relmod starts the inotify barrier only after it has spent some time on sweeps.
  return root;
}

/** Measures a library that works by clearing the cache: each edit calls `forget`, then requires the root again. */
function clearAndRequire(forget) {
  read(require(graph.root));
  return perEdit(() => (forget(), require(graph.root)));
}

const contenders = {
  'load plain': () => firstLoad(() => require(graph.root)),
  'load relmod': () => firstLoad(() => loadRelmod().at(graph.root)),

  async relmod() {
    const root = warmHandle();
    return { ...accessAndStat(root), ...(await perEdit(() => loadRelmod().unwrap(root))) };
  },

  tick() {
    const relmod = loadRelmod();
    relmod.configure({ check: 'tick' });
    const handle = relmod.at(graph.root);
    const plain = relmod.unwrap(handle);
    const bare = new Proxy({}, { get: (_target, key) => plain[key] });
    const rounds = Array.from({ length: 7 }, () => [
      perCall(() => handle.describe(''), 50, 10_000),
      perCall(() => bare.describe(''), 50, 10_000),
    ]);
    return { tick: median(rounds.map(([tick]) => tick)), proxy: median(rounds.map(([, proxy]) => proxy)) };
  },

  decache: () => clearAndRequire(() => require('decache')(graph.root)),
  'clear-module': () => clearAndRequire(() => require('clear-module')(graph.root)),
  'plain require': () => clearAndRequire(() => graphFiles().forEach((file) => delete require.cache[file])),

  'invalidate-module'() {
    const invalidate = require('invalidate-module');
    return clearAndRequire(() => invalidate(graph.edited));
  },

  'hot-module-replacement'() {
    require('hot-module-replacement')({ ignore: /node_modules/ });
    read(require(graph.root));
    let accept;
    module.hot.accept(graph.root, () => accept(require(graph.root)));
    console.log = () => {}; // The library logs reload errors to stdout, which must hold only our JSON.
    return perEdit(
      () =>
        new Promise((resolve, reject) => {
          const timer = setTimeout(reject, 5000, { name: 'a timeout' });
          accept = (root) => (clearTimeout(timer), resolve(root));
        }),
    );
  },
};

Promise.resolve(contenders[name]()).then((result) =>
  process.stdout.write(JSON.stringify(result), () => process.exit(0)),
);
