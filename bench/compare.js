/** Prints the README's comparison table, by making the same edits to one server under each tool. Needs Node 22.15+. */
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const http = require('node:http');
const os = require('node:os');
const path = require('node:path');
const { setTimeout: delay } = require('node:timers/promises');
const { table } = require('./engine/figures');

const TIMEOUT_MS = 3000;
const plain = "require('./top')";
const requireSource = (name) => `require(${JSON.stringify(require.resolve(name))})`;

/** For each tool: the arguments for Node, and how a request gets the top module. */
const tools = {
  relmod: [[], `${requireSource('..')}.use('./top')`],
  nodemon: [[require.resolve('nodemon/bin/nodemon.js')], plain],
  '`node --watch`': [['--watch'], plain],
  decache: [[], `(${requireSource('decache')}(__dirname + '/top'), ${plain})`],
  'import-fresh': [[], `${requireSource('import-fresh')}('./top')`],
};

const files = (getTop) => ({
  'top.js': `exports.read = () => ({ leaf: leaf.v, es: es.v, state: state.id });
    const leaf = require('./leaf'), es = require('./es.mjs'), state = require('./state');`,
  'leaf.js': 'exports.v = 0;',
  'es.mjs': 'export const v = 0;',
  'state.js': 'exports.id = Math.random();',
  'server.js': `require('fs').rmSync('socket', { force: true }); ${getTop};
    require('http').createServer((req, res) => res.end(JSON.stringify(${getTop}.read()))).listen('socket');`,
});

async function evaluate([args, getTop]) {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'relmod-compare-'));
  const save = (name, text) => fs.writeFileSync(path.join(dir, name), text);
  for (const [name, text] of Object.entries(files(getTop))) save(name, text);
  const child = spawn(process.execPath, [...args, 'server.js'], { cwd: dir, stdio: 'ignore', detached: true });

  const ask = () =>
    new Promise((resolve) => {
      const request = http.get({ socketPath: path.join(dir, 'socket'), agent: false }, async (response) => {
        resolve(
          await response
            .toArray()
            .then((parts) => JSON.parse(parts.join('')))
            .catch(() => undefined),
        );
      });
      request.on('error', () => resolve(undefined));
    });
  const until = async (wanted) => {
    for (const end = Date.now() + TIMEOUT_MS; Date.now() < end; await delay(10)) {
      const answer = await ask();
      if (answer && wanted(answer)) return answer;
    }
    return undefined;
  };

  try {
    const first = await until(() => true);
    if (!first) throw new Error(`The server did not start under ${args[0] ?? getTop}`);
    await delay(1000); // Watchers need a moment to find their files.
    const idle = await ask();
    save('leaf.js', 'exports.v = 1;');
    const next = await ask();
    const fresh = await until(({ leaf }) => leaf === 1);
    await delay(1000);
    save('es.mjs', 'export const v = 1;');
    const es = await until((answer) => answer.es === 1);
    return {
      'An edit to a nested module is picked up': fresh !== undefined,
      'The very next request has it': next?.leaf === 1,
      'Unchanged modules keep their state after it': fresh && fresh.state === idle.state,
      'They keep it while nothing is edited': idle.state === first.state,
      'An edit to an ES module is picked up': es !== undefined,
    };
  } finally {
    process.kill(-child.pid, 'SIGKILL');
    await once(child, 'exit');
    fs.rmSync(dir, { recursive: true, force: true });
  }
}

async function main() {
  const results = [];
  for (const tool of Object.values(tools)) results.push(await evaluate(tool));
  const formatVerdict = (verdict) => (verdict === undefined ? 'n/a' : verdict ? 'yes' : 'no');
  const rows = Object.keys(results[0]).map((claim) => [
    claim,
    ...results.map((result) => formatVerdict(result[claim])),
  ]);
  console.log(`Node ${process.version}\n\n${table([['', ...Object.keys(tools)], ...rows])}`);
}

main();
