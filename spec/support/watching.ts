/** Creates projects with mocha suites, and drives `relmod test --watch` as a child process. */
import { execFileSync, spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { WAIT_MS, bin, project, root, withSlashes } from './project';

/** A spec file with one test, which prints `ran <name>` and the value of the expression `value`. */
export const specOf = (name, value = "''", head = '') =>
  `${head}\ndescribe('${name}', () => it('works', async () => console.log('ran ${name}', ${value})));\n`;

/** The lines that `specOf` tests printed, in order, without the leading `ran`. */
export const ranIn = (stdout) => [...stdout.matchAll(/^ran (.*?) ?$/gm)].map(([, line]) => line);

/** For each file, a text and its replacement, or the whole new text. For `$NAME`, that variable's value. */
type Edit = Record<string, [from: string, to: string] | string>;

/**
 * Makes each edit in turn and takes it back. Returns for each what the record selects, as `--affected --list --why` would
 * at three times the cost: for each spec its reason, after `near: ` if it is among the nearest.
 */
function selectInProcess({ data, fs, file, write }) {
  const { Session } = require(`${data.lib}/affected/session`);
  const { parse } = require('node:path');
  fs.rmSync('.scenario.cjs');
  process.setMaxListeners(0);
  return data.edits.map((edit: Edit) => {
    const undo = Object.entries(edit).map(([name, change]) => {
      if (name.startsWith('$'))
        return (process.env[name.slice(1)] = change as string) && (() => delete process.env[name.slice(1)]);
      const before = fs.existsSync(name) ? fs.readFileSync(name, 'utf8') : undefined;
      write(name, typeof change === 'string' ? change : before.replace(...change));
      return () => (before === undefined ? fs.rmSync(name) : write(name, before));
    });
    const session = new Session({ args: [], ...data.named });
    const { record } = session;
    record.refresh();
    const specs = fs.readdirSync('test').map((name) => file(`test/${name}`));
    const suite = { specs, setup: data.setup, nodeFlags: [], fingerprint: record.data.fingerprint };
    const selection = [...record.specsDue(session.readGraphAndMarkAffected(suite))];
    for (const step of undo) step();
    return Object.fromEntries(
      selection.map(([spec, { why, near }]) => [parse(spec).name, near ? `near: ${near}` : why]),
    );
  });
}

export function suite(files, mocha = 'mocha') {
  const app = project({ 'package.json': '{}', '.gitignore': 'node_modules\n', ...files });
  app.link('mocha', mocha);
  const git = (...args) =>
    execFileSync(
      'git',
      ['-c', 'user.name=t', '-c', 'user.email=t@example.com', '-c', 'commit.gpgsign=false', ...args],
      { cwd: app.dir, stdio: 'pipe' },
    );
  const commit = () => [git('add', '-A'), git('commit', '-m', 'x')];
  /** Specs may add to this. The record's key is kept out of the home folder. */
  const env: Record<string, string> = { XDG_CACHE_HOME: app.file('node_modules/.home'), PWD: app.dir };
  const test = (...args) => {
    const { status, stdout, stderr } = app.node([bin, 'test', ...args], { env });
    return { status, stdout: withSlashes(stdout), stderr: withSlashes(stderr) };
  };
  const edit = (name, from, to) => app.write(name, readFileSync(app.file(name), 'utf8').replace(from, to));
  const list = (...args) =>
    test('--list', ...args)
      .stdout.split('\n')
      .filter(Boolean)
      .map((line) => line.replace(/^test.|\.\w+$/g, ''));
  const selectedAfter = (edits: Edit[] = [{}], setup: string[] = [], named = {}) =>
    app.run(selectInProcess, { env, data: { lib: `${root}/lib`, edits, setup, named } }).value;
  /** The names of the specs that `--affected` would run now, or a flag such as `{ related: ['lib'] }`. */
  const selected = (named?) => Object.keys(selectedAfter([{}], [], named)[0]);
  return {
    ...app,
    git,
    commit,
    edit,
    env,
    test,
    list,
    selected,
    selectedAfter,
    watch: (...args) => watch(app.dir, args, env),
  };
}

/** Starts watching a new project, and waits for the first run to end. */
export async function started(tree, { mocha = 'mocha', args = [] as string[], links = [] as string[], env = {} } = {}) {
  const app = suite(tree, mocha);
  Object.assign(app.env, env);
  for (const name of links) app.link(name);
  const watch = app.watch(...args);
  const first = await watch.next();
  const save = (name, text) => {
    app.write(name, text);
    return watch.next();
  };
  return { app, watch, first, save, ranAfter: async (name, text) => ranIn(await save(name, text)) };
}

const open = new Set<() => Promise<unknown>>();

/** Quits every watcher that is still running. Pass this to `afterEach`. */
export const stopWatching = () => Promise.all([...open].map((stop) => stop()));

function watch(cwd, args, env) {
  // One pipe for both streams, so that their order is kept.
  const command = ['-c', 'exec "$@" 2>&1', 'sh', process.execPath, bin, 'test', '--watch', ...args];
  const child = spawn('sh', command, { cwd, env: { ...process.env, ...env } });
  const closed = new Promise((resolve) => child.on('close', resolve));
  let output = '';
  let check = () => {};
  child.stdout.setEncoding('utf8').on('data', (text) => {
    output += withSlashes(text);
    check();
  });

  /** Waits for `pattern`, and consumes and returns the output up to its end. */
  const until = (pattern: RegExp) =>
    new Promise<string>((resolve, reject) => {
      const timer = setTimeout(() => reject(new Error(`Never saw ${pattern} in:\n${output.slice(-4000)}`)), WAIT_MS);
      (check = () => {
        const match = pattern.exec(output);
        if (!match) return;
        const end = match.index + match[0].length;
        resolve(output.slice(0, end));
        output = output.slice(end);
        clearTimeout(timer);
        check = () => {};
      })();
    });
  const press = (key) => child.stdin.write(`${key}\n`);
  const quit = () => {
    if (open.delete(quit)) press('q');
    return closed;
  };
  open.add(quit);
  /** Returns the output up to the next "waiting for changes". */
  const next = () => until(/waiting for changes.*\n/);
  return { until, next, ran: async () => ranIn(await next()), press, quit };
}
