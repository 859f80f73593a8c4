/** The work of `relmod graph`: scans from an entry, and formats the result. */
import { RelmodError, unreadable } from '../common/errors';
import { displayPath, log } from '../common/messages';
import { pathText } from '../common/paths';
import { fileStamp } from '../files/stamp';
import { entryAt } from '../handles/namespace';
import { resolution } from '../resolve/resolution';
import { dot, json, mermaid, tree } from './formats';
import { TOO_BIG, scan } from './graph';
import { leadingTo, pictureOf, reversed } from './picture';
import { targetsOf } from './targets';

export const formats = { tree, json, dot, mermaid };

/** Returns the lines to print. With `why`, only the files that an edit to that file would reload are drawn. */
export function drawGraph(path: string, format: keyof typeof formats, why?: string): string[] {
  const entry = moduleAt(path);
  const edited = why === undefined ? undefined : moduleAt(why);
  const graph = scan([entry]);
  const { error } = fileStamp(entry);
  if (error) throw unreadable(entry, error);
  for (const { file, failure } of graph.values()) {
    if (failure && failure !== TOO_BIG)
      log(`cannot parse ${displayPath(file)}: ${failure}. Its requires are left out.`);
  }
  const all = pictureOf(graph);
  if (edited === undefined) return formats[format](all);

  const target = all.find(({ file }) => file === edited);
  const isIncomplete = all.some(({ mark }) => mark === 'computed' || mark === 'not parsed');
  const caveat = isIncomplete ? ', unless by a require that cannot be read' : '';
  if (!target) log(`${displayPath(entry)} does not reach ${displayPath(edited)}${caveat}.`);
  const affected = target ? leadingTo(all, target) : [];
  return format === 'tree' ? tree(affected, reversed(affected)) : formats[format](affected);
}

/** The module file at a path. For a folder this is its `main` or index, as with `require`. */
function moduleAt(given: string): string {
  const { kind, path } = entryAt(() => process.cwd(), pathText('relmod graph', given));
  const [file] = kind === 'file' ? [path] : targetsOf(path, '', './', 'require');
  if (file !== undefined) return file;
  const message = `${displayPath(path)} is a folder with no index or main. Name one of its modules.`;
  throw resolution(path, './').problem ?? new RelmodError('RELMOD_BAD_ARGUMENT', message);
}
