/** The graph from the specs down, with what runs have shown added to what the text shows, and turned round. */
import { basename, dirname, extname, resolve, sep } from 'node:path';
import { memoize } from '../../common/memoize';
import { kindOnDisk } from '../../files/stamp';
import { isTracked } from '../../files/tracked';
import { reachable } from '../../graph/walk';
import { isPath } from '../../resolve/resolution';
import { type Graph, type Scanned, linkedFiles, scan } from '../../scan/graph';
import { SOURCE, targetsOf } from '../../scan/targets';
import { EVERY_RUN, PROCESS, type Result, type Suite, type Use } from '../protocol';
import { hasTests, modulesFrom, prefixesOf, servesAll } from './unknown-dependencies';

type Uses = Map<string, Set<string>>;

function add(uses: Uses, key: string, value: string): void {
  uses.set(key, (uses.get(key) ?? new Set<string>()).add(value));
}

/** What the runs so far have shown, by the file that did it. */
export class Seen {
  readonly required: Uses = new Map();
  readonly read: Uses = new Map();
  readonly listed: Uses = new Map();
  readonly observed = new Set<string>();

  learn(ran: readonly string[], result: Result | undefined): void {
    for (const spec of ran) this.observed.delete(spec);
    for (const spec of result?.observed ?? []) this.observed.add(spec);
    for (const kind of ['required', 'read', 'listed'] as const) {
      for (const [user, path] of result?.[kind] ?? []) add(this[kind], user, path);
    }
  }

  /** New text may do otherwise. Every spec that reaches it is about to show how. */
  forget(file: string): void {
    for (const uses of [this.required, this.read, this.listed]) uses.delete(file);
  }
}

/** The project's files that a flag such as `--require` can mean. */
function filesNamed(name: string): string[] {
  return [resolve(name), name]
    .flatMap((specifier) => targetsOf(process.cwd(), '', specifier, 'require'))
    .filter(isTracked);
}

export function realFile(path: string): string {
  return targetsOf(dirname(path), '', path, 'require')[0] ?? path;
}

const withoutExtension = (path: string): string => path.slice(0, path.length - extname(path).length);

export class Reach {
  readonly graph: Graph;
  /** Real paths, in mocha's order. */
  readonly specs: string[];
  /** Files among mocha's specs that the others need, so that every run loads them. Those with no tests are not in `specs`. */
  readonly shared: string[];
  /** Project files that Node itself loads, before mocha. */
  readonly preloads: string[];
  private readonly seen: Seen;
  private readonly users: Uses = new Map();
  private readonly used = new Map<string, string[]>();
  private readonly readers: Uses = new Map();
  /** Files that a specifier names, or that were seen to load. */
  private readonly modules = new Set<string>();
  private readonly prefixes: Use[] = [];

  constructor(suite: Suite, seen: Seen) {
    this.seen = seen;
    const flagValues = suite.nodeFlags.map((flag) => flag.replace(/^-[^=]*(=|$)/, '')).filter(Boolean);
    this.preloads = flagValues.flatMap(filesNamed);
    const roots = { [EVERY_RUN]: suite.setup, [PROCESS]: [...suite.settings, ...flagValues] };
    const files = [...new Set(suite.specs.map(realFile))];
    const entries = [...files];
    for (const [user, names] of Object.entries(roots)) {
      const found = names.flatMap(filesNamed);
      entries.push(...found);
      // As they are spelled too, for when they have been deleted.
      for (const file of [...found, ...names.flatMap((name) => [resolve(name), resolve(`${name}.js`)])])
        add(this.users, file, user);
    }

    const inFolder = memoize(modulesFrom);
    for (const file of entries) this.modules.add(file);
    this.graph = scan(entries, (scanned) => this.follow(scanned, inFolder));

    const setup = new Set(suite.setup.flatMap(filesNamed));
    const scannedAs = (file: string): Scanned => this.graph.get(file) as Scanned;
    this.shared = files.filter((file) => !setup.has(file) && servesAll(scannedAs(file)));
    for (const file of this.shared) add(this.users, file, EVERY_RUN);
    this.specs = files.filter((file) => hasTests(scannedAs(file)) || !(setup.has(file) || this.shared.includes(file)));

    for (const [user, paths] of seen.read) for (const path of paths) add(this.readers, path, user);
  }

  isModule(file: string): boolean {
    return this.modules.has(file);
  }

  /** The files that load `file`, or would if it were there. */
  loadersOf(file: string): string[] {
    const byPrefix =
      SOURCE.test(file) || file.endsWith('.json') ? this.prefixes.filter(([, prefix]) => file.startsWith(prefix)) : [];
    return [
      ...(this.users.get(file) ?? []),
      ...byPrefix.map(([user]) => user),
      ...(kindOnDisk(file) ? [] : this.mournersOf(file)),
    ];
  }

  /** The files that were seen to read it, or to list a folder that holds it. */
  readersOf(file: string): string[] {
    const holds = (dir: string): boolean => file === dir || file.startsWith(dir + sep);
    const listers = [...this.seen.listed].filter(([, dirs]) => [...dirs].some(holds)).map(([user]) => user);
    return [...(this.readers.get(file) ?? []), ...listers];
  }

  /** `files` and all that lead to them, nearest first. */
  above(files: Iterable<string>): Set<string> {
    return reachable(files, (file) => this.users.get(file) ?? []);
  }

  /** What `files` and every run lead to. */
  beneath(files: readonly string[]): Scanned[] {
    const always = [...this.users].filter(([, users]) => users.has(EVERY_RUN)).map(([file]) => file);
    const found = reachable([...files, ...always], (file) => this.used.get(file) ?? []);
    return [...found].flatMap((file) => this.graph.get(file) ?? []);
  }

  private follow(scanned: Scanned, inFolder: (prefix: string) => string[]): string[] {
    const { file } = scanned;
    const linked = linkedFiles(scanned);
    const seen = [...(this.seen.required.get(file) ?? [])];
    const named = [...linked, ...seen];
    for (const child of named) this.modules.add(child);
    const prefixes = prefixesOf(scanned);
    for (const prefix of prefixes) this.prefixes.push([file, prefix]);
    const children = [...named, ...scanned.mentions, ...prefixes.flatMap(inFolder)];
    for (const child of children) add(this.users, child, file);
    // A mention may be of anything, such as a picture, and what a run loaded may be gone.
    const isCode = (child: string): boolean => SOURCE.test(child) || this.modules.has(child) || extname(child) === '';
    const known = new Set(linked);
    const followed = children.filter((child) => known.has(child) || (isCode(child) && kindOnDisk(child) === 'file'));
    this.used.set(file, followed);
    return followed;
  }

  /** The files with a specifier that may have led to `gone`, and now leads elsewhere or nowhere. */
  private mournersOf(gone: string): string[] {
    const stems = [
      gone,
      withoutExtension(gone),
      ...(withoutExtension(basename(gone)) === 'index' ? [dirname(gone)] : []),
    ];
    const lastName = (path: string): string => withoutExtension(basename(path));
    const names = stems.map(lastName);
    const isModuleName = SOURCE.test(gone) || gone.endsWith('.json');
    const mourns = ({ file, links, lost }: Scanned): boolean =>
      [...links, ...lost.map((specifier) => ({ specifier, file: undefined }))].some(({ specifier, file: target }) => {
        if (!isPath(specifier)) return isModuleName && (target === undefined || names.includes(lastName(specifier)));
        const path = resolve(dirname(file), specifier);
        if (stems.includes(path) || (SOURCE.test(path) && stems.includes(withoutExtension(path)))) return true;
        // It may have been the `main` of that folder.
        return target === undefined && isModuleName && gone.startsWith(path + sep);
      });
    return [...this.graph.values()].filter(mourns).map(({ file }) => file);
  }
}
