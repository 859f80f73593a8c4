import { codeOf, describeValue } from '../common/errors';
import { assertValidOptions } from '../common/options';
import { drawGraph, formats } from '../scan/draw';
import { pathAndOptions } from './path-and-options';
import { usageError } from './usage';

export const help = `Usage: relmod graph <entry> [--format tree|json|dot|mermaid] [--why <file>]

Shows which of the project's files <entry> loads, without running anything.
Cycles, and lazy, computed and unresolved requires, are marked.

  --format <name>  tree (the default), json, dot or mermaid
  --why <file>     Show only the files that an edit to <file> would reload
`;

export function main(args: string[]): void {
  const given = pathAndOptions('graph', help, args, ['format', 'why']);
  if (!given) return;
  const { path, format = 'tree', why } = given;
  if (path === undefined) throw usageError('Name the file to start from', 'graph');
  if (!Object.hasOwn(formats, format))
    throw usageError(`Unknown format ${describeValue(format)}. Use tree, json, dot or mermaid`, 'graph');
  assertValidOptions();
  const lines = drawGraph(path, format as keyof typeof formats, why);
  process.stdout.on('error', (error) => {
    if (codeOf(error) !== 'EPIPE') throw error; // EPIPE means that the reader, such as `head`, has exited.
  });
  process.stdout.write(lines.map((line) => `${line}\n`).join(''));
}
