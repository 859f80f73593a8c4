import { RelmodError, codeOf, describeValue, unreadable } from '../common/errors';
import { displayPath, log } from '../common/messages';
import { assertValidOptions } from '../common/options';
import { pathText } from '../common/paths';
import { fileStamp } from '../files/stamp';
import { entryAt } from '../handles/namespace';
import { resolution } from '../resolve/resolution';
import { draw, formats } from '../scan/draw';
import { TOO_BIG, scan } from '../scan/graph';
import { targetsOf } from '../scan/targets';
import { pathAndOptions, usageError } from './usage';

export const help = `Usage: relmod graph <entry> [--format tree|json|dot|mermaid] [--why <file>]

Shows which of the project's files <entry> loads, without running anything.
Cycles, and lazy, computed and unresolved requires, are marked.

  --format <name>  tree (the default), json, dot or mermaid
  --why <file>     Show only the files that an edit to <file> would reload
`;

export function main(args: string[]): void {
  const { path, format = 'tree', why } = pathAndOptions('graph', args, ['format', 'why']);
  if (path === undefined) throw usageError('Name the file to start from', 'graph');
  if (!Object.hasOwn(formats, format))
    throw usageError(`Unknown format ${describeValue(format)}. Use tree, json, dot or mermaid`, 'graph');
  assertValidOptions();
  const entry = moduleAt(path);
  const edited = why === undefined ? undefined : moduleAt(why);

  const graph = scan([entry]);
  if (fileStamp(entry).error) throw unreadable(entry, fileStamp(entry).error);
  for (const { file, failure } of graph.values()) {
    if (failure && failure !== TOO_BIG)
      log(`cannot parse ${displayPath(file)}: ${failure}. Its requires are left out.`);
  }
  if (edited !== undefined && !graph.has(edited)) {
    const isIncomplete = [...graph.values()].some(({ computed, failure }) => failure || computed.length > 0);
    const caveat = isIncomplete ? ', unless by a require that cannot be read' : '';
    log(`${displayPath(entry)} does not reach ${displayPath(edited)}${caveat}.`);
  }
  process.stdout.on('error', (error) => {
    if (codeOf(error) !== 'EPIPE') throw error; // EPIPE means that the reader, such as `head`, has exited.
  });
  const lines = draw(graph, format as keyof typeof formats, entry, edited);
  process.stdout.write(lines.map((line) => `${line}\n`).join(''));
}

/** The module file at a path. For a folder this is its `main` or index, as with `require`. */
function moduleAt(given: string): string {
  const { kind, path } = entryAt(() => process.cwd(), pathText('relmod graph', given));
  const [file] = kind === 'file' ? [path] : targetsOf(path, '', './', 'require');
  if (file !== undefined) return file;
  const message = `${displayPath(path)} is a folder with no index or main. Name one of its modules.`;
  throw resolution(path, './').problem ?? new RelmodError('RELMOD_BAD_ARGUMENT', message);
}
