import { RelmodError, codeOf, describeValue, unreadable } from '../common/errors';
import { displayPath, log } from '../common/messages';
import { assertValidOptions } from '../common/options';
import { pathText } from '../common/paths';
import { fileStamp } from '../files/stamp';
import { entryAt } from '../handles/namespace';
import { resolution } from '../resolve/resolution';
import { dot, json, mermaid, tree } from '../scan/formats';
import { TOO_BIG, scan } from '../scan/graph';
import { leadingTo, pictureOf, reversed } from '../scan/picture';
import { targetsOf } from '../scan/targets';
import { pathAndOptions } from './path-and-options';
import { usageError } from './usage';

export const help = `Usage: relmod graph <entry> [--format tree|json|dot|mermaid] [--why <file>]

Shows which of the project's files <entry> loads, without running anything.
Cycles, and lazy, computed and unresolved requires, are marked.

  --format <name>  tree (the default), json, dot or mermaid
  --why <file>     Only what an edit to that file would reload, and by which chain
`;

const formats = { tree, json, dot, mermaid };

export function main(args: string[]): void {
  const given = pathAndOptions('graph', help, args, ['format', 'why']);
  if (!given) return;
  const { path, format = 'tree', why } = given;
  if (path === undefined) throw usageError('Name the file to start from', 'graph');
  if (!Object.hasOwn(formats, format))
    throw usageError(`Unknown format ${describeValue(format)}. Use tree, json, dot or mermaid`, 'graph');
  assertValidOptions();
  const entry = moduleAt(path);
  const edited = why === undefined ? undefined : moduleAt(why);

  const graph = scan([entry]);
  const { error } = fileStamp(entry);
  if (error) throw unreadable(entry, error);
  for (const { file, failure } of graph.values()) {
    if (failure && failure !== TOO_BIG)
      log(`cannot parse ${displayPath(file)}: ${failure}. Its requires are left out.`);
  }
  let boxes = pictureOf(graph);
  if (edited !== undefined) {
    const box = boxes.find(({ file }) => file === edited);
    const unsure = boxes.some(({ mark }) => mark === 'computed' || mark === 'not parsed');
    if (!box)
      log(
        `${displayPath(entry)} does not reach ${displayPath(edited)}${unsure ? ', unless by a require that cannot be read' : ''}.`,
      );
    boxes = box ? leadingTo(boxes, box) : [];
  }
  const lines =
    edited !== undefined && format === 'tree'
      ? tree(boxes, reversed(boxes))
      : formats[format as keyof typeof formats](boxes);
  process.stdout.on('error', (error) => {
    if (codeOf(error) !== 'EPIPE') throw error; // `| head` has seen enough.
  });
  process.stdout.write(lines.map((line) => `${line}\n`).join(''));
}

/** A folder stands for what `require` would make of it. */
function moduleAt(given: string): string {
  const { kind, path } = entryAt(() => process.cwd(), pathText('relmod graph', given));
  const [file] = kind === 'file' ? [path] : targetsOf(path, '', './', 'require');
  if (file !== undefined) return file;
  const message = `${displayPath(path)} is a folder with no index or main. Name one of its modules.`;
  throw resolution(path, './').problem ?? new RelmodError('RELMOD_BAD_ARGUMENT', message);
}
