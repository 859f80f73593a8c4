/** Builds the static graph: the files that each file would load, found by parsing and not by running it. */
import { hash } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import { messageOf } from '../common/errors';
import { displayPath, log } from '../common/messages';
import { isEnvFile } from '../common/paths';
import type { InputValue } from '../files/input';
import { fileStamp } from '../files/stamp';
import { isTracked } from '../files/tracked';
import { reachable } from '../graph/walk';
import { type Specifier, type Specifiers, noSpecifiers, specifiersIn } from '../parse/specifiers';
import { type Aliases, aliasFinder } from '../resolve/tsconfig-aliases';
import { asPath, targetsOf, targetsWithAliases } from './targets';

export interface Link extends Specifier {
  /** `undefined` if the specifier does not resolve. */
  file: string | undefined;
}

export interface Scanned extends Pick<Specifiers, 'computed' | 'typeImports' | 'failure'> {
  file: string;
  text: string;
  /** The requires and imports that resolve to a tracked file, or do not resolve at all. */
  links: Link[];
  /** The specifiers of the built-ins and packages that the file loads. */
  packages: string[];
  /** Other tracked files that the file may load, for example through `proxyquire('./a')`. */
  mentions: string[];
}

export type Graph = Map<string, Scanned>;

/** Each file's parse result, with the hash of the text that it came from. It can be kept for a later process. */
export type ParseCache = Map<string, { textHash: string; found: Specifiers }>;

/** The `failure` of a file that is too large to parse. `scan` logs this one itself. */
export const TOO_BIG = 'over 16 MB';
const MAX_BYTES = 16 * 1024 * 1024;
const NOT_SOURCE = /\.(jsonc?|ya?ml|opts|node|wasm)$/;
/** The last result for each file, with the value of its stamp then. It saves reading every file again in watch mode. */
const lastParsed = new Map<string, { content: InputValue; text: string; found: Specifiers }>();

export function linkedFiles({ links }: Scanned): string[] {
  return links.flatMap((link) => link.file ?? []);
}

/** Scans `entries` and every file that `follow` leads to, nearest first, as they are at the current check. */
export function scan(
  entries: Iterable<string>,
  follow: (scanned: Scanned) => Iterable<string> = linkedFiles,
  cache: ParseCache = new Map(),
): Graph {
  const graph: Graph = new Map();
  const aliasesIn = aliasFinder();
  reachable(entries, (file) => {
    const scanned = scanFile(file, aliasesIn(dirname(file)), cache);
    graph.set(file, scanned);
    return follow(scanned);
  });
  return graph;
}

function scanFile(file: string, aliases: Aliases, cache: ParseCache): Scanned {
  const { text, found } = parse(file, cache);
  const scanned: Scanned = { ...found, file, text, links: [], packages: [], mentions: [] };
  for (const { specifier: written, syntax, lazy } of found.specifiers) {
    const specifier = asPath(written, syntax);
    if (isBuiltin(specifier) || /^(node|data):/.test(specifier)) {
      scanned.packages.push(specifier);
      continue;
    }
    const [target, ...lessLikely] = targetsWithAliases(file, specifier, syntax, aliases);
    if (target === undefined || isTracked(target)) scanned.links.push({ specifier, syntax, lazy, file: target });
    else scanned.packages.push(specifier);
    scanned.mentions.push(...lessLikely.filter(isTracked));
  }
  const mentioned = found.mentions.flatMap((path) => targetsOf(dirname(file), file, path, 'require'));
  scanned.mentions.push(...mentioned.filter(isTracked));
  return scanned;
}

function parse(file: string, cache: ParseCache): { text: string; found: Specifiers } {
  if (NOT_SOURCE.test(file) || isEnvFile(file)) return { text: '', found: noSpecifiers() };
  const content = fileStamp(file).read();
  const last = lastParsed.get(file);
  if (last && last.content === content) return last;
  let text = '';
  let found: Specifiers;
  try {
    if (statSync(file).size > MAX_BYTES) {
      log(`skipped ${displayPath(file)}, which is ${TOO_BIG}. Assuming that it may require any file.`);
      throw new Error(TOO_BIG);
    }
    text = readFileSync(file, 'utf8');
    const textHash = hash('sha1', text, 'base64');
    const earlier = cache.get(file);
    found = earlier?.textHash === textHash ? earlier.found : specifiersIn(file, text);
    cache.set(file, { textHash, found });
  } catch (error) {
    found = { ...noSpecifiers(), failure: messageOf(error) };
  }
  lastParsed.set(file, { content, text, found });
  return { text, found };
}
