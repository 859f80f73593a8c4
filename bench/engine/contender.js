/** One measurement of one contender, in a process of its own: `node contender.js <name> <graph as JSON>`. Prints JSON. */
const fs = require('node:fs');
const { median } = require('./figures');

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

/** The median time of a call, over batches of `batch`, for about `ms`. */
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

/** From the end of the write until the root gives the new value. `fresh` returns the root's exports, or a promise of them. */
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

/** Times an access and a stat of each file in alternation, so that both meet the same machine. */
function accessAndStat(root) {
  const files = graphFiles();
  const rounds = Array.from({ length: 5 }, () => [
    perCall(() => root.v, 100),
    perCall(() => files.forEach((file) => fs.statSync(file)), 100),
  ]);
  return { access: median(rounds.map(([access]) => access)), statEach: median(rounds.map(([, stat]) => stat)) };
}

function warmHandle() {
  const root = loadRelmod().at(graph.root);
  read(root);
  perCall(() => root.v, 1000); // The barrier starts by itself, once sweeps have cost enough.
  return root;
}

/** A peer that must be told to forget, and is then asked again. */
function told(forget) {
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

  decache: () => told(() => require('decache')(graph.root)),
  'clear-module': () => told(() => require('clear-module')(graph.root)),
  'plain require': () => told(() => graphFiles().forEach((file) => delete require.cache[file])),

  'invalidate-module'() {
    const invalidate = require('invalidate-module');
    return told(() => invalidate(graph.edited));
  },

  'hot-module-replacement'() {
    require('hot-module-replacement')({ ignore: /node_modules/ });
    read(require(graph.root));
    let accept;
    module.hot.accept(graph.root, () => accept(require(graph.root)));
    console.log = () => {}; // It prints the errors of a reload.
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
