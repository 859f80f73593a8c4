/**
 * A property test: after each random edit to a random module graph, a handle must give what a fresh load gives, and only
 * dependents of the edit may have run. The fresh load uses a copy under `node_modules`, which relmod does not track.
 * This file runs in a scenario's process.
 */
const fs = require('node:fs');
const path = require('node:path');
const { expect } = require('chai');
const fc = require('fast-check');

const SIZE = 6;
const id = fc.nat(SIZE - 1);
const link = fc.record({ to: id, how: fc.constantFrom('eager', 'eager', 'lazy', 'optional') });
const edit = fc.record({
  kind: fc.constantFrom('rewrite', 'rewrite', 'same', 'rename', 'move', 'delete', 'break', 'add', 'drop'),
  at: id,
  link,
  byRename: fc.boolean(),
  reads: fc.uniqueArray(id, { maxLength: 3 }),
});

/** A generated project and its model. `modules[i]` is `{ v, links, broken, inFolder }`, or undefined once deleted. */
class RandomProject {
  constructor(dir, graph, isEs) {
    Object.assign(this, { dir, isEs });
    this.modules = graph.map((links) => ({ v: 0, links }));
    fs.mkdirSync(dir, { recursive: true });
    for (const at of this.modules.keys()) this.save(at);
  }

  fileOf(at, dir = this.dir) {
    return path.join(dir, this.isEs[at] ? `m${at}.mjs` : this.modules[at]?.inFolder ? `m${at}/index.js` : `m${at}.js`);
  }

  /** Node refuses a cycle that passes through `require` of an ES module, so mixed graphs link downwards only. */
  linksOf(at) {
    const links = this.modules[at]?.links ?? [];
    return this.isEs.includes(true) ? links.filter(({ to }) => to > at) : links;
  }

  source(at) {
    const { v, broken } = this.modules[at];
    const es = this.isEs[at];
    const imports = [];
    const links = this.linksOf(at).map(({ to, how }, index) => {
      const specifier = JSON.stringify(
        this.isEs[to]
          ? `./m${to}.mjs`
          : `${this.modules[at].inFolder ? '..' : '.'}/m${to}${this.isEs.includes(true) ? '.js' : ''}`,
      );
      if (how === 'lazy') return `links.push(() => require(${specifier}));`;
      if (how === 'optional')
        return `try { const m = require(${specifier}); links.push(() => m); } catch { links.push(() => null); }`;
      if (!es) return `{ const m = require(${specifier}); links.push(() => m); }`;
      imports.push(`import ${this.isEs[to] ? '* as ' : ''}m${index} from ${specifier};`);
      return `links.push(() => m${index});`;
    });
    const head = es
      ? [
          ...imports,
          'import { createRequire } from "node:module"; const require = createRequire(import.meta.url), __filename = import.meta.filename;',
          `export const id = ${at}, v = ${v}, links = [];`,
        ]
      : [`const links = []; Object.assign(exports, { id: ${at}, v: ${v}, links });`];
    return [
      ...head,
      `onRun(__filename, ${at}, false);`,
      ...links,
      broken ? 'throw new Error("broken");' : `onRun(__filename, ${at}, true);`,
    ].join('\n');
  }

  save(at, byRename = false, dir = this.dir) {
    const file = this.fileOf(at, dir);
    fs.mkdirSync(path.dirname(file), { recursive: true });
    fs.writeFileSync(byRename ? `${file}.tmp` : file, this.source(at));
    if (byRename) fs.renameSync(`${file}.tmp`, file);
  }

  /** Applies an edit, and returns the ids of the modules that changed. */
  apply({ kind, at, link, byRename }) {
    const was = this.modules[at];
    if (kind === 'same' && was) return (this.save(at, byRename), []);
    const to = kind === 'rename' && this.isEs[at] === this.isEs[link.to] ? link.to : at;
    if (['delete', 'move', 'rename'].includes(kind)) {
      for (const gone of [at, to]) fs.rmSync(this.fileOf(gone), { force: true });
      this.modules[at] = undefined;
      if (kind === 'delete') return [at];
    }
    const next = { v: 0, links: [], ...was, broken: kind === 'break' };
    if (kind === 'rewrite') next.v++;
    if (kind === 'move' && !this.isEs.includes(true)) next.inFolder = !next.inFolder;
    if (kind === 'add') next.links = [...next.links, link];
    if (kind === 'drop') next.links = next.links.slice(1);
    this.modules[to] = next;
    this.save(to, byRename);
    return [at, to];
  }

  dependenciesOf(at, follow = () => true) {
    const found = new Set(
      this.linksOf(at)
        .filter(follow)
        .map(({ to }) => to),
    );
    for (const next of found) for (const { to } of this.linksOf(next).filter(follow)) found.add(to);
    return found;
  }

  /** The state that a throwing cycle leaves depends on its entry module, even in plain Node, so it cannot be compared. */
  reachesFailingCycle(at) {
    const bad = (member) => !this.modules[member] || this.modules[member].broken;
    return [at, ...this.dependenciesOf(at)].some((member) => {
      const below = this.dependenciesOf(member, ({ how }) => how !== 'lazy');
      return below.has(member) && [...below].some(bad);
    });
  }

  copyTo(dir) {
    for (const [at, entry] of this.modules.entries()) if (entry) this.save(at, false, dir);
    return dir;
  }
}

/** Describes everything reachable from a module. Objects are numbered by identity, to expose duplicate instances. */
function snapshot(load) {
  const attempt = (get) => {
    try {
      return get() ?? 'default';
    } catch {
      return 'throws';
    }
  };
  const queue = [attempt(load)];
  const place = (node) =>
    typeof node === 'string'
      ? node
      : queue.includes(node.links)
        ? queue.indexOf(node.links)
        : queue.push(node.links) - 1;
  const root = queue.pop();
  const lines = [typeof root === 'string' ? root : `${root.id}v${root.v}@${place(root)}`];
  for (const links of queue)
    lines.push(
      links
        .map(attempt)
        .map((node) => (typeof node === 'string' ? node : `${node.id}v${node.v}@${place(node)}`))
        .join(),
    );
  return lines;
}

exports.check = (relmod, { seed, numRuns, mixed }) => {
  let count = 0;
  const totals = { compared: 0, notRerun: 0 };
  const graphs = fc.array(fc.array(link, { maxLength: 3 }), { minLength: SIZE, maxLength: SIZE });
  const kinds = fc.array(mixed ? fc.boolean() : fc.constant(false), { minLength: SIZE, maxLength: SIZE });

  const property = (graph, isEs, edits) => {
    const project = new RandomProject(path.resolve(`project${count++}`), graph, isEs);
    const lib = relmod.at(`${project.dir}/`);
    const all = [...graph.keys()];
    const mayRun = new Set(all);
    globalThis.onRun = (file, at, finished) => {
      if (!file.startsWith(project.dir)) return;
      if (!mayRun.has(at)) needlessRuns.push(at);
      if (finished) finishedNow.push(at);
    };
    const needlessRuns = [];
    const finishedNow = [];

    const compare = (at) => {
      const live = snapshot(() => relmod.unwrap(lib[project.fileOf(at)]));
      for (const done of finishedNow.splice(0)) if (!project.reachesFailingCycle(done)) mayRun.delete(done);
      expect(needlessRuns, 'ran, although nothing changed in their dependencies').to.eql([]);
      if (project.reachesFailingCycle(at)) return;
      const copy = project.copyTo(path.resolve(`node_modules/fresh${count++}`));
      expect(live).to.eql(snapshot(() => require(project.fileOf(at, copy))));
      totals.compared++;
    };

    for (const at of all) compare(at);
    for (const step of edits) {
      const before = all.map((at) => project.dependenciesOf(at).add(at));
      const changed = project.apply(step);
      for (const at of all)
        if (changed.some((file) => before[at].has(file)) || project.reachesFailingCycle(at)) mayRun.add(at);
      totals.notRerun += SIZE - mayRun.size;
      for (const at of step.reads) compare(at);
    }
    for (const at of all) compare(at);
  };

  fc.assert(fc.property(graphs, kinds, fc.array(edit, { minLength: 1, maxLength: 8 }), property), { seed, numRuns });
  return totals;
};
