/** The static graph: which files each file would load, read from their text. */
import { readFileSync, statSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import { messageOf } from '../common/errors';
import { displayPath, log } from '../common/messages';
import type { InputValue } from '../files/input';
import { fileStamp } from '../files/stamp';
import { isTracked } from '../files/tracked';
import { reachable } from '../graph/walk';
import { type Computed, type Specifier, type Specifiers, specifiersIn } from '../parse/specifiers';
import { isPath } from '../resolve/resolution';
import { type Aliases, aliasFinder } from '../resolve/tsconfig-aliases';
import { asPath, targetsOf } from './targets';

export interface Link extends Specifier {
  /** `undefined` if the specifier leads nowhere. */
  file: string | undefined;
}

export interface Scanned {
  file: string;
  text: string;
  /** To tracked files, and to nothing. */
  links: Link[];
  /** The specifiers of the built-ins and packages that it asks for. */
  packages: string[];
  /** Tracked files that it may load by other means than these links. */
  mentions: string[];
  /** The paths that it mentions and that lead to no file. */
  lost: string[];
  computed: Computed[];
  /** Why its links are unknown. */
  failure: string | undefined;
}

export type Graph = Map<string, Scanned>;

/** The one failure that `scan` reports by itself. */
export const TOO_BIG = 'over 16 MB';
const MAX_BYTES = 16 * 1024 * 1024;
const NO_CODE = /\.(jsonc?|ya?ml|node|wasm)$|[\\/]\.env(\.[\w.]+)?$/;
const DECLARATIONS = /\.d\.[cm]?ts$/;
const EMPTY: Specifiers = { specifiers: [], computed: [], mentions: [] };
const parsed = new Map<string, { content: InputValue; text: string; found: Specifiers }>();

export function linkedFiles({ links }: Scanned): string[] {
  return links.flatMap((link) => link.file ?? []);
}

/** `entries` and all that `follow` leads to, nearest first, as of the current pass. A file is parsed once for each content. */
export function scan(entries: Iterable<string>, follow: (scanned: Scanned) => Iterable<string> = linkedFiles): Graph {
  const graph: Graph = new Map();
  const aliasesIn = aliasFinder();
  reachable(entries, (file) => {
    const scanned = scanFile(file, aliasesIn(dirname(file)));
    graph.set(file, scanned);
    return follow(scanned);
  });
  return graph;
}

function scanFile(file: string, aliases: Aliases): Scanned {
  const { text, found } = NO_CODE.test(file) ? { text: '', found: EMPTY } : parse(file);
  const { computed, failure } = found;
  const scanned: Scanned = { file, text, links: [], packages: [], mentions: [], lost: [], computed, failure };
  const dir = dirname(file);
  // Where Node's own rules and an alias both give a file, the loader decides.
  const candidates = (specifier: string, syntax: Specifier['syntax']): string[] => {
    const paths = isPath(specifier) ? [] : aliases(specifier);
    const aliased = paths.flatMap((path) => targetsOf(dir, file, path, 'require'));
    return [...targetsOf(dir, file, specifier, syntax), ...aliased.filter((path) => !DECLARATIONS.test(path))];
  };
  for (const { specifier: written, syntax, lazy } of found.specifiers) {
    const specifier = asPath(written, syntax);
    const isInternal = isBuiltin(specifier) || /^(node|data):/.test(specifier);
    const [target, ...others] = isInternal ? [] : candidates(specifier, syntax);
    if (isInternal || (target !== undefined && !isTracked(target))) scanned.packages.push(specifier);
    else scanned.links.push({ specifier, syntax, lazy, file: target });
    scanned.mentions.push(...others.filter(isTracked));
  }
  for (const path of found.mentions) {
    const targets = targetsOf(dir, file, path, 'require');
    if (targets.length === 0) scanned.lost.push(path);
    scanned.mentions.push(...targets.filter(isTracked));
  }
  return scanned;
}

function parse(file: string): { text: string; found: Specifiers } {
  const content = fileStamp(file).read();
  const known = parsed.get(file);
  if (known && known.content === content) return known;
  let text = '';
  let found: Specifiers;
  try {
    if (statSync(file).size > MAX_BYTES) {
      log(`skipped ${displayPath(file)}, which is ${TOO_BIG}. It is taken to require anything.`);
      found = { ...EMPTY, failure: TOO_BIG };
    } else {
      found = specifiersIn(file, (text = readFileSync(file, 'utf8')));
    }
  } catch (error) {
    found = { ...EMPTY, failure: messageOf(error) };
  }
  parsed.set(file, { content, text, found });
  return { text, found };
}
